"""Curves, durations and reports."""
