"""Continuous-time Markov models fitted to panel data, in which states are seen only at visits."""
