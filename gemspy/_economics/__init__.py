"""Costs, QALYs and decisions."""
