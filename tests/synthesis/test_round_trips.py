"""From a known model to a table, to a synthetic table, and back to the model's own solution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gemspy as gp

N = 3000
#: Four standard errors of a share, which has the noise of the real cohort and of the synthetic one.
TOLERANCE = 4 * 0.5 * np.sqrt(1 / N + 1 / (4 * N)) * 1.2
LOSS = gp.study.dropout(stats.uniform(4, 12))


def through_synthesizer(histories, layout):
    synthesizer = gp.Synthesizer(histories.to_frame(layout), layout=layout)
    return gp.read_histories(synthesizer.sample(4 * N, seed=1), codebook=synthesizer.codebook)


def assert_curves(histories, truth, times=(2, 5, 8), **solving):
    found = histories.transition_probabilities(times).probabilities
    exact = truth.solve(times, **solving).probabilities
    np.testing.assert_allclose(found[list(exact)], exact, atol=TOLERANCE)


@pytest.mark.parametrize("layout", ["stays", "long", "survival", "changes"])
def test_a_model_with_recovery(layout):
    truth = gp.models.illness_death(recovery=0.3)
    observed = truth.simulate(N, to=10, seed=1).observe(LOSS)
    assert_curves(through_synthesizer(observed, layout), truth)


@pytest.mark.parametrize("layout", ["competing", "wide", "entry_times"])
def test_competing_causes(layout):
    laws = {
        "cancer": gp.Weibull(2, 9),
        "heart": gp.Gompertz(0.2, 0.02),
        "other": gp.Weibull(0.6, 90),
    }
    truth = gp.Model(["alive", *laws], [gp.Transition("alive", *one) for one in laws.items()])
    observed = truth.simulate(N, to=10, seed=2).observe(LOSS)
    assert_curves(through_synthesizer(observed, layout), truth)


def test_late_entry_on_the_scale_of_age():
    rng = np.random.default_rng(3)
    entry = rng.uniform(50, 75, N).round(1)
    death = np.log(np.exp(0.1 * entry) + rng.exponential(size=N) * 0.1 / 3e-5) / 0.1
    real = pd.DataFrame({"entry": entry, "time": np.minimum(death, entry + 10).round(3)})
    real["status"] = 1 * (death < entry + 10)
    synthesizer = gp.Synthesizer(real)
    made = synthesizer.sample(4 * N, seed=1)
    assert np.isclose((made["time"] - made["entry"])[made["status"] == 0], 10).mean() > 0.99
    alive = (
        gp.read_histories(made).transition_probabilities([75], start=60).probabilities.iloc[0, 0]
    )
    assert alive == pytest.approx(np.exp(-3e-4 * (np.exp(7.5) - np.exp(6))), abs=1.5 * TOLERANCE)


def test_a_curved_effect_and_the_time_of_entry_to_a_state():
    onset = gp.Exponential(lambda bl: 0.08 * np.exp(0.5 * bl["x"] ** 2))
    death = gp.Exponential(lambda history: 0.9 if history.entry("ill") < 2 else 0.15)
    truth = gp.Model(
        ["well", "ill", "dead"],
        [gp.Transition("well", "ill", onset), gp.Transition("ill", "dead", death)],
    )
    x = np.random.default_rng(4).uniform(-2, 2, N)
    made = through_synthesizer(truth.simulate(N, to=10, seed=4, baseline={"x": x}), "wide")
    stays = made.stays.join(made.baseline, on="person")

    def rate(rows):
        return rows["next"].count() / (rows["exit"] - rows["entry"]).sum()

    well, ill = (stays[stays["state"] == state] for state in ("well", "ill"))
    assert rate(well[well["x"].abs() < 0.4]) == pytest.approx(0.082, rel=0.2)
    assert rate(well[well["x"].abs() > 1.7]) == pytest.approx(0.445, rel=0.2)
    assert rate(ill[ill["entry"] < 1]) == pytest.approx(0.9, rel=0.25)
    assert rate(ill[ill["entry"] > 4]) == pytest.approx(0.15, rel=0.3)


def test_whole_years_with_ties_keep_the_share_censored():
    rng = np.random.default_rng(5)
    death, lost = rng.geometric(0.5, N), rng.geometric(0.25, N)
    real = pd.DataFrame({"time": np.minimum(death, lost), "status": 1 * (death <= lost)})
    exact = 0.5 * 0.25 / (1 - 0.5 * 0.75)
    made = gp.Synthesizer(real).sample(4 * N, seed=1)
    assert 1 - made["status"].mean() == pytest.approx(exact, abs=TOLERANCE)
    assert np.mean(made["time"] == 1) == pytest.approx(1 - 0.5 * 0.75, abs=TOLERANCE)
    resampled = gp.fit(gp.read_histories(real), "cox").synthesize(4 * N, seed=1)
    assert resampled.stays["next"].isna().mean() == pytest.approx(exact, abs=TOLERANCE)


def test_a_closing_date_and_loss_that_depends_on_a_covariate():
    rng = np.random.default_rng(6)
    moved = rng.choice(["no", "yes"], N)
    first = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(0, 2000, N), "D")
    to_close = (pd.Timestamp("2017-12-31") - first).days.to_numpy()
    lost = np.ceil(rng.exponential(np.where(moved == "yes", 1500, 30_000)))
    death = np.ceil(rng.exponential(3000, N))
    days = np.minimum.reduce([to_close, lost, death])
    real = pd.DataFrame({"entry_date": first, "exit_date": first + pd.to_timedelta(days, "D")})
    real = real.assign(status=1 * (death == days), moved=moved)
    made = gp.Synthesizer(real).sample(4 * N, seed=1)

    def share_closed(table):
        return (table["exit_date"] == "2017-12-31").groupby(table["moved"]).mean()

    assert made["exit_date"].max() == pd.Timestamp("2017-12-31")
    np.testing.assert_allclose(share_closed(made), share_closed(real), atol=TOLERANCE)


def test_the_model_can_be_intervened_on_with_its_own_population():
    rng = np.random.default_rng(7)
    real = pd.DataFrame({"time": rng.exponential(5, N), "status": 1, "z": rng.normal(size=N)})
    model = gp.Synthesizer(real).model
    halved = model.intervene(hazard_ratios={tuple(model.states): 0.5}).simulate(N, to=4, seed=1)
    assert list(halved.baseline) == ["z"]
    assert halved.stays["next"].isna().mean() == pytest.approx(np.exp(-0.4), abs=1.5 * TOLERANCE)


def test_a_fit_with_staggered_entry_keeps_its_closing_date_and_says_what_it_copies():
    rng = np.random.default_rng(8)
    entry = rng.uniform(0, 6, N)
    death = entry + rng.exponential(5, N)
    real = {"entry": entry, "time": np.minimum(death, 6), "status": 1 * (death < 6)}
    made = gp.fit(gp.read_histories(real), "exponential", "forward").synthesize(4 * N, seed=1)
    exact = 1 - 5 / 6 * (1 - np.exp(-6 / 5))
    assert made.stays["next"].notna().mean() == pytest.approx(exact, abs=TOLERANCE)
    assert "gp.Synthesizer" in repr(made)


def test_a_fit_that_misses_the_curves_says_so():
    plateau = gp.Model(2, [gp.Transition(1, 2, gp.Cure(0.6, gp.Weibull(3, 1)))])
    fitted = gp.fit(plateau.simulate(N, to=10, seed=1), "exponential")
    with pytest.warns(gp.GemspyWarning, match="far from the data"):
        fitted.synthesize(seed=1)


def test_what_happens_once_in_either_order_happens_once():
    rng = np.random.default_rng(9)
    a, b, end = rng.exponential(3, (3, 600)).round(3) + 0.001
    real = {"a_time": np.minimum(a, end), "a_status": 1 * (a < end), "dead_time": end}
    real |= {"b_time": np.minimum(b, end), "b_status": 1 * (b < end), "dead_status": [1] * 600}
    events = {state: (f"{state}_time", f"{state}_status") for state in ("a", "b", "dead")}
    assert len(gp.Synthesizer(real, events=events).sample(3000, seed=1)) == 3000
    fitted = gp.fit(gp.read_histories(real, events=events), "exponential")
    stays = fitted.synthesize(300, seed=1).stays
    assert not stays.duplicated(["person", "state"]).any()
