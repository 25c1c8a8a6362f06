"""Deciding what to run: scanning for slow torsions, suggesting moves, and tuning them."""
