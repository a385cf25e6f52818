"""Each subgroup has a decision of its own."""

import numpy as np
import pandas as pd
import pytest
from helpers import survival_model
from scipy import stats

import gemspy as gp
from gemspy import Rewards

TABLE = pd.DataFrame(
    {
        "sex": list("fmfm"),
        "strategy": ["old", "old", "new", "new"],
        "cost": [0, 500, 1000, 4500],
        "qaly": [10, 8, 11, 8.5],
    }
)
OTHER = TABLE.rename(columns={"strategy": "drug"})


@pytest.mark.parametrize(
    ("table", "by"),
    [
        (TABLE, None),
        (TABLE.set_index("strategy"), None),
        (TABLE.set_index("sex"), None),
        (TABLE.set_index(["strategy", "sex"]), None),
        (TABLE.set_index(["sex", "strategy"]), None),
        (TABLE.assign(sex=[0, 1, 0, 1], source="trial"), None),
        (OTHER.set_index("drug"), None),
        (OTHER, "sex"),
        (OTHER.set_index(["drug", "sex"]), ["sex"]),
    ],
)
def test_icers_within_subgroups(table, by):
    np.testing.assert_array_equal(gp.icer_table(table, by=by)["icer"], [np.nan, 1000, np.nan, 8000])


@pytest.mark.parametrize(
    "table", [OTHER, OTHER.set_index(["sex", "drug"]), TABLE.set_axis(list("abcd"))]
)
def test_labels_that_may_be_subgroups_are_pointed_out(table):
    with pytest.warns(gp.GemspyWarning, match="'sex', .* may tell subgroups"):
        pooled = gp.icer_table(table)
    pd.testing.assert_frame_equal(pooled, gp.icer_table(table, by=[]))
    assert pooled["icer"].dropna().tolist() == [1000]


def test_subgroups_that_cannot_be_told_are_asked_for():
    with pytest.raises(gp.GemspyError, match="by="):
        gp.icer_table(TABLE.assign(age=[50, 60, 60, 50]))
    with pytest.raises(gp.GemspyError, match="Did you mean 'sex'"):
        gp.icer_table(TABLE, by="sx")


MODEL = survival_model(gp.Fixed(1), None, {"price": stats.uniform(1000, 2000)})
ARMS = {"old": MODEL, "new": MODEL}
PEOPLE = {"seed": 1, "to": 2, "draws": 100, "baseline": {"gain": np.arange(6000) % 2 * 2 + 1}}


def outcomes_of(comparison):
    return comparison.outcomes(
        by="gain",
        spend={"old": Rewards(), "new": Rewards({"alive": "price"})},
        years={"old": Rewards(), "new": Rewards({"alive": lambda bl: bl["gain"]})},
    )


@pytest.mark.parametrize("kept", [True, False])
def test_all_that_follows_from_outcomes_is_by_subgroup(kept):
    if kept:
        outcomes = outcomes_of(gp.compare(ARMS, 6000, **PEOPLE))
    else:
        outcomes = gp.summarize_comparison(ARMS, 6000, reports={"o": outcomes_of}, **PEOPLE)["o"]
    names, draws = {"cost": "spend", "effect": "years"}, outcomes.per_draw
    price = draws.query("gain == 1 and scenario == 'new'")["price"]
    icers = outcomes.icer_table(**names)["icer"].dropna().to_dict()
    assert icers == pytest.approx({(1, "new"): price.mean(), (3, "new"): price.mean() / 3}, 0.02)
    assert outcomes.acceptability(1500, **names)["new"].tolist() == [(price < 1500).mean(), 1]
    assert outcomes.acceptability_frontier(1500, **names)["scenario"].tolist() == ["old", "new"]
    evpi = outcomes.evpi(1500, **names)["estimate"].tolist()
    assert evpi == pytest.approx([(1500 - price).clip(0).mean(), 0])
    bars = outcomes.tornado(1500, {"price": (1000, 3000)}, **names)
    assert bars["at_low"].to_dict() == {(1, "price"): 500, (3, "price"): 3500}
    assert outcomes.breakdown().loc[(3, "new", "years", "alive"), "estimate"] == 3
    for kind in ("plane", "frontier", "acceptability", "evpi")[:: 1 if kept else 4]:
        axes = outcomes.plot(kind, 1500, **names)
        assert [ax.get_title() for ax in axes] == ["gain: 1", "gain: 3"]


def test_curves_by_subgroup():
    arms = {k: survival_model(gp.Fixed(lambda bl, k=k: k * bl["years"])) for k in (1, 2)}
    people = {"to": 9, "baseline": {"years": [1, 4]}}
    for curves in (
        gp.compare(arms, 2, **people).cumulative_incidence([1.5, 5], by="years"),
        gp.summarize_comparison(arms, 2, times=[1.5, 5], by="years", **people).cumulative_incidence,
    ):
        dead = {key: one.probabilities["dead"].tolist() for key, one in curves.items()}
        assert dead == {(1, 1): [1, 1], (1, 4): [0, 1], (2, 1): [0, 1], (2, 4): [0, 0]}


def test_screening_by_subgroup():
    yearly = gp.Screening(gp.ScreeningTest(0.9), start=50, stop=70, every=1)
    arms = {"none": gp.models.cancer(), "yearly": yearly}
    comparison = gp.compare(arms, 1000, seed=1, baseline={"half": np.arange(1000) % 2})
    row, halves = ("yearly", "eligible_fraction"), comparison.screening(by="half")
    shares = [halves[half].summary.loc[row, "estimate"] for half in (0, 1)]
    assert shares[0] != shares[1]
    assert np.mean(shares) == pytest.approx(comparison.screening().summary.loc[row, "estimate"])
