"""Engines fade atoms in and out and integrate. They neither propose nor accept."""
