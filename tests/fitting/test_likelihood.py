"""Fits against R's answers, and round trips from known values."""

import json

import numpy as np
import pandas as pd
import public_data
import pytest
import r_answers
from helpers import assert_share
from numpy.testing import assert_allclose
from scipy import stats

import gemspy as gp

DIES = "alive -> dead"


def read(stays, states=("alive", "dead")):
    return gp.read_histories(stays, "stays", states=list(states))


def deaths(time, status, states=("alive", "dead"), **covariates):
    table = pd.DataFrame({"time": time, "status": np.asarray(status, int), **covariates})
    return gp.read_histories(table, "competing", states=list(states))


def assert_as_r(fitted, transition, expected, rel=2e-3):
    for name, right in expected.items():
        row = fitted.estimates.loc[transition, name]
        assert row["estimate"] == pytest.approx(right["estimate"], abs=right["se"] / 200), name
        assert row["se"] == pytest.approx(right["se"], rel=rel), name


def shares(model, times, n=40_000, **options):
    cohort = model.with_uncertainty(None).simulate(n, to=max(times), seed=1, **options)
    return cohort.transition_probabilities(times).probabilities.to_numpy()


@pytest.mark.parametrize(("family", "clock"), [("cox", "forward"), ("weibull", "reset")])
def test_many_stays_of_one_person_get_clustered_errors(reference, family, clock):
    expected = json.loads((reference / "estimation" / "expected.json").read_text())
    stays = pd.read_csv(reference / "estimation" / "relapses.csv")
    fitted = gp.fit(read(stays, ["well", "sick"]), family, clock, {(1, 2): "x"})
    assert_as_r(fitted, "well -> sick", expected["relapses"][family])
    assert "clustered by person" in fitted.estimates.attrs["interval"]


@pytest.mark.parametrize(("robust", "name"), [(None, "robust"), (False, "plain")])
def test_recurrent_infections(robust, name):
    fitted = gp.fit(
        read(public_data.cgd(), ["well"]), "cox", "forward", "treated + age", robust=robust
    )
    assert_as_r(fitted, "well -> well", r_answers.CGD[name])


@pytest.mark.parametrize("family", ["cox", "weibull"])
def test_errors_by_hospital_and_ratios(family):
    lung = read(public_data.lung())
    with pytest.warns(gp.GemspyWarning, match="1 of 228 people lack 'inst'"):
        fitted = gp.fit(lung, family, formula="age + sex", cluster="inst", missing="drop")
    assert_as_r(fitted, DIES, r_answers.LUNG_BY_CENTRE[family])
    ratios = pd.DataFrame(r_answers.LUNG[family]["ratios"]).T
    fitted = gp.fit(lung, family, formula="age + sex")
    assert_allclose(fitted.ratios.loc[DIES], ratios[list(fitted.ratios)], rtol=1e-4)
    assert fitted.plot("ratios")[0].get_xlabel() == {"cox": "Hazard ratio"}.get(
        family, "Time ratio"
    )


@pytest.mark.parametrize("family", ["cox", "exponential"])
def test_a_covariate_that_changes(family):
    fitted = gp.fit(read(public_data.heart()), family, formula="age + surgery + transplant")
    assert_as_r(fitted, DIES, r_answers.HEART[family])
    assert len(fitted.plot()) == 1
    with pytest.raises(gp.GemspyError, match="how 'transplant' change"):
        fitted.synthesize()


def test_a_covariate_that_changes_is_a_variable_of_the_model():
    model = gp.fit(read(public_data.heart()), "exponential", formula="transplant").model
    rate, ratio = model.parameters["rate_1_2"], np.exp(model.parameters["beta_1_2"][0])
    treated = model.intervene(add=gp.Event("heart", "alive", gp.At(50), lambda: {"transplant": 1}))
    alive = shares(treated, [200], baseline={"transplant": 0})[0, 0]
    assert_share(alive, np.exp(-rate * (50 + 150 * ratio)), 40_000)
    with pytest.raises(gp.GemspyError, match="baseline.*'transplant'"):
        model.simulate(1, seed=1)


