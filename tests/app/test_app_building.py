"""The part Build, without a browser: its files, first states, costs, programmes and pictures."""

import io
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from app_edits import assert_script_agrees, run, said, tables
from app_scripts import run_script
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from scipy import stats

pytest.importorskip("shiny")

import gemspy as gp
from gemspy._app.building.starts import STARTS
from gemspy._app.downloads import file_maker
from gemspy._app.fields import Button, Number, Pick, Text, Tick, fields_in
from gemspy._app.memory import Memory
from gemspy._app.sheet import Sheet
from gemspy._app.store import KeptWork, WorkStore, new_name
from gemspy._app.upload import Upload, example
from gemspy._app.workspace import State, Workspace

pytestmark = pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(work, name="model.json"):
    """The model that the button saves. The file stays, for a script to open."""
    with open(name, "wb") as file:
        file.write(file_maker(work, name, Memory())())
    return gp.load(name)


def script_file(work):
    return re.search(r'gp.load\("(.*?)"', work.latest.script)[1]


def opened(model, work=None):
    model.save("theirs.json", overwrite=True)
    work = work or Workspace(State())
    with open("theirs.json", "rb") as file:
        work.open("open-model", Upload.of("theirs.json", file.read()))
    assert not work.mistakes()
    run(work)
    return work


def controls(work, kind):
    return [one for one in fields_in(work.controls()["form"]) if isinstance(one, kind)]


def assert_same_people(one, other, **options):
    stays = [model.simulate(300, to=30, seed=2, **options).stays for model in (one, other)]
    pd.testing.assert_frame_equal(*stays)


def rich_model(shape=1.5, more=()):
    transitions = [
        gp.Transition("well", "ill", gp.Weibull(shape, "scale"), name="onset"),
        gp.Transition(["well", "ill"], "dead", gp.LifeTable([0, 70], [0.01, 0.1]), clock="age"),
        gp.Transition("ill", "dead", gp.Weibull(shape, 4), hazard_ratio="ratio"),
        *more,
    ]
    return gp.Model(
        ["well", "ill", "dead"],
        transitions,
        parameters={"scale": 8, "ratio": 2, "price": 100, "unused": 1},
        uncertainty=[gp.MultivariateNormal(["scale"], [[0.04]], scale="log")],
        baseline={"age": 60},
        rewards={"cost": gp.Rewards({"ill": "price"}, on_event={"onset": 50})},
        unit="years",
    ).intervene(hazard_ratios={"onset": 0.7}, start=2)


@pytest.mark.parametrize("key", sorted(STARTS.keys() - {"nothing"}))
def test_each_start_is_saved_and_opens_as_the_same_people(key):
    work = Workspace(State())
    run(work, "start", STARTS[key].title, "n", 300)
    again = opened(saved(work))
    run(again, "n", 300, "to", STARTS[key].horizon)
    pd.testing.assert_frame_equal(tables(again.latest)["stay"], tables(work.latest)["stay"])
    assert again.state.building.scenario.programme == work.state.building.scenario.programme


def test_a_programme_that_the_sliders_cannot_stand_for_is_kept_whole():
    test = gp.ScreeningTest(0.7, 0.9)
    model = gp.Screening(test, at=[50, 55, 70]).add_to(gp.models.preclinical())
    work = opened(model)
    assert work.control("screen") is None
    assert_same_people(saved(work), model)


def test_a_saved_programme_opens_with_its_costs():
    work = Workspace(State())
    run(work, "start", "Screening for breast", "n", 300, "valued", "true", "test-cost", 80)
    again = opened(saved(work))
    for each in (work, again):
        run(each, "n", 300, "to", 50, "screen-every", 3, "cost-4", 900)
    assert again.control("test-cost").value == 80
    pd.testing.assert_frame_equal(*(tables(each.latest)["outcomes"] for each in (work, again)))
    saved(again, script_file(again))
    assert_script_agrees(again.latest)


