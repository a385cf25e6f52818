import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import survival_model
from numpy.testing import assert_allclose
from scipy import stats

import gemspy as gp

WEIBULL = survival_model(gp.Weibull("shape", "scale"), {"shape": 1, "scale": 3, "idle": 1})
TIMES = {"two": 2, "five": 5, "nine": 9}
TARGETS = pd.DataFrame(
    {"value": np.exp(-((np.array([2, 5, 9]) / 6) ** 1.5)), "se": 0.01}, list(TIMES)
)
PRIORS = {"shape": stats.uniform(0.5, 2.5), "scale": stats.lognorm(0.7, scale=4)}
METHODS = ["optimize", "abc", "emulator"]


def alive(cohort):
    return dict(
        zip(
            TIMES,
            cohort.transition_probabilities(list(TIMES.values())).probabilities["alive"],
            strict=True,
        )
    )


def calibrate(method, priors=PRIORS, targets=TARGETS, summarize=alive, **options):
    options = {"n": 10_000, "seed": 1, "simulations": 1200 if method == "abc" else None} | options
    return gp.calibrate(WEIBULL, targets, summarize, priors, method, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
def test_known_parameters_are_recovered(method):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    result = calibrate(method)
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert result.diagnostics["converged"]
    assert result.parameters == pytest.approx({"shape": 1.5, "scale": 6}, rel=0.03)
    slopes = np.transpose([np.log([2 / 6, 5 / 6, 9 / 6]), np.full(3, -1.5 / 6)])
    slopes *= (TARGETS["value"] * np.log(TARGETS["value"]) / 0.01).to_numpy()[:, None]
    assert_allclose(
        result.estimates["se"], np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes))), rtol=0.25
    )
    assert result.fit["z"].abs().max() < 1
    assert result.model.simulate(50, seed=1).draws["scale"].isin(result.posterior["scale"]).all()
    assert len(result.plot().get_yticks()) == 3
    assert len(result.plot("posterior")) == 2


@pytest.mark.parametrize("method", ["abc", "emulator"])
@pytest.mark.long
def test_a_posterior_known_in_closed_form(method):
    model = survival_model(gp.LogNormal("mu", 0.2), {"mu": 0})
    targets = pd.DataFrame({"value": [1.0], "se": [0.2]}, ["mean"])

    def mean_log(cohort):
        return {"mean": np.log(cohort.time_to_state["dead"]).mean()}

    result = gp.calibrate(
        model, targets, mean_log, {"mu": stats.norm(0.5, 0.4)}, method, 400, seed=1
    )
    exact = stats.norm(0.9, np.sqrt(1 / (25 + 6.25)))
    assert stats.kstest(result.posterior["mu"], exact.cdf).statistic < 0.05


def test_a_loss_of_ones_own():
    result = calibrate("optimize", loss=lambda got, want: (got - want["value"]).abs().max())
    assert result.parameters == pytest.approx({"shape": 1.5, "scale": 6}, rel=0.04)
    assert result.posterior is None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
def test_an_idle_parameter_keeps_its_prior(method):
    with pytest.warns(gp.GemspyWarning, match="'idle' are not identified"):
        result = calibrate(
            method,
            PRIORS | {"idle": stats.uniform(0, 1)},
            simulations=1600 if method == "abc" else None,
        )
    assert result.posterior["idle"].agg(["mean", "std"]).tolist() == pytest.approx(
        [0.5, 0.289], abs=0.07
    )


@pytest.mark.filterwarnings("ignore:The calibrat")
def test_warnings():
    with pytest.warns(gp.GemspyWarning, match="priors do not cover the targets .*'nine'"):
        calibrate("optimize", {"scale": stats.uniform(1, 1)})
    with pytest.warns(gp.GemspyWarning, match="not identified"):
        calibrate("optimize", targets=TARGETS[:1])
    with pytest.warns(gp.GemspyWarning, match="simulations failed.*positive"):
        calibrate("optimize", PRIORS | {"shape": stats.norm(1, 1)})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_result(method, tmp_path):
    calls = []

    def counted(cohort):
        calls.append(1)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return alive(cohort)

    options = {"summarize": counted, "checkpoint": tmp_path / "notes", "n": 5000}
    with pytest.raises(KeyboardInterrupt):
        calibrate(method, **options)
    with options["checkpoint"].open("a") as file:
        file.write('{"seed": 3, "par')
    resumed = calibrate(method, **options, seed=None)
    assert len(calls) <= resumed.diagnostics["simulations"] + 3
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(
            resumed.posterior, calibrate(method, n=5000, executor=pool).posterior
        )
    for change in ({"seed": 2}, {"summarize": lambda cohort: dict.fromkeys(TIMES, 0.5)}):
        with pytest.raises(gp.GemspyError, match="another"):
            calibrate(method, **options | change)


