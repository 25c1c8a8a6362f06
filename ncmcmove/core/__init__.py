"""Units, errors, settings and geometry, which every other folder uses."""
