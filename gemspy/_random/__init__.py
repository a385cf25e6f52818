"""Keyed random numbers: each depends on the seed, the person and its purpose, and on no other."""
