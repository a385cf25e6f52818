"""Random histories, written through random codebooks with meaningless headers, read back whole."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gemspy as gp

STATES = ["alpha", "beta", "gamma", "omega"]
LAYOUTS = ["stays", "long", "survival", "changes", "wide", "entry_times", "competing"]
TIME_FORMS = [
    {"type": "integer", "unit": "days"},
    {"type": "number", "unit": "years"},
    {"type": "number", "unit": "weeks"},
    {"type": "date"},
    {"type": "text", "format": "%Y-%m-%d"},
    {"type": "text", "format": "%d/%m/%Y"},
]


def random_histories(rng, layout):
    """Twelve people, in whole days, whom the layout can hold."""
    may_return = layout in ("stays", "long", "survival", "changes")
    rows = []
    for person in range(12):
        state = 0
        entry = 0
        while True:
            exit_ = entry + int(rng.integers(1, 400))
            options = [k for k in range(4) if k > state or (may_return and k < state)]
            target = None if rng.random() < 0.25 else int(rng.choice(options))
            following = None if target is None else STATES[target]
            rows.append((person, STATES[state], entry, exit_, following))
            if target in (None, 3) or layout == "competing":
                break
            state = target
            entry = exit_
    stays = pd.DataFrame(rows, columns=["person", "state", "entry", "exit", "next"])
    baseline = pd.DataFrame({"x": rng.normal(size=12).round(2)})
    return gp.Histories(stays, STATES, baseline, absorbing=absorbing_in(layout))


def absorbing_in(layout):
    return STATES[1:] if layout == "competing" else STATES[3:]


def random_columns(rng, layout):
    """The columns of a layout, by headers that say nothing."""
    is_text = rng.random() < 0.5
    numbers = rng.permutation(90)[:5].tolist()
    *codes, censored = [f"k{number}" for number in numbers] if is_text else numbers
    kind = {"type": "text" if is_text else "integer"}
    names = kind | {"codes": dict(zip(codes, STATES, strict=True))}
    names_or_censored = names | {"censored": [censored]}
    flag = kind | {"role": "status", "happened": [codes[0]], "censored": [censored]}

    def time(role, **settings):
        return {"role": role, **TIME_FORMS[rng.integers(len(TIME_FORMS))], **settings}

    interval = [time("entry"), time("exit")]
    state = names | {"role": "state"}
    pairs = []
    for k, event in enumerate(STATES[1:]):
        pairs += [time("time"), flag | {"event": event, "of": f"v{2 * k}"}]
    own = {
        "stays": [*interval, state, names_or_censored | {"role": "next"}],
        "long": [*interval, state, names | {"role": "next"}, flag],
        "survival": [*interval, names_or_censored | {"role": "status"}],
        "changes": [time("time"), state],
        "wide": pairs,
        "entry_times": [*(time("time", event=event) for event in STATES), time("follow_up")],
        "competing": [time("time"), names_or_censored | {"role": "status"}],
    }
    columns = [*own[layout], {"role": "person", "type": "integer"}]
    by_header = [(f"v{k}", column) for k, column in enumerate(columns)]
    by_header += [("x", "covariate"), ("w", {"role": "origin", "type": "date"})]
    return dict(by_header[k] for k in rng.permutation(len(by_header)))


@pytest.mark.filterwarnings("ignore:.*seem to be in different units")
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32))
def test_histories_come_back_through_any_codebook(tmp_path_factory, layout, seed):
    rng = np.random.default_rng(seed)
    histories = random_histories(rng, layout)
    columns = random_columns(rng, layout)
    codebook = gp.Codebook(
        layout,
        columns,
        states=STATES,
        absorbing=absorbing_in(layout),
        unit="days",
        usual_origin="2019-02-03",
        dayfirst=True,
    )
    folder = tmp_path_factory.mktemp("codebook")
    table = folder / f"table.{rng.choice(['csv', 'parquet', 'xlsx'])}"
    codebook.save(folder / "codebook.toml")
    histories.export(table, codebook=codebook)

    again = gp.read_histories(table, codebook=folder / "codebook.toml")
    assert list(gp.read_table(table)) == list(columns)
    pd.testing.assert_frame_equal(again.stays, histories.stays, check_dtype=False, atol=1e-6)
    assert again.baseline["x"].tolist() == histories.baseline["x"].tolist()
