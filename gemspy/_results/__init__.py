"""Estimates with their errors, and how results are printed."""
