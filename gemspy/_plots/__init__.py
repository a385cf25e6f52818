"""Plots. They take plain values, and import matplotlib when they draw."""
