"""The tables that `fit_panel` takes and refuses, also from the command line."""

import numpy as np
import pandas as pd
import pytest

import gemspy as gp
from gemspy._cli.main import main

STATES = ["well", "ill", "dead"]
MOVES = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
FLAGS = ["--panel", "--exact", "dead", *(f"--transition={a},{b}" for a, b in MOVES)]


@pytest.fixture(scope="module")
def table():
    laws = [gp.Transition(*move, gp.Exponential(0.2)) for move in MOVES]
    cohort = gp.Model(STATES, laws).simulate(120, to=4, seed=1, baseline={"x": np.arange(120) % 2})
    visits = cohort.observe(gp.study.visits([1, 2, 3, 4])).visits
    return visits.drop(columns="exact").astype({"state": object})


@pytest.fixture(scope="module")
def plain(table):
    return fit(table)


def fit(table, moves=MOVES, formula=None, **options):
    return gp.fit_panel(table, moves, formula, **{"exact": "dead", **options})


def coded(table, codes):
    return table.assign(state=table["state"].map(dict(zip(STATES, codes, strict=True))))


def added(table, *rows):
    more = pd.DataFrame([(999, *row, 0) for row in rows], columns=table.columns)
    return pd.concat([table, more], ignore_index=True)


def dated(table):
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(table["time"] * 365.25, unit="D")
    return table.drop(columns="time").assign(date=dates + pd.to_timedelta(table["person"], "D"))


FORMS = {
    "shuffled": lambda t: fit(t.sample(frac=1, random_state=1)),
    "numbers": lambda t: fit(coded(t, [1, 2, 3]), [(1, 2), (1, 3), (2, 3)], exact=3),
    "from 0": lambda t: fit(coded(t, [0, 1, 2]), [(0, 1), (0, 2), (1, 2)], exact=2),
    "from 0, listed": lambda t: fit(coded(t, [0, 1, 2]), states=STATES),
    "codes": lambda t: fit(coded(t, [9, 5, 0]), states={9: "well", 5: "ill", 0: "dead"}),
    "letters": lambda t: fit(coded(t, "WID"), states=dict(zip("WID", STATES, strict=True))),
    "case": lambda t: fit(t.assign(state=t["state"].mask(t["time"] == 1, t["state"].str.upper()))),
    "headers": lambda t: fit(
        t.set_axis([*"abcd"], axis=1), columns={"person": "a", "time": "b", "state": "c"}
    ),
    "dates": lambda t: fit(dated(t), unit="years"),
    "seen once": lambda t: fit(added(t, (2, "ill"))),
    "dead at first": lambda t: fit(added(t, (2, "dead"), (3, "dead"))),
    "duplicates": lambda t: fit(pd.concat([t, t[:50]])),
    "dead again": lambda t: fit(pd.concat([t, t[t["state"] == "dead"].assign(time=9)])),
    "blank": lambda t: fit(pd.concat([t, t[t["time"] == 0].assign(time=1e-5, state=None)])),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table_give_one_fit(table, plain, form):
    fitted = FORMS[form](table)
    assert fitted.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-6)
    assert fitted.rates.to_numpy() == pytest.approx(plain.rates.to_numpy(), 1e-4)
    assert len(fitted.synthesize(300, seed=1)) == 300


def test_marks_of_censoring_count_as_alive_and_blanks_as_nothing(table, plain):
    words = fit(added(table, (0, "well"), (20, "alive")))
    assert words.rates.loc["ill", "dead"] < plain.rates.loc["ill", "dead"]
    names = dict(enumerate(STATES, 1))
    for mark, options in (
        (99, {"states": STATES, "censored": 99}),
        (99, {"states": {**names, 99: "censored"}}),
        ("cens", {"states": names}),
    ):
        fitted = fit(added(coded(table, names), (0, 1), (20, mark)), **options)
        assert fitted.log_likelihood == pytest.approx(words.log_likelihood)
    with pytest.warns(gp.GemspyWarning, match="2 rows without a state"):
        blank = fit(added(table, (0, None), (1, "well"), (20, None)))
    assert blank.log_likelihood == pytest.approx(plain.log_likelihood)


