"""Proposing a codebook for a table, from its headers, its values and the user's arguments."""
