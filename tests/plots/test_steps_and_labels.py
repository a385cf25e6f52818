import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from four_people import histories

import gemspy as gp

MATRIX = np.array([[0.7, 0.2, 0.1], [0, 0.6, 0.4], [0, 0, 1]])


def trial(status):
    table = pd.DataFrame({"os_months": [1, 2, 3, 4, 6, 8], "os_status": status, "arm": [*"ababab"]})
    return gp.read_histories(table)


def table_of(ax):
    """The rows of numbers under a plot, by the height at which they are written."""
    rows = {}
    for text in ax.texts:
        rows.setdefault(text.xyann[1], []).append(text.get_text())
    return {name: [*map(int, rest)] for name, *rest in rows.values() if rest}


def test_steps_are_at_the_jumps_whatever_times_were_asked_for():
    curves = trial([1, 0, 1, 0, 1, 0]).transition_probabilities([7, 0])
    ax = curves.plot(ci=True, states=1)
    assert ax.lines[0].get_drawstyle() == "steps-post"
    kaplan_meier = [1, 5 / 6, 5 / 8, 5 / 16, 5 / 16]
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [[0, 1, 3, 6, 7], kaplan_meier])
    edges = np.diff(ax.collections[0].get_paths()[0].vertices, axis=0)
    assert not edges.prod(axis=1).any()
    assert ax.get_xlabel() == "Time (months)"
    # A pickle holds nobody's history.
    copy = pickle.loads(pickle.dumps(curves))
    assert copy.plot().lines[0].get_xdata().tolist() == [0, 7]
    assert copy.unit == "months"


def test_steps_without_censoring_and_after_a_landmark():
    line = histories().transition_probabilities([0, 10]).plot().lines[1]
    np.testing.assert_allclose(line.get_xdata(), [0, 1, 2, 3, 4, 5, 10])
    np.testing.assert_allclose(line.get_ydata() * 4, [1, 2, 2, 1, 2, 1, 1])
    ax = histories().cumulative_incidence([2, 10], start=2, given="ill").plot(at_risk=True)
    np.testing.assert_allclose(
        ax.lines[0].get_xydata().T, [[2, 3, 4, 5, 10], [0, 0.5, 0.5, 0.5, 0.5]]
    )
    assert table_of(ax)["ill"][:5] == [2, 2, 1, 2, 1]


@pytest.mark.parametrize("status", [[1, 0, 1, 0, 1, 0], [1, 1, 1, 1, 1, 0]])
def test_numbers_at_risk_by_group(status):
    curves = trial(status).transition_probabilities([0, 8], by="arm")
    ax = curves.plot(states=1, kind="lines", at_risk=True)
    ticks = ax.get_xticks()
    assert table_of(ax) == {
        arm: [sum(time >= tick for time in times) for tick in ticks]
        for arm, times in {"a": [1, 3, 6], "b": [2, 4, 8]}.items()
    }


def test_simulated_curves_are_lines_without_numbers_at_risk():
    curves = gp.models.illness_death().simulate(50, to=5, seed=1).transition_probabilities([0, 5])
    assert curves.plot().lines[0].get_drawstyle() == "default"
    with pytest.raises(gp.GemspyError, match="observed people"):
        curves.plot(at_risk=True)


def test_discrete_models_step_at_their_moves():
    model = gp.discrete_model(3, MATRIX, cycle=2, moves_at=0.5)
    cohort = model.simulate(4000, to=6, seed=1)
    for curves, error in (
        (model.solve([0, 6]), 1e-9),
        (cohort.transition_probabilities([0, 6]), 0.035),
    ):
        line = curves.plot().lines[0]
        assert line.get_drawstyle() == "steps-post"
        assert line.get_xdata().tolist() == [0, 1, 3, 5, 6]
        np.testing.assert_allclose(line.get_ydata(), 0.7 ** np.array([0, 1, 2, 3, 3]), atol=error)
        assert len(curves.probabilities) == 2


@pytest.mark.parametrize("kind", ["lines", "stacked"])
def test_twenty_states_have_their_own_colours_and_labels(kind):
    model = gp.Model(20, [gp.Transition(k, k + 1, gp.Exponential(1)) for k in range(1, 20)])
    ax = model.simulate(200, to=9, seed=1).transition_probabilities(range(10)).plot(kind=kind)
    ax.figure.set_size_inches(5, 3)
    ax.figure.canvas.draw()
    texts = ax.get_legend().get_texts()
    assert [text.get_text() for text in texts] == model.states
    assert len({text.get_color() for text in texts}) == 20
    frames = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in combinations(frames, 2))
    assert all(ax.figure.bbox.contains(*corner) for one in frames for corner in one.corners())
    ax.get_legend().remove()
    assert ax.get_legend() is None


def test_chosen_colours_hold_for_every_group():
    baseline = {"time": ["early", "late"] * 20}
    cohort = gp.models.illness_death().simulate(40, to=9, seed=1, baseline=baseline)
    curves = cohort.transition_probabilities([0, 9], by="time")
    lines = curves.plot(states="ill", kind="lines", colors={"ill": "red"}).lines
    assert [(line.get_color(), line.get_linestyle()) for line in lines] == [
        ("red", "-"),
        ("red", "--"),
    ]
    with pytest.raises(gp.GemspyError, match="for 'well' it has None"):
        curves.plot(colors={"ill": "red"})
    assert list(curves.to_frame())[:2] == ["time (group)", "time"]