def test_a_shared_coefficient_and_the_time_of_entry():
    stays = public_data.mgus2()
    seen = read(stays.assign(male=1 * (stays["sex"] == "M")), ["mgus", "pcm", "dead"])
    formula = {"mgus -> pcm": "male", "mgus -> dead": "age + male", "pcm -> dead": "age + entry"}
    fitted = gp.fit(seen, "cox", "reset", formula, shared=["age"])
    for transition, right in r_answers.MGUS2_SHARED.items():
        assert_as_r(fitted, transition, right)
    assert fitted.aic == pytest.approx(2 * 4 - 2 * fitted.log_likelihood)
    draws = fitted.model.simulate(9, to=1, seed=1, draws=9, baseline={"age": 60, "male": 1}).draws
    assert_allclose(draws["beta_1_3[0]"], draws["beta_2_3[0]"], rtol=1e-6)
    with pytest.raises(gp.GemspyError, match="hazard ratio in.*time ratio in"):
        gp.fit(seen, {"pcm -> dead": "cox"}, "reset", formula, shared="age")
    with pytest.raises(gp.GemspyError, match="'agee'.*'age'"):
        gp.fit(seen, "cox", "reset", formula, shared="agee")


def test_the_time_of_entry_is_simulated():
    late = gp.Exponential(lambda history: 0.1 * np.exp(0.2 * sum(history)))
    moves = [gp.Transition("a", "b", gp.Exponential(0.3)), gp.Transition("b", "c", late)]
    model = gp.Model(["a", "b", "c"], moves)
    fitted = gp.fit(model.simulate(20_000, to=12, seed=2), "exponential", formula={(2, 3): "entry"})
    assert_share(shares(fitted.model, [4, 9]), model.solve([4, 9]).probabilities, 13_000)


def test_royston_and_parmars_spline():
    right, seen = r_answers.GBSG_ROYSTON_PARMAR, read(public_data.gbsg(), ["free", "relapse"])
    fitted = gp.fit(seen, "royston_parmar", formula="hormon + nodes", knots=right["knots"])
    assert fitted.log_likelihood == pytest.approx(right["log_likelihood"], abs=1e-3)
    assert_as_r(fitted, "free -> relapse", right["coefficients"], rel=0.01)
    person = {"hormon": 1, "nodes": 3}
    solved = fitted.model.solve(right["times"], baseline=person).probabilities["free"]
    assert_allclose(solved, right["survival"], atol=1e-4)
    assert_share(shares(fitted.model, right["times"], baseline=person)[:, 0], solved, 40_000)
    # With two knots it is Weibull's law.
    line, weibull = gp.fit(seen, "royston_parmar", knots=2), gp.fit(seen)
    assert line.log_likelihood == pytest.approx(weibull.log_likelihood, abs=1e-6)


def test_a_cure_mixture():
    right, data = r_answers.EBMT3_CURE, public_data.ebmt3()
    fitted = gp.fit(deaths(data["rfstime"] / 365.25, data["rfsstat"]), cure=True)
    assert fitted.log_likelihood == pytest.approx(right["log_likelihood"], abs=1e-3)
    assert_as_r(fitted, DIES, right["parameters"], rel=0.02)
    assert_share(shares(fitted.model, right["times"])[:, 0], right["survival"], 40_000)


def test_a_cure_without_a_plateau_is_refused_by_name():
    with pytest.raises(gp.GemspyError, match="'fraction'.*plateau"):
        gp.fit(deaths(np.arange(1, 60), np.ones(59)), cure=True)


