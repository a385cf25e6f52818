"""Models fitted in lifelines serve as laws, and check our own fits."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_share, deaths, survival_model
from numpy.testing import assert_allclose

import gemspy as gp

lifelines = pytest.importorskip("lifelines")
PEOPLE = pd.DataFrame({"x": np.linspace(-1, 3, 4000), "arm": np.tile(["a", "b"], 2000)})


def ratio(bl):
    return np.exp(0.4 * bl["x"] - 0.5 * (bl["arm"] == "b"))


@pytest.fixture(scope="module")
def trial():
    time = deaths(gp.Weibull(1.5, lambda bl: 8 * ratio(bl)), 500, baseline=PEOPLE[::7][:500])
    return PEOPLE[::7][:500].assign(time=np.minimum(time, 20), ended=time < 20)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(n, {}) for n in ("Exponential", "Weibull", "LogNormal", "LogLogistic")],
        *[(n, {}) for n in ("GeneralizedGamma", "KaplanMeier")],
        ("PiecewiseExponential", {"breakpoints": [3, 8]}),
        ("Spline", {"knot_locations": [0.3, 8, 20]}),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:.*(Hessian|variance_matrix)")
def test_a_univariate_fitter_is_a_law(trial, name, options):
    fitter = getattr(lifelines, f"{name}Fitter")(**options).fit(trial["time"], trial["ended"])
    times = deaths(fitter, to=15)
    assert_share([np.mean(times > t) for t in (2, 7, 14)], fitter.predict([2, 7, 14]), len(times))


@pytest.mark.parametrize("formula", [True, False])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(n, {}) for n in ("WeibullAFT", "LogNormalAFT", "LogLogisticAFT", "CoxPH")],
        ("CoxPH", {"baseline_estimation_method": "spline", "n_baseline_knots": 3}),
    ],
)
def test_a_regression_fitter_is_a_law(trial, name, options, formula):
    fitter = getattr(lifelines, f"{name}Fitter")(**options)
    fitter.fit(
        trial if formula else trial.drop(columns="arm"),
        "time",
        "ended",
        **({"formula": "x + arm"} if formula else {}),
    )
    one, points = {"x": 0.5, "arm": "b"}, np.sort(trial["time"])[[50, 150, 250]]
    exact = fitter.predict_survival_function(pd.DataFrame([one]), times=points)[0]
    times = deaths(fitter, to=20, baseline=one)
    assert_share([np.mean(times > t) for t in points], exact, len(times))


def test_fitters_that_cannot_be_laws(trial):
    late = lifelines.CoxPHFitter().fit(
        trial.assign(entry=trial["time"] / 2), "time", "ended", entry_col="entry", formula="x"
    )
    for fitter, message in ((late, "late entry"), (lifelines.WeibullFitter(), "not been fitted")):
        with pytest.raises(gp.GemspyError, match=message):
            survival_model(fitter)


def test_a_weighted_cox_fit_has_lifelines_robust_error():
    people = PEOPLE[::10].assign(arm=np.tile(["a", "b"], 200))
    cohort = survival_model(gp.Weibull(0.7, 8), hazard_ratio=ratio).simulate(
        400, to=9, seed=1, baseline=people
    )
    seen = cohort.observe(gp.study.invite({"a": 60, "b": 180}, by="arm"))
    rows = seen.to_frame("long")[["time", "status", "x", "design_weight"]]
    theirs = lifelines.CoxPHFitter().fit(
        rows, "time", "status", weights_col="design_weight", robust=True
    )
    ours = gp.fit(seen, "cox", formula="x").estimates.iloc[-1]
    assert_allclose(
        ours[["estimate", "se"]], theirs.summary.loc["x", ["coef", "se(coef)"]], rtol=0.02
    )
