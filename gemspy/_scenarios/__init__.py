"""Comparing scenarios: several models, simulated or solved for the same people."""
