"""The panel likelihood against a plain one and against msm, and fitted models against the truth."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import gemspy as gp
from gemspy import study
from gemspy._fitting.panel.exponential import MatrixExponentials

STATES = ["well", "ill", "dead"]
RATES = {("well", "ill"): 0.2, ("well", "dead"): 0.05, ("ill", "well"): 0.15, ("ill", "dead"): 0.25}
MOVES = list(RATES)
ONWARD = [move for move in MOVES if move != ("ill", "well")]
ERRORS = {"well": {"ill": 0.05}, "ill": {"well": 0.15}}
MISTAKES = [("well", "ill"), ("ill", "well")]
PEOPLE = gp.Population({"x": stats.norm(), "sex": {"f": 1, "m": 1}})


def truth(moves=MOVES, effect=0.0, later=1.0):
    return gp.Model(
        STATES,
        [
            gp.Transition(
                *move,
                gp.Piecewise([2.5], RATES[move] * np.array([1, later])),
                hazard_ratio=(lambda bl: np.exp(effect * bl["x"])) if move[0] == "well" else None,
                clock="forward",
            )
            for move in moves
        ],
    )


def observed(model, n, *steps, **visits):
    cohort = model.simulate(n, to=6.5, seed=1, baseline=PEOPLE)
    return cohort.observe(study.visits(np.arange(1, 7), **visits), *steps)


def misread(model, n, **visits):
    """The table of a study with errors, but for the first sight."""
    table = observed(model, n, study.censor(6), study.misclassify(ERRORS), **visits).visits
    return table.assign(state=table["state"].mask(table["time"] == 0, "well"))[table["time"] <= 6]


def plain_likelihood(table, figures, cuts=(), exact=("dead",)):
    """Row by row with SciPy's expm, from figures that are indexed like the estimates."""
    errors, total = np.eye(3), 0.0
    for (name, _), chance in figures.items():
        if " seen as " in name:
            true, seen = map(STATES.index, name.split(" seen as "))
            errors[true, [seen, true]] += chance, -chance

    def generator(row, time):
        level = f"rate{np.searchsorted(cuts, time) + 1}" if len(cuts) else "rate"
        matrix = np.zeros((3, 3))
        for (name, parameter), rate in figures.items():
            if parameter == level:
                i, j = map(STATES.index, name.split(" -> "))
                rate *= np.exp(figures.get((name, "x"), 0) * row.get("x", 0))
                matrix[i, [j, i]] += rate, -rate
        return matrix

    people = {}
    for row in table.to_dict("records"):
        people.setdefault(row["person"], []).append(row)
    for rows in people.values():
        now = np.eye(3)[STATES.index(rows[0]["state"])]
        for before, row in pairwise(rows):
            inner = [cut for cut in cuts if before["time"] < cut < row["time"]]
            for since, until in pairwise([before["time"], *inner, row["time"]]):
                matrix = generator(before, until)
                now = now @ linalg.expm(matrix * (until - since))
            if row["state"] == "censored":
                now = now * [1, 1, 0]
            elif row["state"] in exact:
                now = now @ matrix * np.eye(3)[STATES.index(row["state"])]
            elif row["state"] in STATES:
                now = now * errors[:, STATES.index(row["state"])]
        total += np.log(now.sum()) * rows[0].get("design_weight", 1)
    return total


@pytest.fixture(scope="module")
def awkward():
    """With errors, a covariate that changes, gaps, and people last known to be alive."""
    rng = np.random.default_rng(1)
    table = misread(truth(ONWARD, 0.5, 1.5), 300, jitter=0.3).drop(columns="exact")
    table = table.assign(state=table["state"].astype(object), x=table["x"] + table["time"] / 10)
    alive, last = table["state"] != "dead", ~table["person"].duplicated(keep="last")
    chosen = alive & (table["time"] > 0) & (rng.random(len(table)) < 0.15)
    table.loc[chosen, "state"] = np.where(last[chosen], "censored", None)
    return table


