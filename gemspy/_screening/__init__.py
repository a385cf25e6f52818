"""Screening strategies."""