def test_a_saved_draft_opens_with_its_costs_and_is_edited_like_any_other():
    work = Workspace(State())
    run(work, "valued", "true", "cost-2", 700, "unit", "months", "first", "ill")
    again = opened(saved(work))
    edits = "state-2", "sick", "move-3-scale", 9, "utility-2", 0.5, "drop-1", "", "to", 40
    sheet = run(again, *edits)
    assert again.control("cost-2").value == pytest.approx(700)
    for name, table in tables(run(work, *edits)).items():
        pd.testing.assert_frame_equal(tables(sheet)[name], table)
    assert "gp.load" not in sheet.script
    assert_script_agrees(sheet)


def test_what_the_page_cannot_edit_passes_through_it():
    work = opened(rich_model())
    assert_same_people(saved(work), rich_model(), draws=10)
    assert saved(work).rewards == rich_model().rewards
    assert [box.label for box in controls(work, Number)][:6] == [
        "Shape", "Scale", "Share who never make it", "scale", "ratio", "price"
    ]  # fmt: skip

    run(work, "add-move", "", "parameter-0-0", 5)
    back = gp.Transition("ill", "well", gp.Exponential(0.1))
    expected = rich_model(more=[back]).with_parameters(scale=5)
    assert_same_people(saved(work), expected, draws=10)
    saved(work, script_file(work))
    assert_script_agrees(work.latest)


def test_a_state_that_rewards_refer_to_is_not_renamed():
    work = opened(rich_model())
    run(work, "state-2", "sick")
    assert "costs or other rewards refer" in work.mistakes()["state-2"].message


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_an_opened_fit_asks_for_its_covariates(family):
    fit = gp.fit(gp.read_histories(io.BytesIO(example().content)), family, formula="age + sex")
    work = opened(fit)
    assert "enter the age" in work.mistakes()["age"].message
    assert [box.label for box in controls(work, Text)][-1] == "Everybody's sex"
    labels = [box.label for box in controls(work, Number)]
    assert "coefficient of age: well → ill" in labels
    assert not any("steps" in label for label in labels)
    level = "male"
    sheet = run(work, "age", 70, "covariate-1", level, "to", 10, "n", 400)
    truth = fit.model.with_uncertainty(None)
    cohort = truth.simulate(400, to=10, seed=1, baseline={"age": 70, "sex": level})
    np.testing.assert_allclose(tables(sheet)["stay"], cohort.length_of_stay())
    assert saved(work).simulate(3, to=1, seed=1).baseline["sex"].tolist() == [level] * 3


@pytest.mark.parametrize(
    "content", [b"", b"time,status\n1,1\n", b'{"format": "gem', b"\xff\x00\x81"]
)
def test_a_file_that_is_no_model_changes_nothing(content):
    work = Workspace(State())
    work.open("open-model", Upload.of("notes.json", content))
    assert "notes.json" in work.mistakes()["open-model"].message
    assert "gp." not in work.mistakes()["open-model"].message
    assert work.state == State()


def test_the_first_state_is_chosen_and_cannot_be_removed():
    work = Workspace(State())
    run(work, "drop-1", "")
    assert "choose another state to start in" in work.mistakes()["drop-1"].message
    ill = tables(run(work, "first", "ill", "drop-1", ""))["shares"].loc["ill"]
    assert abs(ill["estimate"] - math.exp(-((10 / 4) ** 0.8))) < 4.5 * ill["se"]
    assert "which no transition leaves" in said(run(work, "first", "dead"))


@pytest.mark.parametrize(("unit", "in_a_year"), [("years", 1), ("months", 12)])
def test_differences_in_cost_and_qalys_are_those_of_the_closed_form(unit, in_a_year):
    work = Workspace(State())
    run(work, "start", "Nothing", "add-move", "", "unit", unit, "to", 30 * in_a_year)
    run(work, "move-1-rate", 0.2 / in_a_year, "valued", "true", "utility-1", 0.8, "pin", "")
    sheet = run(work, "move-1-rate", 0.1 / in_a_year, "cost-1", 1000, "discount", 5)

    def years(rate):
        force = rate + math.log(1.05)
        return -math.expm1(-30 * force) / force

    gained = tables(sheet)["gained"]
    truth = [1000 * years(0.1), 0.8 * (years(0.1) - years(0.2))]
    assert (abs(gained["estimate"] - truth) < 4.5 * gained["se"]).all()
    assert_script_agrees(sheet)


