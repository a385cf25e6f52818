"""Costs, effects and decisions."""
