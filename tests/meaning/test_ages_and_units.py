"""Ages in years under times in months, and covariates that grow with time."""

import numpy as np
import pandas as pd
import pytest

import gemspy as gp

AGES = np.arange(111)
RATES = 4e-5 * np.exp(0.09 * AGES)
STATES = ["alive", "dead"]
BASELINE = {"age": [45.5, 60, 82.25]}


def dying(table, unit, **options):
    death = gp.Transition("alive", "dead", table, clock="age", **options)
    return gp.Model(STATES, [death], unit=unit)


@pytest.mark.parametrize(("unit", "per_year"), [("months", 12), ("Day", 365.25)])
def test_a_life_table_in_years_gives_the_same_lives_in_any_unit(unit, per_year):
    table = gp.LifeTable(AGES, RATES, unit="years")
    people = {"baseline": BASELINE, "seed": 1}
    in_years = dying(table, "years", hazard_ratio=2).simulate(3, start=2, **people)
    model = dying(table, unit, hazard_ratio=2)
    converted = model.simulate(3, start=2 * per_year, **people)
    assert np.allclose(converted["dead"], per_year * in_years["dead"])
    alive = model.solve([10 * per_year], baseline={"age": 60}).probabilities["alive"].iloc[0]
    assert alive == pytest.approx(np.exp(-2 * RATES[60:70].sum()), abs=1e-6)
    assert "converted from years" in " ".join(repr(model).split())


def test_the_unit_of_a_table_is_inferred_with_a_warning_and_can_be_overridden():
    with pytest.warns(gp.GemspyWarning, match="seems to be in years, so it and the baseline"):
        inferred = dying(gp.LifeTable(AGES, RATES), "months").solve([12], baseline={"age": 60})
    assert inferred.probabilities["alive"][12] == pytest.approx(np.exp(-RATES[60]))
    told = dying(gp.LifeTable(AGES, RATES, unit="months"), "months")
    alive = told.solve([12], baseline={"age": 60}).probabilities["alive"][12]
    assert alive == pytest.approx(np.exp(-RATES[60:72].sum()))


def test_what_cannot_be_converted_is_refused_or_warned_of():
    table = gp.LifeTable(AGES, RATES, unit="years")
    with pytest.raises(gp.GemspyError, match="'age' must be in years"):
        dying(table, "months").simulate(1, baseline={"age": 720})
    with pytest.raises(gp.GemspyError, match="no hazard ratio that reads a clock"):
        dying(table, "months", hazard_ratio=lambda age: age / 60).simulate(1, baseline={"age": 60})
    with pytest.warns(gp.GemspyWarning, match="seem to be in years"):
        cohort = dying(gp.Gompertz(0.09, 4e-5), "months").simulate(3, seed=1, baseline=BASELINE)
    with pytest.warns(gp.GemspyWarning, match="age bands seem to be in years"):
        cohort.person_time(bands=[40, 60, 80], clock="age")


def test_an_excess_hazard_is_the_same_in_months_and_in_years():
    rng = np.random.default_rng(1)
    years = 4 * rng.weibull(1.1, 300)
    table = pd.DataFrame({"age": rng.uniform(60, 85, 300), "dead": 1 * (years < 3)})
    background = gp.LifeTable(AGES, RATES, unit="years")

    def fit(**times):
        return gp.fit(gp.read_histories(table.assign(**times)), background=background)

    in_years = fit(os_years=np.minimum(years, 3))
    in_months = fit(os_months=12 * np.minimum(years, 3))
    ratios = in_months.estimates["estimate"].to_numpy() / in_years.estimates["estimate"].to_numpy()
    assert ratios == pytest.approx([1, 12], rel=1e-5)
    expected = in_years.model.solve([15], baseline=BASELINE).probabilities
    assert np.allclose(
        in_months.model.solve([180], baseline=BASELINE).probabilities, expected, 1e-3
    )


@pytest.fixture(scope="module")
def yearly_rows():
    """A row for each year of life from 60, under a hazard that follows the current age."""
    deaths = dying(gp.LifeTable(AGES, RATES), None).simulate(600, seed=1, baseline={"age": 60})
    rows = pd.DataFrame({"id": np.arange(600), "death": deaths["dead"].to_numpy()})
    rows = rows.merge(pd.DataFrame({"start": np.arange(40)}), how="cross").query("start < death")
    stop = np.minimum(rows["start"] + 1, rows["death"])
    rows = rows.assign(stop=stop, status=1 * (stop == rows["death"]), age=60 + rows["start"])
    return rows.drop(columns="death")


def test_current_age_is_not_held_fixed_without_a_warning(yearly_rows):
    model = gp.fit(gp.read_histories(yearly_rows), "exponential", formula="age").model
    with pytest.warns(gp.GemspyWarning, match="'age' grew with time"):
        model.solve([10], baseline={"age": 60})
    model.intervene(force={"age": 60}).simulate(5, to=1, baseline={"age": 60})

    birthday = gp.Event("birthday", 1, gp.Every(1), lambda status: {"age": status["age"] + 1})
    ageing = model.with_uncertainty(None).extend(events=birthday)
    cohort = ageing.simulate(4000, to=20, seed=1, baseline={"age": 60})
    alive = cohort.transition_probabilities([20]).probabilities.iloc[0, 0]
    assert alive == pytest.approx(np.exp(-RATES[60:80].sum()), abs=0.05)


def test_a_panel_fit_warns_of_current_age_but_its_synthetic_panel_does_not(yearly_rows):
    last = yearly_rows.groupby("id").tail(1)
    visits = pd.concat(
        [
            yearly_rows.assign(time=yearly_rows["start"], state=1),
            last.assign(time=last["stop"], state=1 + last["status"]),
        ]
    )
    fitted = gp.fit_panel(visits[["id", "time", "state", "age"]], [(1, 2)], "age", exact=2)
    with pytest.warns(gp.GemspyWarning, match="'age' grew with time"):
        fitted.model.simulate(5, to=10, baseline={"age": 60})
    assert len(fitted.synthesize(20, seed=1).baseline) == 20