def test_the_treatment_of_sick_sicker_is_compared_with_none():
    edits = "start", "Sick-Sicker, untreated", "pin", "", "start", "Sick-Sicker, treated"
    gained = tables(run(Workspace(State()), *edits))["gained"]
    solved = [gp.models.sick_sicker(on).solve([31]).outcomes(discount=0.03) for on in (True, False)]
    truth = solved[0].summary["estimate"] - solved[1].summary["estimate"]
    assert (abs(gained["estimate"] - truth) < 4.5 * gained["se"]).all()


@pytest.mark.long
@pytest.mark.parametrize("key", [key for key, start in STARTS.items() if start.scenario.origin])
def test_every_slider_has_an_effect(key):
    work = Workspace(State())
    before = tables(run(work, "start", STARTS[key].title, "n", 4000))
    for slider in controls(work, Number):
        if slider.key.startswith(("parameter", "screen")):
            run(work, slider.key, "@30" if slider.value in (0, 1) else "@42")
            after = tables(work.latest)
            assert not all(after[name].equals(before[name]) for name in before), slider.label
            run(work, "undo", "")


def test_an_inert_parameter_has_no_slider():
    work = Workspace(State())
    run(work, "start", "Cancer by stage", "n", 100)
    labels = {slider.label for slider in controls(work, Number)}
    assert {"h1", "h2", "h3", "h4"} - labels == {"h3"}


def test_the_sliders_make_the_programme():
    edits = (
        "screen-start",
        55,
        "screen-every",
        3,
        "screen-sensitivity",
        0.6,
        "screen-attendance",
        0.7,
    )
    work = Workspace(State())
    sheet = run(work, "start", "Screening for breast", "n", 5000, *edits)
    test = gp.ScreeningTest(0.6, 0.95)
    programme = gp.Screening(test, start=55, stop=75, every=3, attendance=0.7)
    lives = gp.models.breast().with_uncertainty(None).simulate(5000, seed=1)
    truth = programme.apply(lives).summary().loc["screen_detected_per_1000"]
    np.testing.assert_allclose(tables(sheet)["screening"].iloc[0], truth)
    assert_script_agrees(sheet)
    run(work, "screen-start", 80)
    assert "begin before they stop" in work.mistakes()["screen-start"].message


def axes_of(work, *edits):
    """Each axes that the script of the page draws."""
    script = run(work, *edits, kind=Sheet).script
    record = "\nfigures.append(figure)\n"
    script = script.replace("\nfigure, ax = ", f"{record}figure, ax = ")
    figures = run_script(f"figures, figure = [], None\n{script}{record}")["figures"]
    return [ax for figure in figures[1:] for ax in figure.axes]


def test_a_state_has_one_colour_in_both_scenarios():
    edits = "start", "A life with cancer", "n", 100, "pin", "", "first", "cancer", "drop-1", ""
    work = Workspace(State())
    _, hazards, occupancy, *_ = axes_of(work, *edits)
    lines = [to_hex(line.get_color()) for line in occupancy.lines]
    # Now and pinned for each of the three states that are left, and then the one that is gone.
    assert lines[0:6:2] == lines[1:6:2]
    assert len(set(lines)) == 4
    assert [to_hex(line.get_color()) for line in hazards.lines] == lines[2:6:2]


@pytest.mark.long
def test_scenarios_in_two_panels_share_their_axes():
    edits = "start", "Screening for bowel", "n", 500, "pin", "", "screen", "false"
    panels = [
        ax for ax in axes_of(Workspace(State()), *edits) if ax.get_title() in ("now", "pinned")
    ]
    assert len(panels) == 4
    assert panels[0].get_ylim() == panels[1].get_ylim()
    assert panels[0].get_ylim()[1] > max(line.get_ydata().max() for line in panels[0].lines)


