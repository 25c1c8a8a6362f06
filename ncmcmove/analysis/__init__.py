"""From output folders to an answer: states, populations, free energies, and whether to believe them."""
