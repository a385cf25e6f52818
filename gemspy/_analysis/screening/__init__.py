"""Screening, as more timers on a model of natural history."""