def test_a_checkpoint_of_format_1(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "formats" / "checkpoint-1.jsonl", tmp_path))
    before = path.read_text()
    result = calibrate("optimize", checkpoint=path, seed=None)
    assert result.seed == json.loads(before.splitlines()[0])["seed"]
    assert path.read_text().startswith(before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"shap": stats.norm()}}, "Did you mean 'shape'"),
        ({"priors": {"shape": (1, 2)}}, "frozen"),
        ({"targets": TARGETS.assign(se=0)}, "positive se"),
        ({"targets": TARGETS.drop(columns="se")}, "no column 'se'"),
        ({"summarize": lambda cohort: {"two": 1}}, "Unknown target 'five'"),
        ({"summarize": lambda cohort: [np.nan] * 3}, "Every simulation failed"),
        ({"to": -1}, "to must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(gp.GemspyError, match=message):
        calibrate("optimize", **options)


def direct(method, figure, value, se, prior, **options):
    """Calibrate a model whose one figure is a function of x, without noise."""
    model = survival_model(gp.Fixed(lambda x: 10 + figure(x)), {"x": prior.median()})
    targets = pd.DataFrame({"value": [10 + value], "se": [se]}, ["mean"])
    return gp.calibrate(
        model, targets, lambda c: [c["dead"].mean()], {"x": prior}, method, 2, seed=1, **options
    )


@pytest.mark.filterwarnings("ignore:The parameters 'x' are not identified")
@pytest.mark.long
def test_the_emulator_keeps_two_modes_in_proportion():
    result = direct("emulator", np.square, 1, 0.05, stats.norm(0.3, 1))
    assert (result.posterior["x"] > 0).mean() == pytest.approx(1 / (1 + np.exp(-0.6)), abs=0.05)


@pytest.mark.parametrize(
    ("value", "prior", "exact"),
    [
        (0.3, stats.norm(0.2, 0.025), stats.norm(0.22, 2000**-0.5)),
        (0.99, stats.uniform(0, 1), stats.truncnorm(-19.8, 0.2, 0.99, 0.05)),
        (1.02, stats.uniform(0, 1), stats.truncnorm(-20.4, -0.4, 1.02, 0.05)),
    ],
)
@pytest.mark.filterwarnings("ignore:The parameters 'x' are not identified")
def test_the_posterior_of_an_optimum_heeds_the_prior(value, prior, exact):
    result = direct("optimize", lambda x: x, value, 0.05, prior)
    assert stats.kstest(result.posterior["x"], exact.cdf).statistic < 0.05
    assert result.parameters["x"] == pytest.approx(min(value, 1), abs=2e-3)


@pytest.mark.filterwarnings("ignore:The parameters 'x' are not identified")
def test_nominal_errors_do_not_move_the_optimum():
    result = direct("optimize", lambda x: x / 100, 0.001, 1, stats.uniform(0, 1))
    assert result.parameters["x"] == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("method", ["optimize", "emulator"])
@pytest.mark.long
def test_the_posterior_holds_no_impossible_values(method):
    model = survival_model(gp.Fixed("x"), {"x": 1})
    targets = pd.DataFrame({"value": [0.02], "se": [0.05]}, ["mean"])
    with pytest.warns(gp.GemspyWarning, match="simulations failed"):
        result = gp.calibrate(
            model, targets, lambda c: [c["dead"].mean()], {"x": stats.norm()}, method, 2, seed=1
        )
    assert result.posterior["x"].min() >= 0
    assert stats.kstest(result.posterior["x"], stats.truncnorm(-0.4, 99, 0.02, 0.05).cdf)[0] < 0.06


def test_other_parameters_keep_their_uncertainty():
    both = gp.MultivariateNormal(["x", "y"], [[1, 0.1], [0.1, 0.04]])
    model = survival_model(gp.Fixed(lambda x, y: 10 + x + y), {"x": 0, "y": 0}).with_uncertainty(
        both
    )
    targets = pd.DataFrame({"value": [11.0], "se": [0.05]}, ["mean"])
    result = gp.calibrate(
        model, targets, lambda c: [c["dead"].mean()], {"x": stats.norm()}, "optimize", 2000, seed=1
    )
    spreads = result.model.simulate(20_000, seed=1).draws.std()
    assert_allclose(spreads[["x", "y"]], [0.05, 0.2], rtol=0.08)
