"""Calibration: finding the parameters under which a model reproduces observed figures."""