def test_equal_hazards_do_not_hide_each_other():
    edits = "start", "Nothing", "n", 100, "add-state", "", *["add-move", ""] * 3
    _, hazards, *_ = axes_of(Workspace(State()), *edits)
    widths = [line.get_linewidth() for line in hazards.lines]
    assert len(widths) == 3
    assert (np.diff(widths) <= -4).all()


@pytest.mark.long
@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.booleans(), st.lists(st.integers(0, 10**6), min_size=1, max_size=12))
def test_any_edits_can_be_undone_redone_kept_and_saved(tmp_path_factory, from_file, choices):
    work = opened(rich_model()) if from_file else Workspace(State())
    work.enter("n", "50")
    versions = [Workspace(work.state).state]
    for choice in choices:
        options = [one for one in controls(work, Button | Pick | Tick | Number) if one.key != "n"]
        options = [one for one in options if one.key not in ("start", "uncertain")]
        control = options[choice % len(options)]
        number = choice // len(options)
        texts = {Button: "", Tick: "true", Number: str(number % 9 / 4)}
        work.enter(control.key, texts.get(type(control), str(number % 3)))
        if work.state != versions[-1]:
            versions.append(Workspace(work.state).state)

    store = WorkStore(tmp_path_factory.mktemp("work"))
    name = new_name()
    store.write(name, KeptWork(work.state, ""))
    assert store.read(name).state == work.state
    for version in reversed(versions[:-1]):
        work.enter("undo", "")
        assert work.state == version
    for version in versions[1:]:
        work.enter("redo", "")
        assert work.state == version

    work.enter("seed", "1")
    cohort = run(work).found("cohort", gp.Cohort)
    if cohort is not None and not work.refused_entry():
        again = saved(work).with_uncertainty(None).simulate(50, to=work.state.building.to, seed=1)
        pd.testing.assert_frame_equal(again.stays, cohort.stays)


def test_the_page_shows_the_warnings_of_a_file():
    text = (Path(__file__).parents[1] / "formats/fit-1-checksum.json").read_text("utf-8")
    work = Workspace(State())
    work.open(
        "open-model", Upload.of("fit.json", text.replace('"people": 50', '"people": 9').encode())
    )
    assert "fit.json was edited" in run(work).warnings[0]


def test_a_pinned_file_gets_the_people_of_the_other():
    def starting_at(age):
        death = gp.Transition("alive", "dead", gp.Gompertz(0.09, 5e-5), clock="age")
        return gp.Model(["alive", "dead"], [death], baseline={"age": age}, unit="years")

    work = opened(starting_at(55))
    run(work, "pin", "")
    sheet = opened(starting_at(70), work).latest
    assert (tables(sheet)["change"]["estimate"] == 0).all()
    assert "age is 70, and not its own 55" in said(sheet)
    assert_same_people(saved(work, "pinned.json"), starting_at(70))


def test_noise_gets_no_verdict():
    edits = "valued", "true", "cost-2", 1000, "pin", "", "state-2", "sick"
    remarks = [getattr(item, "remark", "") for item in run(Workspace(State()), *edits).items]
    assert "An interval includes 0, so no cost per QALY is given." in remarks


def test_a_script_cannot_open_the_model_as_it_was_before_an_edit():
    work = opened(rich_model())
    before = script_file(work)
    run(work, "parameter-2-0", 200)
    assert script_file(work) != before


def test_replacing_a_law_says_what_goes_with_it():
    notes = said(run(opened(rich_model()), "move-1-law", "Weibull"))
    assert "any effects of covariates or of an intervention" in notes
    assert "no longer uses 'scale'" in notes


def test_the_horizon_stays_as_long_in_another_unit():
    work = Workspace(State())
    for unit, horizon in (("days", 30 * 365.25), ("years", 30)):
        opened(gp.Model(["a", "b"], [gp.Transition("a", "b", gp.Fixed(1))], unit=unit), work)
        assert work.control("to").value == horizon


