"""Fitting models to histories."""