def test_a_visit_may_be_on_the_day_of_death(table, plain):
    fitted = fit(added(table, (1, "dead"), (1, "ill")))
    assert fitted.transitions["events"].sum() > plain.transitions["events"].sum() + 0.5


def test_a_covariate_may_be_missing_in_a_last_row_or_its_people_dropped(table):
    last = ~table["person"].duplicated(keep="last")
    whole = fit(table[table["person"] != table["person"][0]], formula="x").log_likelihood
    gaps = table.assign(x=table["x"].mask(last | (table.index == 0)))
    with pytest.raises(gp.GemspyError, match=r"'x' is missing.*row 0"):
        fit(gaps, formula="x")
    with pytest.warns(gp.GemspyWarning, match="1 of 120 people"):
        assert fit(gaps, formula="x", missing="drop").log_likelihood == pytest.approx(whole)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(0, "ill"), (1, "well")], {}, r"'well' after 'ill': person 999 \(row \d+\)"),
        ([(0, "ill"), (1, None), (2, "well")], {}, "'well' after 'ill': person 999"),
        ([(0, "well"), (1, "dead"), (2, "ill")], {}, "follows.*absorbing state: person 999"),
        ([(0, "well"), (1, "well"), (1, "ill")], {}, "at one time: person 999"),
        ([(0, "well"), (1, "il")], {}, "Did you mean 'ill'.*person 999"),
        ([(0, "well"), (np.nan, "ill")], {}, "time is missing.*person 999"),
        ([], {"moves": []}, "transitions is empty"),
        ([], {"moves": ("well", "ill")}, "pairs of states"),
        ([], {"moves": [*MOVES, ("ill", "ill")]}, "with itself"),
        ([], {"moves": [(1, 2), (2, 3)]}, "list them in order in states="),
        ([], {"exact": "died"}, "Unknown state 'died' in exact"),
        ([], {"misclassification": [("ill", "dead")]}, "'ill seen as dead'"),
        ([], {"cuts": [2, 1]}, "increasing"),
        ([], {"cuts": [2, 4]}, "both sides of 4"),
        ([], {"formula": "y"}, "cannot be used"),
        ([], {"formula": "x + I(2 * x)"}, "follows from the others"),
        ([], {"formula": {"ill -> well": "x"}}, "formula has 'ill -> well'"),
    ],
)
def test_refusals(table, rows, options, message):
    with pytest.raises(gp.GemspyError, match=message):
        fit(added(table, *rows) if rows else table, **options)


def test_sources_that_are_no_panel(table):
    for source, message in (
        (gp.read_histories(table), "table of visits"),
        (table[table["time"] == 0], "two different times"),
        (coded(table, [1, 2, 3]), "Say which is which"),
        (table.assign(exact=False), "does not mark as exact"),
        (table.assign(obstype=2), "neither 1"),
        (table.assign(design_weight=table["time"] + 1), "design_weight"),
    ):
        with pytest.raises(gp.GemspyError, match=message):
            fit(source)


def test_the_command_line_fits_and_writes_what_it_reads(
    table, plain, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gemspy._cli.panel._DRAWS", 5)
    monkeypatch.setattr("gemspy._fitting.panel.synthetic._EXPECTED_PEOPLE", 500)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, dpi: path.touch())
    table.to_csv("visits.csv", index=False)
    assert main(["synthesize", "visits.csv", *FLAGS, "--seed=1", "--out=like"]) == 0
    assert pd.read_csv("like/estimates.csv")["se"].tolist() == pytest.approx(
        plain.estimates["se"].tolist()
    )
    assert main(["estimate", "like/synthetic.csv", *FLAGS, "--given=ill", "--out=curves"]) == 0
    rate = fit(plain.synthesize(seed=1)).rates.loc["ill", "dead"]
    curve = pd.read_csv("curves/transition_probabilities.csv").query("state == 'ill'")
    assert curve["estimate"].to_numpy() == pytest.approx(np.exp(-rate * curve["time"]), 1e-4)
    for flags, message in (
        (["--panel"], "--transition well,ill"),
        (["--cuts=2"], "Add --panel"),
        ([*FLAGS, "--by=x"], "--by does not go"),
        ([*FLAGS, "--cuts=soon"], "--cuts takes times"),
    ):
        assert main(["estimate", "visits.csv", *flags]) == 2
        assert message in capsys.readouterr().err
