"""Whole-box dynamics: platforms, restraints, and the checks before a run."""
