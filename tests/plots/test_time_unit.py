import json

import pandas as pd
import pytest

import gemspy as gp

LIBRARY = [
    "cancer",
    "cure_and_frailty",
    "illness_death",
    "sick_sicker",
    "simple_person",
    "stroke_diabetes",
]


def test_the_unit_follows_a_model_everywhere(tmp_path):
    model = gp.Model(2, [gp.Transition(1, 2, gp.Exponential("r"))], {"r": 1}, unit="weeks")
    cohort = model.with_parameters(r=2).intervene(parameters={"r": 1}).simulate(200, to=3, seed=1)
    seen = cohort.observe(gp.study.dropout(gp.Exponential(0.3)))
    fitted = gp.fit(seen, "exponential")
    panel = gp.fit_panel(cohort.observe(gp.study.visits([0, 0.5, 1, 2])), [(1, 2)])
    cohort.save(tmp_path / "a")
    seen.save(tmp_path / "b")
    made = [fitted.model, fitted.synthesize(seed=1), panel.model, panel.synthesize(seed=1)]
    made += [
        gp.load(tmp_path / "a"),
        gp.load(tmp_path / "b"),
        model.solve([1]).cumulative_incidence,
    ]
    assert [one.unit for one in made] == ["weeks"] * len(made)
    assert json.loads((tmp_path / "a" / "manifest.json").read_text())["format_version"] == 1
    summary = model.summarize(9, times=[0, 1], to=1, seed=1).transition_probabilities
    change = gp.compare({"a": model, "b": model}, 9, to=1, seed=1).differences([0, 1])
    for ax in (cohort.plot(), summary.plot(), change.plot()[0], fitted.plot()[0]):
        assert ax.get_xlabel().endswith(" (weeks)")


def test_units_are_checked():
    with pytest.raises(gp.GemspyError, match="unit must be"):
        gp.discrete_model(2, [[0.5, 0.5], [0, 1]], unit=1)
    with pytest.raises(gp.GemspyError, match="share a unit"):
        gp.compare({"a": gp.Model(2, unit="days"), "b": gp.Model(2, unit="years")}, 5, to=1)


@pytest.mark.parametrize(
    ("header", "options", "unit"),
    [
        ("time", {}, None),
        ("time", {"unit": "days"}, "days"),
        ("time", {"unit": "years"}, "years"),
        ("fu_months", {}, "months"),
    ],
)
def test_plain_numbers_are_named_and_never_converted(header, options, unit):
    read = gp.read_histories(pd.DataFrame({header: [3, 5], "status": [1, 0]}), **options)
    assert (read.unit, read.follow_up) == (unit, 5)


def test_dates_and_headers_tell_the_unit():
    dates = pd.DataFrame(
        {"dx": ["2020-01-01"] * 2, "date": ["2020-01-08", "2020-01-15"], "status": [1, 0]}
    )
    for options, wanted in (({}, ("days", 14)), ({"unit": "weeks"}, ("weeks", 2))):
        read = gp.read_histories(dates, origin="dx", **options)
        assert (read.unit, read.follow_up) == wanted
    with pytest.warns(gp.GemspyWarning, match="converts only dates"):
        read = gp.read_histories(pd.DataFrame({"os_months": [3, 5], "os": [1, 0]}), unit="years")
    assert (read.unit, read.follow_up) == ("months", 5)


@pytest.mark.parametrize("name", LIBRARY)
def test_library_models_print_in_100_columns(name):
    model = getattr(gp.models, name)()
    assert model.unit == "years"
    assert max(map(len, str(model).splitlines())) <= 100
    words = " ".join(str(model).split())
    assert all(f"{key}=" in words for key in model.parameters)
    assert all(repr(move.timing) in words for move in model.transitions)
