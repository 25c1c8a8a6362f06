"""Changes of the true energy U, from the host's Context or from the moved atoms alone."""