@pytest.mark.parametrize("exact", [["dead"], []])
def test_everything_at_once_reaches_the_peak_of_the_plain_likelihood(awkward, exact):
    fitted = gp.fit_panel(
        *(awkward, ONWARD, {"well -> ill": "x"}),
        **{"exact": exact, "misclassification": MISTAKES, "cuts": [2.5]},
    )
    best, se = fitted.estimates["estimate"], fitted.estimates["se"]
    nudge = 1e-3 * se * np.random.default_rng(0).normal(size=len(se))
    low, peak, high = (
        plain_likelihood(awkward, (best + k * nudge).to_dict(), [2.5], exact) for k in (-1, 0, 1)
    )
    assert fitted.log_likelihood == pytest.approx(peak, abs=1e-8)
    assert max(low, high) < peak
    assert abs(high - low) < 1e-6
    assert fitted.aic == pytest.approx(18 - 2 * peak)


@given(st.integers(2, 7), st.integers(0, 1000), st.floats(-6, 3), st.booleans())
def test_exponentials_and_their_slopes_equal_scipys(count, seed, power, ring):
    """A ring of equal rates has complex eigenvalues; cut open, it has repeated ones."""
    rng = np.random.default_rng(seed)
    rates = np.roll(np.eye(count), 1, axis=1) if ring else 10 ** rng.uniform(-4, 1, (count, count))
    rates[-1] *= seed % 2
    matrix = (rates - np.diag(rates.sum(axis=1))) * 10**power
    (before, after), direction = rng.random((2, count, 1)), rng.random((count, count))
    chances, change = linalg.expm_frechet(matrix, direction)
    own = MatrixExponentials(matrix[..., None])
    assert own.transition_matrices[..., 0] == pytest.approx(chances, abs=1e-10)
    slope = np.sum(own.gradient(before, after)[..., 0] * direction)
    assert slope == pytest.approx((before.T @ change @ after).item(), rel=1e-8)


def test_a_tiny_chance_keeps_its_digits():
    """Ten equal moves in a short time are a Poisson count."""
    matrix = 1e-3 * (np.eye(12, k=1) - np.eye(12))
    chance = MatrixExponentials(matrix[..., None]).transition_matrices[0, 10, 0]
    assert chance == pytest.approx(stats.poisson(1e-3).pmf(10), rel=1e-12, abs=0)


@pytest.mark.parametrize("key", ["cav_covariate", "cav_misclassified"])
def test_rates_and_their_errors_equal_msms(reference, key):
    right = json.loads((reference / "estimation" / "expected.json").read_text())[key]
    fitted = gp.fit_panel(
        *(reference / "estimation" / "cav.csv", list(right["rates"])),
        "cumrej" if "cumrej" in right else None,
        states=["well", "mild", "severe", "dead"],
        exact="dead",
        misclassification=[(1, 2), (2, 1), (2, 3), (3, 2)] if "errors" in right else (),
    )
    assert fitted.log_likelihood == pytest.approx(right["log_likelihood"], abs=1e-3)
    for name, rate in right["rates"].items():
        assert fitted.rates.loc[*name.split(" -> ")] == pytest.approx(rate["estimate"], rel=2e-3)
        assert fitted.estimates.loc[(name, "rate"), "se"] == pytest.approx(rate["se"], rel=5e-3)
    assert fitted.errors.to_numpy() == pytest.approx(np.array(right.get("errors", np.eye(4))), 1e-3)


def assert_near(fitted, right):
    rows = fitted.estimates.loc[list(right)]
    assert np.abs((rows["estimate"] - list(right.values())) / rows["se"]).max() < 4.5


