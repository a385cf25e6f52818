"""Synthetic cohorts in the form of a real one, and measures of their use and of their risk."""
