"""Timing against the unit: one NumPy Weibull variate, measured between the runs."""

import gc
import time

import numpy as np

REPEATS = 3


def seconds(work):
    gc.collect()
    began = time.perf_counter()
    result = work()
    spent = time.perf_counter() - began
    del result
    return spent


def unit():
    """Seconds per variate."""
    n = 2_000_000
    return seconds(lambda: np.random.default_rng(0).weibull(1.5, n)) / n


def best(work):
    """The best of a few runs after a warm-up, in seconds, and the best unit between them."""
    work()
    pairs = [(seconds(work), unit()) for _ in range(REPEATS)]
    return min(spent for spent, _ in pairs), min(one for _, one in pairs)
