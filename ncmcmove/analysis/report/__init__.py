"""The answer as text, JSON and one HTML page, with its plots and advice."""
