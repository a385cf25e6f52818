import json

import numpy as np
import pandas as pd
import public_data
import pytest
import r_answers
from helpers import EBMT3, assert_estimates, assert_share, censored, stays, survival_model
from numpy.testing import assert_allclose

import gemspy as gp

N = 4000
PEOPLE = pd.DataFrame({"x": np.linspace(-1, 3, N), "arm": np.tile(["a", "b"], N // 2)})


def effect(bl):
    return 0.4 * bl["x"] - 0.5 * (bl["arm"] == "b")


def ratio(bl):
    return np.exp(effect(bl))


TRUTHS = {
    "exponential": (gp.Exponential(0.1), ratio, [0.1]),
    "weibull": (gp.Weibull(1.5, lambda bl: 8 * ratio(bl)), None, [1.5, 8]),
    "gompertz": (gp.Gompertz(0.1, 0.03), ratio, [0.1, 0.03]),
    "log-normal": (gp.LogNormal(lambda bl: 2 + effect(bl), 0.7), None, [2, 0.7]),
    "loglogistic": (gp.LogLogistic(2, lambda bl: 6 * ratio(bl)), None, [2, 6]),
    "generalized_gamma": (
        gp.GeneralizedGamma(lambda bl: 1.5 + effect(bl), 0.8, -0.4),
        None,
        [1.5, 0.8, -0.4],
    ),
    "piecewise": (gp.Piecewise([2, 6], [0.2, 0.02, 0.1]), ratio, [0.2, 0.02, 0.1]),
    "spline": (gp.Weibull(1.5, 8), ratio, [(2 / 8) ** 1.5, 1.5, 1.5, 1.5]),
    "cox": (gp.Weibull(0.7, 8), ratio, [1]),
}
OPTIONS = {"piecewise": {"cuts": [2, 6]}, "spline": {"knots": [2, 5, 9]}}


@pytest.mark.parametrize("late", [False, True], ids=["from 0", "late entry"])
@pytest.mark.parametrize("family", TRUTHS)
def test_simulate_censor_fit_recovers_the_truth(family, late):
    law, hazard_ratio, own = TRUTHS[family]
    model = survival_model(law, hazard_ratio=hazard_ratio, clock="forward")
    start = np.tile([0, 0, 0, 1, 3], N // 5) * late
    table = model.simulate(N, to=30, seed=1, baseline=PEOPLE, start=start).stays
    end = start + np.random.default_rng(0).uniform(0, 27, N)
    table["next"], table["exit"] = (
        table["next"].where(table["exit"] <= end),
        np.minimum(table["exit"], end),
    )
    histories = gp.Histories(table, baseline=PEOPLE)
    fitted = gp.fit(histories, family, "forward", "x + arm", **OPTIONS.get(family, {}))
    assert_estimates(fitted.estimates, [*own, 0.4, -0.5])
    assert fitted.estimates["se"].iloc[-2:].max() < 0.07

    # The model that comes back gives the truth's curves, and its draws stay valid.
    one = {"x": 1.0, "arm": "b"}
    exact = model.solve([3, 10], baseline=one).probabilities["dead"]
    cohort = fitted.model.simulate(100_000, to=10, seed=2, baseline=one)
    assert_allclose(
        cohort.transition_probabilities([3, 10]).probabilities["dead"], exact, atol=0.035
    )


@pytest.fixture(scope="module")
def ebmt3():
    return gp.read_histories(public_data.ebmt3(), **EBMT3)


def test_weibull_as_flexsurv(ebmt3):
    fitted = gp.fit(ebmt3)
    for k, (move, truth) in enumerate(r_answers.EBMT3_WEIBULL.items()):
        values = [fitted.model.parameters[f"{p}_{move[0]}_{move[-1]}"] for p in ("shape", "scale")]
        assert_allclose(values, [truth["shape"], truth["scale"]], rtol=2e-4)
        source = fitted.model.uncertainty[k]
        assert source.scale == ("log", "log")
        assert_allclose(source.covariance, truth["covariance_log_shape_log_scale"], rtol=5e-4)
        assert fitted.transitions["aic"].iloc[k] == pytest.approx(4 - 2 * truth["loglik"], abs=1e-3)
    assert len(fitted.plot()) == 3


def test_cox_with_late_entry_as_survival(ebmt3):
    expected = r_answers.EBMT3_COX
    formula = {(2, 3): "I(tcd == 'TCD') + I(age == '>40')"}
    model = gp.fit(ebmt3, "cox", "forward", formula).model
    assert_allclose(model.parameters["beta_2_3"], expected["coef"], rtol=1e-5)
    baseline = model.transitions[2].timing.cumulative_hazard(expected["times"])
    # Efron's baseline lies a little above Breslow's where days are tied.
    excess = baseline / expected["breslow_cumulative_hazard_at_zero_covariates"] - 1
    assert np.all((excess > 0) & (excess < 1e-3))


def test_small_case_11():
    table = pd.DataFrame({"entry": [0, 0, 0, 2.5, 2.5, 0], "time": range(1, 7), "status": 1})
    histories = gp.read_histories(table.assign(z=[0, 1, 1, 0, 1, 0]))
    model = gp.fit(histories, "cox", "forward", "z").model
    assert model.parameters["beta_1_2"] == pytest.approx([0.424091], abs=1e-5)
    assert_allclose(
        model.transitions[0].timing.cumulative_hazard([1, 2]), [0.1978, 0.4443], atol=1e-4
    )


@pytest.mark.filterwarnings("ignore:Nobody is at risk")
def test_tavi_rates(reference):
    truth = json.loads((reference / "observed" / "expected.json").read_text())["tavi"]
    histories = gp.read_histories(reference / "observed" / "tavi.csv", states=truth["states"])
    fitted = gp.fit(histories, "piecewise", cuts=np.arange(30, 1081, 30))
    assert fitted.transitions["events"].tolist() == list(truth["events"].values())
    assert fitted.transitions["person_time"].tolist() == list(truth["days_at_risk"].values())
    for move, rates in truth["rates_per_30_day_piece"].items():
        ours = [fitted.model.parameters[f"rate{k + 1}_{move[0]}_{move[-1]}"] for k in range(37)]
        assert_allclose(ours, [rate or 0 for rate in rates], rtol=1e-8)


def test_each_transition_its_own_and_aic_prefers_the_truth():
    histories = censored(gp.models.illness_death().simulate(3000, to=30, seed=1))
    mixed = gp.fit(histories, {"well -> ill": "lognormal", ("ill", "dead"): "exponential"})
    assert mixed.transitions["family"].tolist() == ["lognormal", "weibull", "exponential"]
    true = gp.fit(histories)
    assert_estimates(true.estimates, [1.5, 8, 1.2, 20, 0.8, 4])
    assert true.aic < mixed.aic - 20
    # The Weibull law is a spline with nine parameters fewer.
    assert 0 < true.aic + 18 - gp.fit(histories, "spline").aic < 35


def test_synthetic_cohort_is_like_the_data():
    model = gp.models.illness_death()
    histories = censored(model.simulate(5000, to=30, seed=1, initial_state=[1, 1, 1, 1, 2] * 1000))
    synthetic = gp.fit(histories).synthesize(20_000, seed=1)
    assert_share(
        histories.summary().iloc[:, :3] / 5000, synthetic.summary().iloc[:, :3] / 20_000, 4000
    )


def few(*times):
    rows = [(k, "a", 0, time, "b") for k, time in enumerate(times)]
    return gp.Histories(
        stays([*rows, (98, "a", 0, 9, None), (99, "a", 0, 7, None)]), ["a", "b", "c"]
    )


def test_too_few_events():
    with pytest.raises(gp.GemspyError, match="'a -> b' has too few events.*exponential"):
        gp.fit(few(2))
    with pytest.warns(gp.GemspyWarning, match="one event"):
        assert gp.fit(few(2), "exponential").model.parameters["rate_1_2"] == pytest.approx(1 / 18)
    with pytest.raises(gp.GemspyError, match="'a -> c' has no events"):
        gp.fit(few(1, 2, 3), {("a", "c"): "weibull"})
    with pytest.raises(gp.GemspyError, match="no events"):
        gp.fit(few())


def test_moves_at_time_0_count():
    assert gp.fit(few(0, 2, 2), "exponential").model.parameters["rate_1_2"] == pytest.approx(0.15)
    with pytest.warns(gp.GemspyWarning, match="count as 1 long"):
        fitted = gp.fit(few(0, 2, 3))
    assert fitted.aic == pytest.approx(gp.fit(few(1, 2, 3)).aic)


@pytest.mark.parametrize("family", ["weibull", "exponential", "cox"])
def test_a_group_without_events_does_not_converge(family):
    table = pd.DataFrame({"time": np.arange(1, 41), "status": [0, 1] * 20, "z": [0, 1] * 20})
    with pytest.raises(gp.GemspyError, match="did not converge"):
        gp.fit(gp.read_histories(table), family, formula="z")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "weibul"}, "Did you mean 'weibull'"),
        ({"formula": "z + height"}, "baseline columns 'z'"),
        ({"formula": "z + I(2 * z)"}, "follows from the others"),
        ({"formula": "gap"}, "'gap'.*missing for person 3"),
        ({"cuts": [1]}, "piecewise"),
        ({"clock": "wall"}, "clock"),
    ],
)
def test_bad_options(options, message):
    table = pd.DataFrame({"time": np.arange(1, 9), "status": 1, "z": [0, 1] * 4})
    table["gap"] = table["z"].mask(table.index == 3)
    with pytest.raises(gp.GemspyError, match=message):
        gp.fit(gp.read_histories(table), **options)


def test_an_unknown_level_is_refused():
    table = pd.DataFrame({"time": np.arange(1, 9), "status": 1, "arm": ["a", "b"] * 4})
    model = gp.fit(gp.read_histories(table), formula="arm").model
    with pytest.raises(gp.GemspyError, match="'c'.*fitted to 'a', 'b'"):
        model.simulate(5, seed=1, baseline={"arm": "c"})


@pytest.mark.parametrize("family", ["exponential", "weibull", "cox"])
def test_the_size_of_design_weights_does_not_enter_the_aic(family):
    seen = gp.models.illness_death().simulate(8000, to=15, seed=1).observe(gp.study.invite(200))
    plain = gp.read_histories(seen.to_frame().drop(columns="design_weight"))
    assert gp.fit(seen, family).aic == pytest.approx(gp.fit(plain, family).aic, nan_ok=True)
