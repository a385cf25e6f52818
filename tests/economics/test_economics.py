import numpy as np
import pandas as pd
import pytest
from helpers import assert_estimates, survival_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import gemspy as gp
from gemspy import Rewards
from gemspy import Transition as Move

#: Ill at 2, dead at 7, aged 60 at the start; x counts the years.
LIFE = gp.Model(
    ["well", "ill", "dead"],
    [
        Move("well", "ill", gp.Fixed(2), name="onset", action=lambda: {"x": 10}),
        Move("ill", "dead", gp.Fixed(5)),
    ],
    {"price": 3},
    events=[
        gp.Event(
            "birthday", ["well", "ill"], gp.Every(1, 0.5), lambda status: {"x": status["x"] + 1}
        )
    ],
    variables={"x": 0},
).simulate(2, to=9, seed=1, baseline={"age": 60, "weight": 2})


def flow(rate, low, high):
    points = [p for p in np.arange(0, 9, 0.5) if low < p < high]
    return integrate.quad(lambda t: rate(t) * 1.05**-t, low, high, points=points)[0]


@pytest.mark.parametrize(
    ("rewards", "exact"),
    [
        (Rewards({"well": 2, "ill": "price"}), flow(lambda t: 2, 0, 2) + flow(lambda t: 3, 2, 7)),
        (Rewards({"dead": lambda bl, price: bl["weight"] * price}), flow(lambda t: 6, 7, 9)),
        (
            Rewards({"ill": lambda t: np.where(t < 1, 9, -t)}),
            flow(lambda t: 9 if t < 3 else 2 - t, 2, 7),
        ),
        (Rewards({"ill": lambda age: np.floor(age)}), flow(lambda t: 60 + np.floor(t), 2, 7)),
        (
            Rewards({"ill": lambda time, history: time * history.entry("ill")}),
            flow(lambda t: 2 * t, 2, 7),
        ),
        (Rewards({"ill": "x"}), flow(lambda t: 10 + np.floor(t - 1.5), 2, 7)),
        (
            Rewards({"ill": lambda status, t: status["x"] * t}),
            flow(lambda t: (10 + np.floor(t - 1.5)) * (t - 2), 2, 7),
        ),
        (Rewards(on_transition={("ill", "dead"): lambda t, age: t + age}), 72 * 1.05**-7),
        (Rewards(on_transition={(1, 2): lambda status: status["x"]}), 2 * 1.05**-2),
        (Rewards(on_event={"onset": 4, "ill -> dead": 1}), 4 * 1.05**-2 + 1.05**-7),
        (Rewards(on_event={"birthday": "price"}), 3 * np.sum(1.05 ** -np.arange(0.5, 7))),
        (Rewards({"ill": 1}, cycle=2), 2 * 1.05**-2 + 2 * 1.05**-4 + 1.05**-6),
        (Rewards({"ill": lambda t: 1 + 0 * t}, cycle=2), 2 * 1.05**-2 + 2 * 1.05**-4 + 1.05**-6),
    ],
)
def test_one_life_by_quadrature(rewards, exact):
    outcomes = LIFE.outcomes(value=rewards, discount=0.05)
    np.testing.assert_allclose(outcomes.per_person["value"], exact, rtol=1e-7)
    assert outcomes.breakdown([0, 2, 4.2, 9])["estimate"].sum() == pytest.approx(exact, rel=1e-7)


def test_breakdown_and_a_rate_for_each_outcome():
    rewards = Rewards({"well": 1, "ill": 2}, {("well", "ill"): 100})
    outcomes = LIFE.outcomes(a=rewards, b=rewards, discount={"a": 0, "b": 0.05})
    assert outcomes.summary["estimate"]["a"] == 112 > outcomes.summary["estimate"]["b"]
    assert outcomes.breakdown().loc["a", "estimate"].to_dict() == {
        "well": 2,
        "ill": 10,
        "well -> ill": 100,
    }
    assert outcomes.breakdown([0, 2, 9])["estimate"].tolist()[:6] == [2, 0, 0, 10, 0, 100]
    assert "b 5.00%" in repr(outcomes)


def test_a_sum_paid_at_death():
    cohort = survival_model(gp.Exponential(0.1)).simulate(200_000, to=10, seed=1)
    outcomes = cohort.outcomes(cost=Rewards(on_transition={("alive", "dead"): 1000}), discount=0.03)
    assert_estimates(outcomes.summary, 560.5664)


def test_rewards_without_a_horizon():
    cohort = survival_model(gp.Cure(0.5, gp.Fixed(1))).simulate(99, seed=1)
    totals = cohort.outcomes(years=Rewards({"alive": 1}), discount=0.25).per_person["years"]
    np.testing.assert_allclose(np.unique(totals), np.array([0.2, 1]) / np.log(1.25))
    with pytest.raises(gp.GemspyError, match="infinite"):
        cohort.outcomes(years=Rewards({"alive": 1}))
    mortal = survival_model(gp.Fixed(2)).simulate(3)
    assert mortal.outcomes(years=Rewards({"alive": 1, "dead": 0})).summary["estimate"].tolist() == [
        2
    ]