@pytest.mark.parametrize(
    "law",
    [
        gp.Gamma(2, scale=5),
        gp.Gamma(2, rate=0.2),
        gp.Cure(0.3, gp.Gamma(2, scale=5)),
        gp.Cure(0.3, gp.Cure(0.2, gp.Exponential(0.1))),
        gp.Exponential(0),
        gp.Weibull(0.7, 3),
        gp.Gompertz(-0.1, 0.2),
        gp.LogNormal(1, 2),
        gp.LogLogistic(2, 3),
        gp.GeneralizedGamma(1, 1, 0.5),
        gp.Piecewise([2], [0.1, 0.3]),
        gp.Fixed(3),
        stats.gamma(2, scale=5),
        stats.weibull_min(2, loc=1, scale=5),
    ],
)
def test_a_law_is_the_same_after_opening_and_saving(law):
    model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", law)])
    assert_same_people(saved(opened(model)), model)


def test_a_reward_stays_with_its_transition():
    deaths = [gp.Transition("well", "dead", gp.Exponential(rate)) for rate in (0.01, 0.1)]
    cost = gp.Rewards(on_event={"well -> dead": 1000})
    work = opened(gp.Model(["well", "dead"], deaths, rewards={"cost": cost}))
    run(work, "move-1-drop", "")
    assert "so it must stay" in work.mistakes()["move-1-drop"].message
    run(work, "add-state", "", "move-1-to", "state 3")
    cohort = work.latest.found("cohort", gp.Cohort)
    share = cohort.time_to_state["state 3"].notna().mean()
    assert tables(work.latest)["outcomes"]["estimate"]["cost"] == pytest.approx(1000 * share)


def test_an_intervention_on_a_replaced_parameter_is_missed():
    model = gp.Model(["a", "b"], [gp.Transition("a", "b", gp.Exponential("r"))], {"r": 0.1})
    work = opened(model.intervene(parameters={"r": 0.01}, start=1))
    assert "effect of the intervention is lost" in said(run(work, "move-1-law", "Weibull"))


def test_the_pinned_scenario_keeps_its_uncertain_parameters():
    work = Workspace(State())
    run(work, "uncertain", "true", "n", 100, "pin", "", "drawn-1", "false")
    assert saved(work, "pinned.json").uncertainty[0].names == ("scale_1", "scale_2", "scale_3")
    assert saved(work).uncertainty[0].names == ("scale_2", "scale_3")


@pytest.mark.long
def test_a_cycle_that_would_take_minutes_is_refused():
    work = Workspace(State())
    run(work, "start", "Nothing", "add-move", "", "add-move", "")
    assert "40,000 events" in str(run(work, "move-1-rate", 1e5, "move-2-rate", 1e5).error)


@pytest.mark.parametrize("name", ["Age", "AGE"])
def test_an_entered_age_replaces_the_files_own_however_that_is_spelt(name):
    def starting_at(age):
        death = gp.Transition("alive", "dead", gp.Gompertz(0.09, 5e-5), clock="age")
        return gp.Model(["alive", "dead"], [death], baseline={name: age}, unit="years")

    work = opened(starting_at(50))
    assert work.control("age").value == 50
    run(work, "age", 80)
    assert_same_people(saved(work), starting_at(80))
    sheet = run(work, "pin", "")
    assert (tables(sheet)["change"]["estimate"] == 0).all()
    assert "is 80.0, and not its own 50" in said(sheet)


@pytest.mark.parametrize(("unit", "year"), [("Year", 1), ("month", 12), ("hours", 8766)])
def test_a_year_is_discounted_in_any_unit_that_the_library_knows(unit, year):
    move = gp.Transition("a", "b", gp.Fixed(year))
    cost = gp.Rewards(on_entry={"b": 103})
    work = opened(gp.Model(["a", "b"], [move], rewards={"cost": cost}, unit=unit))
    assert work.control("to").value == 30 * year
    assert tables(work.latest)["outcomes"]["estimate"]["cost"] == pytest.approx(100)
