"""Calibrating a model to targets."""
