"""Diagrams are judged by the geometry of what matplotlib draws."""

import io
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import FancyBboxPatch, Polygon

import gemspy as gp

RATE = gp.Exponential(1)


def model_of(states, pairs):
    return gp.Model(states, [gp.Transition(a, b, RATE) for a, b in pairs])


def tangle(seed, states, moves):
    pairs = np.random.default_rng(seed).integers(1, states + 1, (moves, 2)).tolist()
    return model_of(states, pairs)


MODELS = {
    "cancer": lambda: gp.models.cancer(lesions=True),
    "stroke": gp.models.stroke_diabetes,
    "cycles": lambda: gp.models.sick_sicker(cycles=True),
    "chain": lambda: model_of(20, [(k, k + 1) for k in range(1, 20)]),
    "ring": lambda: model_of(14, [(k, k % 14 + 1) for k in range(1, 15)] + [(3, 3), (9, 9)]),
    "long names": lambda: model_of(
        ["W" * 30, "a name of many words " * 3], [(1, 1), (1, 2), (2, 1)]
    ),
    "tangle": lambda: tangle(1, 20, 30),
    "no moves": lambda: gp.Model(3),
}


def parts(ax):
    boxes = [p for p in ax.patches if isinstance(p, FancyBboxPatch)]
    drawn = [p for p in ax.patches if isinstance(p, Polygon)]
    return boxes, [p for p in drawn if not p.get_closed()], [p for p in drawn if p.get_closed()]


def check_clear(ax):
    ax.figure.canvas.draw()
    boxes, lines, _ = parts(ax)
    frames = [box.get_window_extent() for box in boxes]
    texts = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for group in (frames, texts) for a, b in combinations(group, 2))
    paths = [line.get_path().transformed(ax.transData) for line in lines]
    for frame in frames:
        assert not any(path.intersects_bbox(frame.padded(-1), filled=False) for path in paths)
    for text in texts:
        homes = [frame for frame in frames if frame.overlaps(text)]
        assert all(home.contains(*corner) for home in homes for corner in text.corners())
        # Only a label's own lines pass it, and those end at its middle.
        for path in paths:
            if path.intersects_bbox(text.padded(-1), filled=False):
                assert any(text.contains(*path.vertices[end]) for end in (0, -1))


@pytest.mark.parametrize("name", MODELS)
def test_arrows_miss_boxes_and_labels_miss_each_other(name):
    check_clear(MODELS[name]().plot())


def test_it_stays_clear_in_small_axes_that_are_resized():
    figure, ax = plt.subplots(figsize=(9, 9), dpi=200)
    gp.models.cancer().plot(ax=ax)
    figure.set_size_inches(4, 3)
    check_clear(ax)
    figure.savefig(io.BytesIO(), format="svg")


@pytest.mark.parametrize("model", [MODELS["ring"](), tangle(2, 7, 12)])
def test_each_arrow_joins_its_own_states(model):
    ax = model.plot(labels=False)
    boxes, lines, heads = parts(ax)

    def state_at(point):
        near = [box.get_bbox().padded(0.1).contains(*point) for box in boxes]
        return ax.texts[near.index(True)].get_text()

    found, source = [], None
    for line in (line.get_xy() for line in lines):
        source = source or state_at(line[0])
        if any(np.hypot(*(head.get_xy()[0] - line[-1])) < 0.07 for head in heads):
            found.append((source, state_at(line[-1])))
            source = None
    wanted = [(f"State {move.source}", f"State {move.target}") for move in model.transitions]
    assert sorted(found) == sorted(wanted)


def test_a_transition_with_many_sources_is_drawn_once():
    for model in (gp.models.cancer(), gp.models.simple_person()):
        ax = model.plot()
        texts = [text.get_text() for text in ax.texts]
        assert len(parts(ax)[2]) == len(model.transitions)
        assert texts.count("other causes") == 1
        assert set(model.states) <= set(texts)
    assert "Weibull\n(3, 90)" in texts
    most = model_of(7, [([1, 2, 3, 4, 6], 7), (5, 6)])
    assert "any non-absorbing state but State 5" in [
        text.get_text().replace("\n", " ") for text in most.plot().texts
    ]


def test_a_chain_reads_from_left_to_right_with_its_probabilities():
    ax = gp.discrete_model(3, [[0.7, 0.2, 0.1], [0, 0.6, 0.4], [0, 0, 1]]).plot()
    where = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert where["State 1"] < where["0.2"] < where["State 2"] < where["0.4"] < where["State 3"]
