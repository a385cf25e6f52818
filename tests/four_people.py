"""Histories that are small enough to work by hand."""

import pandas as pd

import gemspy as gp

COLUMNS = ["person", "state", "entry", "exit", "next"]
STATES = ["well", "ill", "dead"]
ROWS = [
    ("A", "well", 0, 2, "ill"),
    ("A", "ill", 2, 5, "dead"),
    ("B", "well", 0, 10, None),
    ("C", "well", 0, 1, "ill"),
    ("C", "ill", 1, 3, "well"),
    ("C", "well", 3, 4, "ill"),
    ("C", "ill", 4, 10, None),
    ("D", "ill", 0, 2, "dead"),
]


def histories(rows=ROWS, states=STATES, **options):
    return gp.Histories(pd.DataFrame(rows, columns=COLUMNS), states, **options)
