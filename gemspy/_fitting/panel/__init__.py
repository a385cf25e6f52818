"""Markov models fitted to states that are seen only at visits."""