@pytest.mark.parametrize("kind", ["plain", "covariate", "cuts", "misclassified"])
def test_round_trip(kind):
    moves = ONWARD if kind == "misclassified" else MOVES
    model = truth(moves, 0.5 * (kind == "covariate"), 2.0 if kind == "cuts" else 1.0)
    options = {
        "covariate": {"formula": {("well", "ill"): "x", "well -> dead": "x"}},
        "cuts": {"cuts": [2.5]},
        "misclassified": {"misclassification": MISTAKES},
    }.get(kind, {})
    # Deaths are on record past the last visit, and so are those who are still alive.
    seen = (
        misread(model, 2000) if kind == "misclassified" else observed(model, 2000, attendance=0.8)
    )
    fitted, times, profile = gp.fit_panel(seen, moves, **options), [2, 4, 6], {"x": 1.0}
    first = model.solve(times, baseline=profile).probabilities
    again = fitted.model.simulate(20_000, to=6, seed=2, baseline=profile)
    assert np.abs(again.transition_probabilities(times).probabilities - first).max().max() < 0.045
    assert fitted.model.check(times, 20_000, seed=3, baseline=profile).passed
    level = "rate1" if kind == "cuts" else "rate"
    assert_near(fitted, {(" -> ".join(move), level): RATES[move] for move in moves})
    synthetic = fitted.synthesize(seed=4)
    assert len(synthetic.visits) == pytest.approx(len(getattr(seen, "visits", seen)), rel=0.2)
    assert_near(
        gp.fit_panel(synthetic.visits, moves, **options), dict(fitted.estimates["estimate"])
    )


def test_deaths_after_the_last_visit_need_the_survivors():
    seen = truth().simulate(1000, to=12, seed=1, baseline=PEOPLE).observe(study.visits([1, 2, 3]))
    assert_near(gp.fit_panel(seen, MOVES), {("ill -> dead", "rate"): RATES["ill", "dead"]})
    with pytest.warns(gp.GemspyWarning, match="without the survivors"):
        gp.fit_panel(seen.visits, MOVES)


def test_draws_have_the_covariance_of_the_estimates():
    """At x = 50 the rate is well known, though the rate at 0 and the effect are not."""
    table = observed(truth(), 300, study.censor(6)).visits
    near, far = (gp.fit_panel(table.assign(x=table["x"] + k), MOVES, "x") for k in (0, 50))
    covariance, through = far.model.uncertainty[0].covariance[:2, :2], np.array([1, 50])
    row = near.estimates.loc[("well -> ill", "rate")]
    assert np.sqrt(through @ covariance @ through) == pytest.approx(row.se / row.estimate, 1e-4)
    assert far.ratios.to_numpy() == pytest.approx(near.ratios.to_numpy(), 1e-4)
    solved = far.model.solve([3], baseline={"x": 50}).probabilities
    assert np.allclose(solved, near.model.solve([3], baseline={"x": 0}).probabilities, atol=1e-5)
    with pytest.warns(gp.GemspyWarning, match="given at the means"):
        remote = gp.fit_panel(table.assign(x=table["x"] + 1e5), MOVES, "x")
    assert np.allclose(
        remote.model.solve([3], baseline={"x": 1e5}).probabilities, solved, atol=1e-5
    )
    drawn = [
        one.model.solve([3], baseline={"x": x}, draws=20, seed=1).se.to_numpy()
        for one, x in ((near, 0), (remote, 1e5))
    ]
    assert drawn[1] == pytest.approx(drawn[0], rel=0.1)


@pytest.mark.parametrize("unit", [365.25, 1e-6])
def test_the_unit_of_time_changes_nothing(unit):
    table = misread(truth(ONWARD), 400)
    years, other = (
        gp.fit_panel(table.assign(time=table["time"] * k), ONWARD, misclassification=MISTAKES)
        for k in (1, unit)
    )
    assert other.rates.to_numpy() * unit == pytest.approx(years.rates.to_numpy(), 1e-5)
    assert other.errors.to_numpy() == pytest.approx(years.errors.to_numpy(), 1e-5)


def pairs(counts):
    """People who are seen twice, from their number by (first state, time, second state)."""
    rows = [key for key, count in counts.items() for _ in range(count)]
    return pd.DataFrame(
        [(k, t, s) for k, (a, time, b) in enumerate(rows) for t, s in ((0, a), (time, b))],
        columns=["person", "time", "state"],
    )


