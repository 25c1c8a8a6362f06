"""Finds, for each move, the settings that give the most transitions an hour."""