def test_an_excess_hazard():
    right, people = r_answers.MGUS2_EXCESS, public_data.mgus2().groupby("person").tail(1)
    columns = {"age": people["age"] + 0.45, "sex": people["sex"], "male": people["sex"] == "M"}
    life = gp.LifeTable(right["ages"], right["rates"])
    seen = deaths(people["exit"] / 12, people["next"] == "dead", **columns)
    fitted = gp.fit(seen, formula="male", background=life)
    assert fitted.log_likelihood == pytest.approx(right["log_likelihood"], abs=1e-3)
    assert_as_r(fitted, DIES, right["parameters"], rel=0.02)
    alive = shares(fitted.model, [10], baseline={"age": 65, "sex": "M", "male": True})[0, 0]
    assert_share(alive, right["survival_at_10_of_man_aged_65"], 40_000)
    assert sorted(fitted.synthesize(50, seed=1).baseline) == ["age", "male", "sex"]
    with pytest.raises(gp.GemspyError, match="unit of the ages"):
        gp.fit(deaths(people["exit"], people["next"] == "dead", **columns), background=life)


def test_cure_over_a_background_recovers_the_relative_survival():
    life, n = gp.LifeTable([0, 70], [0.01, 0.05]), 8000
    excess = gp.Cure(0.4, gp.Exponential(lambda bl: 0.5 * np.exp(0.7 * bl["x"])))
    moves = [gp.Transition(1, 2, excess), gp.Transition(1, 2, life, clock="age")]
    people = {"age": np.linspace(55, 80, n), "x": np.arange(n) % 2}
    seen = gp.Model(["alive", "dead"], moves).simulate(n, to=15, seed=1, baseline=people)
    rows = gp.fit(seen, "exponential", formula="x", cure=True, background=life).estimates
    assert np.all(np.abs(rows["estimate"] - [0.5, 0.4, 0.7]) < 4 * rows["se"])


LAWS = {
    "exponential": lambda s: gp.Exponential(0.15),
    "weibull": lambda s: gp.Weibull(1.5 + s / 12, 7 + s),
    "gompertz": lambda s: gp.Gompertz(0.1, 0.08 * np.exp(-0.1 * s)),
    "lognormal": lambda s: gp.LogNormal(np.log(5 + s), 0.8 / (1 + s / 12)),
    "loglogistic": lambda s: gp.LogLogistic(2 + s / 6, 5 + s),
    "generalized_gamma": lambda s: gp.GeneralizedGamma(np.log(6 + s), 0.7 / (1 + s / 12), 0.5),
    "piecewise": lambda s: gp.Piecewise([3 + s], [0.2, 0.1]),
}
LAWS |= dict.fromkeys(["spline", "royston_parmar", "cox"], LAWS["weibull"])


@pytest.mark.filterwarnings("ignore:People are followed beyond")
@pytest.mark.parametrize("clock", ["reset", "forward", "age"])
@pytest.mark.parametrize("family", LAWS)
def test_a_round_trip_gives_the_first_curves_back(family, clock):
    shift, n, times = 60 * (clock == "age"), 2500, [2, 5, 8]
    moves = [
        gp.Transition("well", "ill", gp.Exponential(0.4)),
        gp.Transition("ill", "dead", LAWS[family](shift), clock=clock),
    ]
    model, people = gp.Model(["well", "ill", "dead"], moves), {"age": np.linspace(52, 68, n)}
    seen = model.simulate(n, to=12, seed=3, baseline=people)
    seen = seen.observe(gp.study.dropout(gp.Exponential(0.03)))
    cuts = {"cuts": [3 + shift]} if family == "piecewise" else {}
    fitted = gp.fit(seen, {(1, 2): "exponential", (2, 3): family}, {(2, 3): clock}, **cuts)
    exact = model.solve(times, baseline={"age": 60}).probabilities
    at_estimates = shares(fitted.model, times, 20_000, baseline={"age": 60})
    assert_share(at_estimates, exact, n * 0.7)
    drawn = fitted.model.simulate(20_000, to=8, seed=1, baseline={"age": 60})
    assert_allclose(drawn.transition_probabilities(times).probabilities, at_estimates, atol=0.006)


@pytest.mark.parametrize("family", ["weibull", "gompertz", "spline", "royston_parmar", "cox"])
def test_the_unit_of_time_changes_no_ratio(family):
    rng = np.random.default_rng(1)
    time, x = rng.weibull(1.3, 300), rng.normal(2000, 30, 300)
    fits = [gp.fit(deaths(time * u, time < 1.5, x=x), family, formula="x") for u in (1e-3, 3650)]
    assert_allclose(fits[0].ratios, fits[1].ratios, rtol=1e-4)


