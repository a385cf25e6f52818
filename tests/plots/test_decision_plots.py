from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import gemspy as gp
from gemspy._plots.economics import OutcomeLabels, plot_frontier, plot_tornado


def tornado(low, base, high):
    row = {"low": 1, "high": 2, "at_low": low, "at_high": high, "base": base}
    return plot_tornado(pd.DataFrame([row], ["p"]), 1000, OutcomeLabels.of("cost", "qaly"), None)


@pytest.mark.parametrize(
    ("benefits", "marked"), [((-6500, -1500, 3700), [-1500, 0]), ((900, 1000, 1100), [1000])]
)
def test_a_tornado_marks_zero_only_if_a_bar_crosses_it(benefits, marked):
    ax = tornado(*benefits)
    assert [line.get_xdata()[0] for line in ax.lines] == marked
    low, high = ax.get_xlim()
    assert np.sum((ax.get_xticks() >= low) & (ax.get_xticks() <= high)) >= 3


@pytest.mark.parametrize("scale", [1, 100, 170])
def test_the_ticks_of_a_tornado_stay_apart(scale):
    ax = tornado(-6500 * scale, -1500 * scale, 3700 * scale)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_the_frontier_runs_through_no_name():
    names = ["no screening", "every 5 years", "every 2 years", "every year"]
    costs, gains = [0, 1000, 1500, 2000], [0, 600, 710, 750]
    table = gp.icer_table(pd.DataFrame({"cost": costs, "qaly": gains}, names))
    ax = plot_frontier(table, ("cost", "qaly"), ("Cost", "QALYs"), None)
    ax.figure.draw_without_rendering()
    path = ax.transData.transform_path(ax.lines[0].get_path())
    assert [text.get_text() for text in ax.texts] == names
    for text in ax.texts:
        assert not path.intersects_bbox(text.get_window_extent(), filled=False)
