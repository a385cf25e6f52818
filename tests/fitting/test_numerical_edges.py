"""A fit gives a true maximum with its true curvature, or says why it cannot."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

import gemspy as gp
from gemspy._fitting.newton import LikelihoodDerivatives, maximise


def trial(times, status=1):
    return gp.read_histories({"time": times, "status": np.ones(len(times), int) * status})


def plateau(seed):
    """Sixty patients, of whom about half never have the event, and none at first."""
    rng = np.random.default_rng(seed)
    onset = 0.8 + rng.lognormal(1, 0.9, 60)
    onset[rng.random(60) < 0.55] = np.inf
    end = rng.uniform(3, 40, 60)
    return np.minimum(onset, end).round(2), onset <= end


def log_density(w, q):
    """That of the standardised log time in Prentice's generalized gamma."""
    k = q**-2
    return np.log(abs(q)) + k * (np.log(k) + q * w - np.exp(q * w)) - special.gammaln(k)


def survival(t, mu, sigma, q):
    w = (np.log(t) - mu) / sigma
    return integrate.quad(lambda v: np.exp(log_density(v, q)), w, np.inf)[0]


def log_likelihood(times, is_event, mu, sigma, q):
    seen = times[is_event]
    of_events = log_density((np.log(seen) - mu) / sigma, q) - np.log(sigma * seen)
    return of_events.sum() + sum(np.log(survival(t, mu, sigma, q)) for t in times[~is_event])


@pytest.mark.long
def test_a_generalized_gamma_fit_of_a_plateau_is_a_maximum_or_blames_q():
    refusals = []
    for seed in range(30):
        times, is_event = plateau(seed)
        try:
            fitted = gp.fit(trial(times, is_event), "generalized_gamma")
        except gp.GemspyError as error:
            refusals.append(str(error))
            continue
        estimates, errors = fitted.estimates[["estimate", "se"]].to_numpy().T
        alive = fitted.model.solve([60]).probabilities.iloc[0, 0]
        assert alive == pytest.approx(survival(60, *estimates), abs=1e-6)
        assert errors[2] > 0.2 * abs(estimates[2])
        top = log_likelihood(times, is_event, *estimates)
        for step in (*np.diag(errors / 100), *np.diag(-errors / 100)):
            assert log_likelihood(times, is_event, *(estimates + step)) < top
    assert 0 < len(refusals) < 20
    assert all("do not identify 'q'" in text and "plateau" in text for text in refusals)


@pytest.mark.parametrize("sdlog", [1e-5, 3e-4, 12])
def test_a_lognormal_fit_has_its_closed_form_however_narrow_or_wide(sdlog):
    log_times = np.random.default_rng(1).normal(4, sdlog, 200)
    table = gp.fit(trial(np.exp(log_times)), "lognormal").estimates
    sd = log_times.std()
    assert table["estimate"].tolist() == pytest.approx([log_times.mean(), sd], abs=1e-4 * sd)
    assert table["se"].tolist() == pytest.approx(sd / np.sqrt([200, 400]), rel=1e-3)


@pytest.mark.parametrize("true_shape", [3000, 1e5])
def test_a_steep_weibull_fit_has_the_errors_of_its_exact_information(true_shape):
    times = 100 * np.random.default_rng(1).weibull(true_shape, 200)
    x = np.log(times / 100)
    shape = optimize.brentq(lambda k: special.softmax(k * x) @ x - 1 / k - x.mean(), 1, 1e6)
    z = shape * x - np.log(np.exp(shape * x).mean())
    cross = -shape * (z @ np.exp(z))
    information = [[200 + z**2 @ np.exp(z), cross], [cross, 200 * shape**2]]
    table = gp.fit(trial(times), "weibull").estimates
    assert table["estimate"].iloc[0] == pytest.approx(shape, rel=1e-4)
    errors_of_logs = np.sqrt(np.diag(np.linalg.inv(information)))
    np.testing.assert_allclose(table["se"] / table["estimate"], errors_of_logs, rtol=1e-3)


def test_a_gompertz_rate_that_underflows_is_named_as_the_cause():
    times = 2000 + np.random.default_rng(1).weibull(3, 100)
    with pytest.raises(gp.GemspyError, match="rate at time 0 is too small.*later origin"):
        gp.fit(trial(times), "gompertz")


def test_a_search_that_rests_against_an_edge_has_not_converged():
    def rises_to_a_cliff(x):
        return float(x[0] - 1e6 * (x[0] > 1))

    def differences(x):
        below, at, above = (rises_to_a_cliff(x + step) for step in (-2e-4, 0, 2e-4))
        # Next to the cliff, these are the derivatives of a very sharp peak.
        return LikelihoodDerivatives(np.array([1.0]), np.array([[(2 * at - below - above) / 4e-8]]))

    assert not maximise(rises_to_a_cliff, differences, [np.array([0.9999])]).converged
