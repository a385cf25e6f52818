"""Timing laws."""
