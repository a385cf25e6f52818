"""Probabilities without simulation."""
