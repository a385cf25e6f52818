"""Histories in the layouts of other tools."""
