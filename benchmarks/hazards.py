"""Hazards of death after illness, of the kinds that published scripts have."""

import math

import numpy as np

LIFE_TABLE = np.outer([1.0, 1.4], 0.002 + 0.0001 * np.exp(0.088 * np.arange(116)))


def branches(t, bl, history):
    h = np.repeat(0.1 if bl["sex"] == 1 else 0.07, len(t))
    h[t < 1.5] *= 3
    return h * math.exp(0.025 * (bl["age"] + sum(history) - 55))


def scalar(t, bl, history):
    age = bl["age"] + sum(history) + t
    h = math.exp(-4.2 + 0.032 * age + 0.25 * bl["sex"])
    return 3 * h if t < 1.5 else h


def arrays(t, bl, history):
    age = bl["age"] + sum(history) + t
    return np.exp(-4.2 + 0.032 * age + 0.25 * bl["sex"]) * np.where(t < 1.5, 3, 1)


def waning(t, bl, history):
    excess = np.exp(2 + 0.25 * bl["sex"] - 0.008 * bl["age"]) - 1
    ratio = 1 + excess * np.clip((6 - t) / 4, 0, 1)
    return ratio * np.exp(-9.2 + 0.087 * (bl["age"] + sum(history) + t))


def table(t, bl, history):
    age = np.floor(bl["age"] + sum(history) + t).astype(int)
    return LIFE_TABLE[bl["sex"], np.minimum(age, 115)]


def seasonal(t, bl, history):
    date = sum(history) + t
    return np.exp(-5.8 + 0.05 * (bl["age"] + date)) * (1 + 0.35 * np.cos(2 * np.pi * date))