def test_rates_that_differ_a_millionfold():
    table = pairs({("a", 1e-3, "b"): 50, ("a", 1e-3, "a"): 50, ("b", 1e3, "c"): 30})
    table = pd.concat([table, pairs({("b", 1e3, "b"): 70}).eval("person = person + 1000")])
    rates = gp.fit_panel(table, ["a -> b", "b -> c"]).rates
    assert rates.loc["a", "b"] == pytest.approx(1e3 * np.log(2), 1e-5)
    assert rates.loc["b", "c"] == pytest.approx(-1e-3 * np.log(0.7), 1e-5)


def test_design_weights_give_the_weighted_share_and_its_sandwich():
    table = pairs({("a", 1, "b"): 30, ("a", 1, "a"): 70})
    weight, moved = np.random.default_rng(0).uniform(1, 9, 100), np.arange(100) < 30
    row = gp.fit_panel(table.assign(design_weight=weight.repeat(2)), ["a -> b"]).estimates.iloc[0]
    share = weight @ moved / weight.sum()
    se = np.linalg.norm(weight * (moved - share)) / weight.sum() / (1 - share)
    assert [row.estimate, row.se] == pytest.approx([-np.log1p(-share), se], 1e-5)


def test_with_every_state_exact_rates_are_events_over_time():
    cohort = truth().simulate(300, to=6.5, seed=1, baseline=PEOPLE)
    fitted = gp.fit_panel(cohort.observe(study.visits([2, 4], exact=STATES)), MOVES)
    stays = cohort.stays
    time = (stays["exit"] - stays["entry"]).groupby(stays["state"], observed=True).sum()
    for source, target in MOVES:
        events = ((stays["state"] == source) & (stays["next"] == target)).sum()
        assert fitted.rates.loc[source, target] == pytest.approx(events / time[source], 1e-5)
        own = fitted.transitions.loc[f"{source} -> {target}"]
        assert [own["events"], own["person_time"]] == pytest.approx([events, time[source]])


def test_an_exact_state_that_is_left_unseen_and_entered_again():
    fitted = gp.fit_panel(observed(truth(), 1500, exact=["ill", "dead"]), MOVES)
    right = {(" -> ".join(move), "rate"): rate for move, rate in RATES.items()}
    assert_near(fitted, right)
    assert_near(gp.fit_panel(fitted.synthesize(seed=1), MOVES), dict(fitted.estimates["estimate"]))


def test_a_death_of_unknown_date_among_dated_ones():
    table = pairs({("a", 1, "dead"): 20, ("a", 2, "dead"): 10, ("a", 3, "a"): 30})
    fitted = gp.fit_panel(table.assign(obstype=np.where(table["time"] == 1, 3, 1)), ["a -> dead"])
    rate = optimize.brentq(lambda q: 20 / q - 20 + 20 / np.expm1(2 * q) - 90, 0.01, 5)
    assert fitted.rates.loc["a", "dead"] == pytest.approx(rate, 1e-5)


def test_a_rate_of_0_in_one_period_is_held_there():
    table = pairs({("a", 1, "b"): 20, ("a", 1, "a"): 20})
    table = pd.concat([table, table[table["state"] == "a"].query("time == 1").assign(time=2)])
    with pytest.warns(gp.GemspyWarning, match="'a -> b' from 1 on at 0"):
        fitted = gp.fit_panel(table, ["a -> b"], cuts=[1])
    assert dict(fitted.model.parameters) == pytest.approx({"rate1_1_2": np.log(2), "rate2_1_2": 0})