@pytest.mark.parametrize(
    ("cycles", "exact"),
    [
        (False, [91_690.38, 14.195519, 170_438.10, 14.692441]),
        (True, [75_976.15, 15.838848, 141_623.03, 16.400406]),
    ],
)
def test_sick_sicker(cycles, exact):
    arms = {
        name: gp.models.sick_sicker(name == "treated", cycles=cycles)
        for name in ("usual", "treated")
    }
    outcomes = gp.compare(arms, 200_000, to=31, seed=1).outcomes(discount=0.03)
    assert_estimates(outcomes.summary, exact)
    assert_estimates(outcomes.differences, np.subtract(exact[2:], exact[:2]))
    assert outcomes.icer_table()["icer"]["treated"] == pytest.approx(
        (exact[2] - exact[0]) / (exact[3] - exact[1]), rel=0.01
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost": Rewards({"il": 1})}, "Unknown state 'il' in per_time of the outcome 'cost'"),
        ({"cost": Rewards(on_event={"birthdy": 1})}, "Did you mean 'birthday'"),
        ({"cost": Rewards({"ill": "prise"})}, "Did you mean 'price'"),
        (
            {"cost": Rewards({"ill": lambda t: np.log(3 - t)})},
            "per_time reward for 'ill' .* finite",
        ),
        ({"cost": {"ill": 1}}, "gp.Rewards"),
        ({"cost": Rewards(), "discount": 3}, "such as 0.03"),
        ({"cost": Rewards(), "discount": {"cots": 0.03}}, "Did you mean 'cost'"),
        ({}, "Name the outcomes"),
    ],
)
def test_bad_outcomes(options, words):
    with pytest.raises(gp.GemspyError, match=words):
        LIFE.outcomes(**options)


def test_icer_table_by_hand():
    frame = pd.DataFrame(
        {"cost": [900, 0, 500, 400, 1000, 1000], "qaly": [1, 0, 2, 1, 3, 3]}, index=list("abcdef")
    )
    table = gp.icer_table(frame)
    assert table["status"].to_dict() == {
        "b": "frontier",
        "d": "extended dominated",
        "c": "frontier",
        "a": "dominated",
        "e": "frontier",
        "f": "dominated",
    }
    assert table["icer"].dropna().to_dict() == {"c": 250, "e": 500}
    assert table.loc["c", ["incremental_cost", "incremental_qaly"]].tolist() == [500, 2]
    with pytest.raises(gp.GemspyError, match="'a' is missing"):
        gp.icer_table(frame.replace(900, np.nan))


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 9)), min_size=1, max_size=8))
def test_the_frontier_holds_the_best_strategy_at_any_price(points):
    table = gp.icer_table(pd.DataFrame(points, columns=["cost", "qaly"]))
    frontier = table[table["status"] == "frontier"]
    assert frontier["icer"].dropna().is_monotonic_increasing
    for wtp in (0, 0.3, 1, 2.5, 99):
        assert (wtp * frontier["qaly"] - frontier["cost"]).max() == (
            wtp * table["qaly"] - table["cost"]
        ).max()


@pytest.fixture(scope="module")
def decision():
    """A year of life. The drug costs c and gives g QALYs."""
    model = survival_model(
        gp.Fixed(1), None, {"c": stats.norm(1000, 300), "g": stats.uniform(0, 0.2)}
    )
    comparison = gp.compare({"none": model, "drug": model}, 800, seed=1, draws=400)
    cost, qaly = ({"none": Rewards(), "drug": Rewards({"alive": name})} for name in "cg")
    return comparison.outcomes(cost=cost, qaly=qaly), comparison["drug"].draws


def test_results_over_draws(decision):
    outcomes, draws = decision
    benefit = 12_000 * draws["g"] - draws["c"]
    tidy = outcomes.per_draw.query("scenario == 'drug'")
    np.testing.assert_allclose(tidy[["cost", "qaly"]], tidy[["c", "g"]])
    row = outcomes.net_benefit(12_000, incremental=True).iloc[0]
    assert row.iloc[:4].tolist() == pytest.approx(
        [benefit.mean(), benefit.std(), *benefit.quantile([0.025, 0.975])]
    )
    assert outcomes.acceptability([0, 12_000])["drug"].tolist() == pytest.approx(
        [(draws["c"] < 0).mean(), (benefit > 0).mean()]
    )
    assert outcomes.evpi(12_000)["estimate"].iloc[0] == pytest.approx(
        benefit.clip(0).mean() - max(benefit.mean(), 0)
    )
    tornado = outcomes.tornado(12_000)
    assert list(tornado.index) == ["g", "c"]
    np.testing.assert_allclose(
        tornado.loc["c", ["at_low", "at_high", "base"]],
        [*(1200 - draws["c"].quantile([0.025, 0.975])), 200],
    )


def test_plots_of_a_decision(decision):
    outcomes, draws = decision
    np.testing.assert_allclose(
        outcomes.plot("plane", 12_000).lines[0].get_xydata(), draws[["g", "c"]]
    )
    wtp = [0, 9000, 20_000]
    np.testing.assert_allclose(
        outcomes.plot("acceptability", wtp).lines[1].get_ydata(),
        outcomes.acceptability(wtp)["drug"],
    )
    np.testing.assert_allclose(
        outcomes.plot("evpi", wtp).lines[0].get_ydata(), outcomes.evpi(wtp)["estimate"]
    )
    assert len(outcomes.plot("frontier").lines[0].get_xdata()) == 2
    assert outcomes.plot("tornado", 1000, ranges={"c": (900, 1200)}).patches[
        0
    ].get_width() == pytest.approx(100)


@pytest.mark.parametrize("kind", ["plane", "tornado"])
def test_some_plots_take_one_wtp(decision, kind):
    with pytest.raises(gp.GemspyError, match="takes one number as wtp"):
        decision[0].plot(kind, [1000, 2000])


def test_measures_over_draws_need_draws():
    arms = {"a": gp.models.sick_sicker(), "b": gp.models.sick_sicker(True)}
    with pytest.raises(gp.GemspyError, match="needs parameter draws"):
        gp.compare(arms, 9, to=5, seed=1).outcomes().evpi(1000)
