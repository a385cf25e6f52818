"""Habits of statistical offices and actuaries, in tables made from a known Gompertz law."""

import io

import numpy as np
import pandas as pd
import pytest

import gemspy as gp

AGES = np.arange(101)
RATES = 4e-5 * np.exp(0.095 * AGES)
DYING = -np.expm1(-RATES)


def test_qy_is_for_women():
    law = gp.LifeTable({"age": AGES, "qx": DYING, "qy": -np.expm1(-RATES / 2)})
    assert law.hazard(70.5, baseline={"sex": "male"}) == pytest.approx(RATES[70])
    assert law.hazard(70.5, baseline={"sex": "female"}) == pytest.approx(RATES[70] / 2)


def test_prob_beside_its_rate_is_that_of_surviving():
    law = gp.LifeTable({"_age": AGES, "prob": 1 - DYING, "rate": RATES})
    assert law.hazard(70.5) == pytest.approx(RATES[70])


def test_yearly_probabilities_at_every_fifth_age_are_told_by_the_life_expectancy():
    left = [0.5 + np.cumprod(1 - DYING[age:]).sum() for age in AGES]
    table = pd.DataFrame({"age": AGES, "qx": DYING, "ex": left})[::5]
    assert gp.LifeTable(table).hazard(71) == pytest.approx(RATES[70])
    with pytest.warns(gp.GemspyWarning, match="people live to about.*1qx"):
        gp.LifeTable(table[["age", "qx"]])
    assert gp.LifeTable({"age": AGES[::5], "1qx": DYING[::5]}).hazard(71) == pytest.approx(
        RATES[70]
    )


def test_flags_of_quality_are_no_second_table():
    rows = [f"{age};{dying:.8f};e;{1 - dying:.8f};e" for age, dying in enumerate(DYING)]
    text = "\n".join(["Alter;q(x);;p(x);", ";Ziffer;Ziffer;Ziffer;Ziffer", *rows])
    assert gp.LifeTable(io.StringIO(text)).hazard(70.5) == pytest.approx(RATES[70], rel=1e-5)


def test_many_notes_do_not_make_a_table_one_of_spaces():
    notes = ['"The series of 2011 was released in July 2012, and revised."'] * 9
    text = "\n".join(["Age\tRate", "0-64\t0.003", "65-84\t0.03", "85+\t0.15", *notes])
    assert gp.LifeTable(io.StringIO(text)).hazard(70) == pytest.approx(0.03)


def test_rates_that_end_in_old_age_are_read_with_a_warning():
    rates = [*RATES[:85], *["Not Applicable"] * 16]
    with pytest.warns(gp.GemspyWarning, match="no figures from age 85.*too high"):
        law = gp.LifeTable({"age": AGES, "rate": rates})
    assert law.hazard(99) == pytest.approx(RATES[84])