@pytest.mark.parametrize(
    ("counts", "moves", "named"),
    [
        ({("a", 1, "b"): 20}, ["a -> b"], "rate of 'a -> b'"),
        ({("a", 1, "b"): 20, ("a", 1, "a"): 20}, ["a -> b", "a -> c"], "rate of 'a -> c'"),
        ({("a", 1, "b"): 20, ("a", 1, "a"): 20}, ["a -> b", "c -> b"], "rate of 'c -> b'"),
        ({("a", 1, "b"): 20_000, ("a", 1, "a"): 30_000}, ["a -> b", "b -> a"], "rate of 'b -> a'"),
    ],
)
def test_what_the_data_do_not_identify_is_named(counts, moves, named):
    with pytest.raises(gp.GemspyError, match=f"do not identify.*{named}"):
        gp.fit_panel(pairs(counts), moves)


def test_a_group_without_moves_and_an_error_that_is_never_made_are_named():
    table = pairs({("a", 1, "b"): 20, ("a", 1, "a"): 40})
    with pytest.raises(gp.GemspyError, match="effect of 'z' on 'a -> b'"):
        gp.fit_panel(table.assign(z=1 * (table["person"] > 40)), ["a -> b"], "z")
    with pytest.raises(gp.GemspyError, match="chance of 'ill seen as well'"):
        gp.fit_panel(observed(truth(ONWARD), 300), ONWARD, misclassification=[("ill", "well")])


def test_a_covariate_that_changes_is_a_variable_and_changes_in_a_synthetic_cohort(awkward):
    options = {"exact": "dead", "misclassification": MISTAKES}
    formula = {"well -> ill": "x + sex"}
    fitted = gp.fit_panel(awkward, ONWARD, formula, **options)
    assert list(fitted.model.variables) == ["x"]
    table = fitted.synthesize(1000, seed=1).visits
    assert table.equals(fitted.synthesize(1000, seed=1).visits)
    assert table.groupby("person")[["x", "sex"]].nunique().max().tolist()[1] == 1
    assert table["state"].isna().mean() == pytest.approx(0.11, abs=0.04)
    assert_near(gp.fit_panel(table, ONWARD, formula, **options), dict(fitted.estimates["estimate"]))


def test_the_plot_is_fair_under_censoring_and_shows_a_misfit(monkeypatch):
    monkeypatch.setattr("gemspy._fitting.panel.synthetic._EXPECTED_PEOPLE", 10_000)
    seen = observed(truth(), 3000, study.dropout(gp.Exponential(0.2)))
    axes = gp.fit_panel(seen, MOVES).plot()
    assert [ax.get_title() for ax in axes] == STATES
    for ax in axes:
        assert np.abs(ax.lines[0].get_ydata() - ax.lines[1].get_ydata()).max() < 0.04
    end, dead = axes[2].lines[0].get_xydata()[-1]
    right = truth().solve([end], baseline={"x": 0}).probabilities["dead"].item()
    assert dead == pytest.approx(right, abs=0.04)
    lines = gp.fit_panel(observed(truth(later=5), 1000), MOVES).plot()[2].lines
    assert np.abs(lines[0].get_ydata() - lines[1].get_ydata()).max() > 0.1


def test_uniformisation_gives_the_fit_of_the_matrix_exponentials(monkeypatch):
    moves = [(1, 2), (2, 1), (2, 3), (3, 4), (1, 5), (2, 5), (3, 5), (4, 5)]
    truth = gp.Model(5, [gp.Transition(*move, gp.Exponential(0.25)) for move in moves])
    cohort = truth.simulate(250, to=4.5, seed=1, baseline={"x": np.linspace(-1, 1, 250)})
    visits = cohort.observe(gp.study.visits([1, 2, 3, 4.5])).visits
    by_vectors = gp.fit_panel(visits, moves, {(1, 2): "x"}, states=truth.states, exact=["State 5"])
    monkeypatch.setattr("gemspy._fitting.panel.likelihood._MANY_STATES", 99)
    by_matrices = gp.fit_panel(visits, moves, {(1, 2): "x"}, states=truth.states, exact=["State 5"])
    assert by_vectors.log_likelihood == pytest.approx(by_matrices.log_likelihood, abs=1e-9)
    np.testing.assert_allclose(by_vectors.estimates, by_matrices.estimates, rtol=1e-5)
