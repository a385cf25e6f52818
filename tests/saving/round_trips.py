"""Saving and reopening, and what must then be the same."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gemspy as gp


def reopened(saved):
    """The object after a trip through a file, which it must then write again letter for letter."""
    with tempfile.TemporaryDirectory() as folder:
        first, second = Path(folder, "first.json"), Path(folder, "second.json")
        saved.save(first)
        again = gp.load(first)
        again.save(second)
        np.testing.assert_string_equal(second.read_text("utf-8"), first.read_text("utf-8"))
    assert type(again) is type(saved)
    np.testing.assert_string_equal(repr(again), repr(saved))
    return again


def outcome_of(model, n, **options):
    """All that a run gives: its tables and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cohort = model.simulate(n, **{"to": 10, "seed": 1, **options})
        tables = [cohort.stays, cohort.baseline, cohort.variables]
        if model.rewards:
            tables.append(cohort.outcomes(discount=0.03).per_person)
    return tables, sorted(str(warning.message) for warning in caught)


def assert_same_people(one, other, n=100, **options):
    tables, messages = outcome_of(one, n, **options)
    other_tables, other_messages = outcome_of(other, n, **options)
    assert messages == other_messages
    for table, other_table in zip(tables, other_tables, strict=True):
        pd.testing.assert_frame_equal(table, other_table, check_exact=True)
