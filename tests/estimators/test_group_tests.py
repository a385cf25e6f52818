"""The log-rank test and Gray's, against R and cases worked by hand."""

import numpy as np
import public_data
import pytest
import r_answers
from helpers import stays

import gemspy as gp

ROWS = [(1, "a", 0, 1, "b"), (2, "a", 0, 3, "b"), (3, "a", 0, 3, None), (4, "a", 1, 4, "b")]


def small(**columns):
    return gp.Histories(stays(ROWS).assign(**{"arm": list("xxyy"), **columns}))


def test_against_survdiff_and_cuminc():
    table = gp.Histories(public_data.mgus2()).compare_groups("sex")
    for name, row in r_answers.MGUS2_LOGRANK.items():
        assert table.loc[name].to_dict() == pytest.approx(row, rel=1e-6)
    data = public_data.aidssi().dropna(subset="ccr5")
    table = gp.read_histories(data).compare_groups("ccr5", "gray")
    for name, row in r_answers.AIDSSI_GRAY.items():
        assert table.loc[name].to_dict() == pytest.approx(row, rel=2e-3)


@pytest.mark.parametrize("weight", [1.0, 7.0])
def test_late_entry_by_hand(weight):
    """At 1, x is 2 of the 3 at risk; at 3 it is 1 of 3; and at 4 it is gone."""
    row = small(design_weight=weight).compare_groups("arm", clock="forward").loc["a -> b"]
    assert row["statistic"] == pytest.approx((1 / 3 + 2 / 3) ** 2 / (2 / 9 + 2 / 9))


def test_weights_by_hand():
    """Person 3 counts twice, so x is 2 of 4 at time 1, and 1 of 4 at time 3."""
    residuals = np.array([3 / 8, -1 / 8 + 9 / 16, 2 * (1 / 8 + 1 / 16), 1 / 16])
    with pytest.warns(gp.GemspyWarning, match="fewer than 5"):
        table = small(design_weight=[1, 1, 2, 1]).compare_groups("arm", clock="forward")
    assert table["statistic"].item() == pytest.approx((5 / 4) ** 2 / (residuals @ residuals))


def test_recurrent_events_with_equal_follow_up_compare_peoples_counts():
    rng = np.random.default_rng(1)
    counts, rows = rng.poisson(3 * rng.exponential(size=40)), []
    for person, count in enumerate(counts):
        edges = [0, *np.sort(rng.uniform(size=count)), 1]
        rows += [
            (person, "a", *edges[k : k + 2], "a" if k < count else None) for k in range(count + 1)
        ]
    table = stays(rows)
    seen = gp.Histories(table.assign(arm=table["person"] % 2))
    residuals = (np.arange(40) % 2 - 0.5) * (counts - counts.mean())
    result = seen.compare_groups("arm", clock="forward")
    assert result["statistic"].item() == pytest.approx(residuals.sum() ** 2 / (residuals**2).sum())
    assert "clustered" in result.columns.name


def test_a_group_that_is_never_at_risk_adds_no_degree_of_freedom():
    table = stays([*ROWS, (5, "a", 0, 0.5, None)]).assign(arm=list("xxyyz"))
    row = gp.Histories(table).compare_groups("arm", clock="forward").loc["a -> b"]
    assert (row["statistic"], row["df"]) == pytest.approx((9 / 4, 1))
    with pytest.warns(gp.GemspyWarning, match="cannot tell"):
        assert (
            gp.Histories(table.assign(arm=list("xxxxz")))
            .compare_groups("arm", clock="forward")["p"]
            .item()
            == 1
        )


@pytest.mark.parametrize(
    ("columns", "test", "words"),
    [
        ({}, "gray", "late entry"),
        ({"entry": 0, "design_weight": [1, 2, 1, 1]}, "gray", "design weights"),
        ({}, "wilcoxon", "logrank"),
        ({"arm": "x"}, "logrank", "only one group"),
        ({"arm": ["x", None, "y", "y"]}, "logrank", "missing value"),
    ],
)
def test_refusals(columns, test, words):
    with pytest.raises(gp.GemspyError, match=words):
        small(**columns).compare_groups("arm", test, clock="forward")
