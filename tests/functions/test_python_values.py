"""Functions of objects, text, dates and gaps give each person what a plain call gives.

The first person of each table is one for whom a careless trace would happen to be right.
"""

import collections
import copy
import dataclasses
import enum
import functools
import math
import random
import statistics
import types

import numpy as np
import pandas as pd
import pytest
from helpers import assert_share, deaths, survival_model

import gemspy as gp

pytestmark = pytest.mark.filterwarnings("ignore:.*one person at a time")


class Regimen(enum.Enum):
    NONE = "none"
    SHORT = "short"
    LONG = "long"


PEOPLE = pd.DataFrame(
    {
        "weight": [70.0, 48.5, 131.0, 88.25],
        "visits": [0, 3, 1, 7],
        "diabetic": [False, True, False, True],
        "code": ["C", "C50", "C18.7", "D05"],
        "regimen": [Regimen.NONE, Regimen.LONG, Regimen.SHORT, Regimen.LONG],
        "cells": [10, 5_000_000, 300, 7_000_000],
        "titre": ["16", ">1024", "64", "none"],
        "grade": pd.Series([2, "x", 3.5, "y"], dtype=object),
        "albumin": [40.0, np.nan, 31.0, np.nan],
        "note": pd.Series(["seen", None, "away", None], dtype=object),
        "born": pd.to_datetime(["1950-01-01", "1961-07-14", "1944-02-29", "1980-12-31"]),
        "seen": pd.to_datetime(["2001-01-01", "2003-05-02", "2002-11-30", "2004-02-29"]),
    }
)
DISCOUNT = 0.25
EFFECTS = types.SimpleNamespace(visits=0.2, diabetic=0.9)


@dataclasses.dataclass
class Dosing:
    weight: float = 70.0

    def days(self):
        return 700 / self.weight

    @functools.cached_property
    def dose(self):
        return self.weight / 7


STANDARD = Dosing()


class Capped:
    def __init__(self, weight):
        self.weight = weight

    @property
    def weight(self):
        return self._weight

    @weight.setter
    def weight(self, kilograms):
        self._weight = min(kilograms, 100)


class Record(dict):
    __getattr__ = dict.__getitem__
    __setattr__ = dict.__setitem__


def changes_a_copy(bl, copier=copy.copy):
    dosing = copier(STANDARD)
    dosing.weight = bl["weight"]
    return dosing.days()


def sets_an_entry_as_an_attribute(bl):
    record = Record(weight=70.0)
    record.weight = bl["weight"]
    return record["weight"]


def matches_a_class(bl):
    match bl["visits"]:
        case int(count) if count > 2:
            return 4.0
        case _:
            return 1.0


def catches_a_failed_conversion(bl):
    try:
        return int(bl["titre"])
    except ValueError:
        return 2048


def doubled_if(flag):
    return 2 if flag is True else 1


FUNCTIONS = {
    "a changed copy": changes_a_copy,
    "a changed deep copy": functools.partial(changes_a_copy, copier=copy.deepcopy),
    "a replaced dataclass": lambda bl: dataclasses.replace(STANDARD, weight=bl["weight"]).days(),
    "a setter": lambda bl: Capped(bl["weight"]).weight,
    "a cached property": lambda bl: Dosing(bl["weight"]).dose,
    "a dict with attributes": sets_an_entry_as_an_attribute,
    "vars": lambda bl: 1 + sum(effect * bl[name] for name, effect in vars(EFFECTS).items()),
    "globals": lambda bl: 1 + bl["visits"] * globals().get("DISCOUNT", 1),
    "the length of text": lambda bl: len(bl["code"]),
    "a loop over text": lambda bl: 1 + sum(letter.isdigit() for letter in bl["code"]),
    "a slice of text": lambda bl: 3 if bl["code"][1:3] == "50" else 1,
    "an enum by identity": lambda bl: 9 if bl["regimen"] is Regimen.LONG else 2,
    "an enum by equality": lambda bl: 9 if bl["regimen"] == Regimen.LONG else 2,
    "an enum's value": lambda bl: len(bl["regimen"].value),
    "a class pattern": matches_a_class,
    "is True in a helper": lambda bl: (
        statistics.NormalDist(70, 20).cdf(bl["weight"]) * doubled_if(bl["diabetic"])
    ),
    "whole numbers past 64 bits": lambda bl: 1 + bl["cells"] * bl["cells"] * bl["cells"] / 1e20,
    "text that may be no number": catches_a_failed_conversion,
    "numbers among text": lambda bl: 9 if isinstance(bl["grade"], str) else bl["grade"],
    "a test by isnan": lambda bl: 35 if math.isnan(bl["albumin"]) else bl["albumin"],
    "a test by isna": lambda bl: 35 if pd.isna(bl["albumin"]) else bl["albumin"],
    "a test for None": lambda bl: 1 if bl["note"] is None else 2 + (bl["note"] == "seen"),
    "days between dates": lambda bl: (bl["seen"] - bl["born"]).days,
    "the month of a date": lambda bl: bl["born"].month,
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0]])
def test_each_person_gets_the_value_of_a_plain_call(name, order):
    function = FUNCTIONS[name]
    people = PEOPLE.iloc[order].reset_index(drop=True)
    expected = [function(row) for row in people.to_dict("records")]
    found = deaths(gp.Sampler(function), len(people), baseline=people)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_dates_of_any_resolution_arrive_as_dates(unit):
    people = PEOPLE[["born", "seen"]].astype(f"datetime64[{unit}]")
    found = deaths(gp.Sampler(lambda bl: (bl["seen"] - bl["born"]).days), 4, baseline=people)
    np.testing.assert_array_equal(found, (people["seen"] - people["born"]).dt.days)


