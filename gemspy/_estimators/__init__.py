"""Estimates from histories."""
