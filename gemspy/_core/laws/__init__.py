"""Timing laws: how long a timer takes to fire."""
