"""Adaptive alchemical sequential Monte Carlo."""