@pytest.mark.parametrize("family", ["weibull", "spline", "royston_parmar", "gompertz"])
@pytest.mark.parametrize("seed", [0, 4])
def test_draws_stay_centred_where_nobody_is_seen_young(family, seed):
    rng = np.random.default_rng(seed)
    age = rng.uniform(50, 70, 1000)
    time = np.log1p(rng.exponential(size=1000) * 0.08 / (1e-4 * np.exp(0.08 * age))) / 0.08
    model = gp.fit(deaths(np.minimum(time, 5), time < 5, age=age), family, "age").model
    drawn = model.simulate(10_000, to=10, seed=1, baseline={"age": 55}).stays["next"].isna().mean()
    assert drawn == pytest.approx(shares(model, [10], 10_000, baseline={"age": 55})[0, 0], abs=0.01)


def test_late_entry_is_on_the_forward_clock_unless_a_clock_is_given():
    rng = np.random.default_rng(1)
    life, entry = 10 * rng.weibull(3, 4000), rng.uniform(0, 8, 4000)
    seen = deaths(life[life > entry], np.ones(np.sum(life > entry)), entry=entry[life > entry])
    with pytest.warns(gp.GemspyWarning, match="forward clock"):
        assert gp.fit(seen).model.parameters["shape_1_2"] == pytest.approx(3, abs=0.2)
    assert gp.fit(seen, clock="reset").transitions["clock"].tolist() == ["reset"]


def test_those_who_lack_a_covariate_leave_all_transitions():
    people = {"x": np.tile([0, 1, np.nan], 200)}
    seen = gp.models.illness_death().simulate(600, to=20, seed=1, baseline=people).to_frame()
    with pytest.warns(gp.GemspyWarning, match="200 of 600"):
        fitted = gp.fit(gp.read_histories(seen), formula={(2, 3): "x"}, missing="drop")
    whole = gp.fit(gp.read_histories(seen.dropna(subset="x")), formula={(2, 3): "x"})
    pd.testing.assert_frame_equal(fitted.estimates, whole.estimates)


def test_the_likelihood_is_that_of_scipy():
    rng = np.random.default_rng(2)
    entry, time = rng.uniform(0, 1, 200), 1 + rng.lognormal(1, 0.6, 200)
    fitted = gp.fit(deaths(time, time < 5, entry=entry), "lognormal", "forward")
    meanlog, sdlog = fitted.estimates["estimate"]
    law = stats.lognorm(sdlog, scale=np.exp(meanlog))
    each = np.where(time < 5, law.logpdf(time), law.logsf(time)) - law.logsf(entry)
    assert fitted.log_likelihood == pytest.approx(each.sum())


def test_a_spline_whose_hazard_is_all_but_0_at_the_last_event_is_fitted():
    rng = np.random.default_rng(1)
    early = rng.lognormal(3, 0.4, 1200)
    time = np.concatenate([early, [400], rng.uniform(100, 3000, 1000)])
    status = np.arange(len(time)) <= len(early)
    fitted = gp.fit(deaths(time, status), "royston_parmar", knots=3)
    x, knots = np.log(time), np.quantile(np.log(time[status]), [0, 0.5, 1])
    share = (knots[2] - knots[1]) / (knots[2] - knots[0])
    past, mix = (x[:, None] - knots).clip(min=0), [-share, 1, share - 1]
    height = np.column_stack([x**0, x, past**3 @ mix])
    slope = np.column_stack([0 * x, x**0, 3 * past**2 @ mix])[status]
    gamma = fitted.estimates["estimate"].to_numpy()
    total, pulls = np.exp(height @ gamma), slope / (slope @ gamma)[:, None]
    gradient = (status - total) @ height + pulls.sum(axis=0)
    covariance = np.linalg.inv(height.T * total @ height + pulls.T @ pulls)
    assert gradient @ covariance @ gradient < 1e-4
    assert_allclose(fitted.estimates["se"], np.sqrt(np.diag(covariance)), rtol=5e-3)