@pytest.mark.parametrize("declare", [lambda function: function, gp.untraced, gp.vectorized])
def test_a_gap_that_the_function_does_not_test_for_is_refused(declare):
    law = gp.Sampler(declare(lambda bl: 1 + (bl["albumin"] < 35)))
    with pytest.raises(gp.GemspyError, match="'albumin'.* row 1"):
        deaths(law, 4, baseline=PEOPLE)


def test_a_test_of_one_column_does_not_excuse_a_gap_in_another():
    def wait(bl):
        return 1 if math.isnan(bl["weight"]) else 2 + (bl["albumin"] < 35)

    with pytest.raises(gp.GemspyError, match="'albumin'"):
        deaths(gp.Sampler(wait), 4, baseline=PEOPLE)


@pytest.mark.parametrize(
    ("hazard", "rate"),
    [
        (lambda t, bl: {60: 0.01, 61: 0.4}[math.ceil(bl["age"] + t / 12)], 0.4),
        (lambda t, bl: 0.1 * math.ceil(bl["age"] / 20 + (t / 12) ** 2), 0.4),
        (lambda t, bl: 0.3 if bl["age"] + t > 60 else 5.0, 0.3),
        (lambda t, bl: 0.3 if math.floor(bl["age"] - t / 12) == 59 else 5.0, 0.3),
    ],
)
def test_a_piece_that_starts_on_an_edge_has_the_value_of_its_interior(hazard, rate):
    found = deaths(gp.Hazard(hazard), 50, baseline={"age": np.full(50, 60)}, to=12)
    np.testing.assert_allclose(found, deaths(gp.Exponential(rate), 50, to=12), atol=1e-6)


def test_a_hazard_that_starts_at_zero_sees_what_only_matters_later():
    law = gp.Hazard(lambda t: 2 * t * globals().get("DISCOUNT", 1))
    np.testing.assert_allclose(
        deaths(law, 20, to=30), deaths(gp.Weibull(2, 2), 20, to=30), rtol=1e-5
    )


def test_a_library_that_draws_for_the_function_draws_for_each_person():
    """Most draws agree, so a few repeated calls would not show that the function is random."""
    delays = pd.Series([2.0] * 19 + [30.0])
    before = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        with pytest.warns(gp.GemspyWarning, match="does not reproduce"):
            found = deaths(gp.Sampler(lambda: delays.sample().item()), 600)
    finally:
        np.random.set_state(before)  # noqa: NPY002
    assert_share(np.mean(found == 30), 0.05, 600)


def test_a_generator_that_the_person_seeds_is_no_randomness():
    def frailty(visits):
        return random.Random(visits).uniform(0.5, 2)

    law = gp.Hazard(lambda t, bl: frailty(bl["visits"]))
    rates = [frailty(visits) for visits in PEOPLE["visits"].tolist()]
    found = deaths(law, 4, baseline=PEOPLE, to=100)
    np.testing.assert_allclose(found, deaths(gp.Exponential(1), 4) / rates, rtol=1e-5)


@pytest.mark.parametrize("kind", [collections.UserList, collections.deque, list])
def test_no_tracer_is_left_in_the_users_containers(kind):
    log = kind()

    def wait(bl):
        log.append(bl["weight"])
        return bl["weight"]

    survival_model(gp.Sampler(wait)).simulate(4, seed=1, baseline=PEOPLE)
    assert {type(entry) for entry in log} == {float}
