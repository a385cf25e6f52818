import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import gemspy as gp

COHORT = gp.models.illness_death(recovery=0.2).simulate(500, to=20, seed=1)
CURVES = COHORT.transition_probabilities([10, 0, 5, 20])


def test_lines_show_the_estimates_and_the_band():
    _, given = plt.subplots()
    ax = CURVES.plot(ci=True, states=[2, "dead"], ax=given)
    assert ax is given
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), CURVES.probabilities["ill"].sort_index())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["ill", "dead"]
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == CURVES.upper["dead"].max()
    assert not CURVES.plot().collections


def test_panels_and_stacks():
    assert [ax.get_title() for ax in CURVES.plot(kind="panels")] == CURVES.states
    areas = CURVES.plot(kind="stacked").collections
    assert areas[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(1)
    with pytest.raises(gp.GemspyError, match="3 axes"):
        CURVES.plot(kind="panels", ax=plt.gca())
    with pytest.raises(gp.GemspyError, match="do not add up"):
        COHORT.cumulative_incidence([1, 2]).plot(kind="stacked")
    with pytest.raises(gp.GemspyError, match="Did you mean 'stacked'"):
        CURVES.plot(kind="stack")


def test_timelines_show_each_stay():
    stays = COHORT.stays[COHORT.stays["person"].isin([3, 8])]
    widths = [bar.get_width() for bar in COHORT.plot([8, 3]).patches]
    assert sorted(widths) == pytest.approx(sorted(stays["exit"] - stays["entry"]))


def test_names_stay_text_and_settings_stay_put(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    before = dict(matplotlib.rcParams)
    names = [r"$\oops{$", "_hidden"]
    model = gp.Model(names, [gp.Transition(*names, gp.Exponential(1), name=r"$\bad$")])
    cohort = model.simulate(9, to=2, seed=1)
    curves = cohort.transition_probabilities([0, 1])
    for ax in (
        model.plot(),
        cohort.plot(),
        curves.plot(kind="stacked"),
        curves.plot(True, kind="panels")[0],
    ):
        ax.figure.canvas.draw()
    assert [t.get_text() for t in curves.plot().get_legend().get_texts()] == [
        r"\$\oops{\$",
        "_hidden",
    ]
    assert dict(matplotlib.rcParams) == before
