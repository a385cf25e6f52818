"""The part Learn, without a browser."""

import itertools
from pathlib import Path

import pytest

pytest.importorskip("shiny")

from app_edits import Numbers, assert_script_agrees, said, tables
from lesson_claims import assert_lesson_is_true
from pydantic import TypeAdapter

from gemspy._app.fields import Group, fields_in
from gemspy._app.learn.form import Attempt, Learn, form, steps, view
from gemspy._app.learn.lessons import LESSONS
from gemspy._app.sheet import Memory

MEMORY = Memory()


def shown(state):
    sheet = Numbers(MEMORY)
    view(state, sheet)
    assert sheet.warnings == []
    return sheet


def enter(state, key, text=""):
    controls = {control.key: control for control in fields_in([*steps(state), *form(state)])}
    controls[key].take(str(text))


def verdict(state):
    (sentences,) = (member for member in form(state)[0].members if isinstance(member, Group))
    return sentences.members[0]


def checked(name, **moved):
    """The table of a lesson with some sliders moved, once it and its explanation prove true."""
    sheet = shown(Learn(name, {name: Attempt(prediction=0, values=moved, explained=True)}))
    values = {key: slider.start for key, slider in LESSONS[name].sliders.items()} | moved
    table = tables(sheet)["result"]
    assert_lesson_is_true(name, table, values, said(sheet))
    return table


def right_option(name):
    return LESSONS[name].options[LESSONS[name].answer]


def test_halving_the_hazard_of_death_raises_the_risk_of_relapse():
    relapsed = checked("competing-risks", ratio=0.5).loc["relapsed"]
    assert relapsed["treated"] > relapsed["untreated"]
    assert right_option("competing-risks") == "It rises"


def test_with_a_falling_hazard_the_longer_ill_fare_better():
    alive = checked("clocks", years=4)["solved"]
    assert alive["reset, already ill"] > alive["reset, just fallen ill"]
    assert right_option("clocks") == "The one who has been ill for years"


def test_with_a_constant_hazard_the_clocks_agree():
    assert checked("clocks", years=4, shape=1)["solved"].nunique() == 1


def test_people_narrow_only_one_band_and_deaths_only_the_other():
    before = checked("uncertainty", n=1000, deaths=100)["width"]
    more_people = checked("uncertainty", n=4000, deaths=100)["width"]
    more_deaths = checked("uncertainty", n=1000, deaths=400)["width"]
    assert list(before / more_people) == [pytest.approx(2, rel=0.1), 1]
    assert list(before / more_deaths) == [1, pytest.approx(2, rel=0.1)]
    assert right_option("uncertainty") == "Only that of Monte Carlo error"


def test_a_large_synthetic_cohort_misses_the_truth_that_its_study_holds():
    table = checked("synthetic-cohorts", n=100_000)
    holds_truth = (table["from"] < table["ill"]["truth"]) & (table["ill"]["truth"] < table["to"])
    assert list(holds_truth[["real study", "synthetic cohort"]]) == [True, False]
    assert right_option("synthetic-cohorts").startswith("No")


def test_useless_screening_raises_survival():
    survival = checked("screening", years=25).loc["alive 5 years later (%)"]
    assert survival["screened"] > survival["unscreened"]
    assert right_option("screening") == "It rises"


def test_half_the_price_gives_half_the_icer():
    full = checked("cost-effectiveness")["treatment"]
    half = checked("cost-effectiveness", price=6000)["treatment"]
    assert half["ICER"] == pytest.approx(full["ICER"] / 2, abs=1)
    assert right_option("cost-effectiveness") == "It halves"


def test_a_trials_excess_shrinks_to_its_overdiagnosis():
    early = checked("overdiagnosis")["people"]
    late = checked("overdiagnosis", years=15)["people"]
    margin = late["its 95% margin, ±"]
    assert margin < late["excess"] < early["excess"] - margin
    assert late["excess"] == pytest.approx(late["from overdiagnosis"], abs=margin)
    assert right_option("overdiagnosis") == "It shrinks, but a part stays"


@pytest.mark.long
def test_a_table_without_copies_tells_on_patients_and_outsiders():
    result = checked("disclosure", shift=3)["result"]
    assert result["rows that match a patient"] == result["checks of risk that fail"] == 0
    assert result["patients guessed right (%)"] > 90
    assert result["outsiders guessed right (%)"] > 90
    assert right_option("disclosure") == "Yes, patient or not"


@pytest.mark.long
@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_is_true_at_the_corners_and_between_them(name):
    positions = {}
    for key, slider in LESSONS[name].sliders.items():
        span = slider.span
        inner = span.value_at(span.last_position // 3)
        positions[key] = [span.low, round(inner) if slider.whole else inner, span.high]
    for values in itertools.product(*positions.values()):
        checked(name, **dict(zip(positions, values, strict=True)))


@pytest.mark.long
@pytest.mark.parametrize("name", LESSONS)
def test_a_lessons_script_gives_its_table(name):
    highest = {key: slider.span.high for key, slider in LESSONS[name].sliders.items()}
    assert_script_agrees(shown(Learn(name, {name: Attempt(prediction=0, values=highest)})))


def test_a_prediction_is_settled_once_the_answer_is_shown():
    state = Learn()
    enter(state, "prediction", 2)
    enter(state, "prediction", 0)
    assert said(shown(state)) == ""
    enter(state, "why")
    enter(state, "prediction", 2)
    assert state.attempts["competing-risks"].prediction == 0
    assert verdict(state).startswith("Not quite. The answer is “It rises”.")


def test_the_verdict_is_about_the_question_and_the_explanation_about_the_slider():
    state = Learn()
    enter(state, "prediction", 2)
    enter(state, "why")
    enter(state, "try-ratio", 2)
    assert verdict(state).startswith("You were right. With half the hazard of death, more")
    assert "Fewer live long enough" in said(shown(state))


def test_kept_work_gives_the_same_page():
    state = Learn()
    enter(state, "lesson", 2)
    enter(state, "prediction", 1)
    enter(state, "try-n", 500)
    enter(state, "why")
    adapter = TypeAdapter(Learn)
    restored = adapter.validate_json(adapter.dump_json(state))
    assert restored == Learn("uncertainty", {"uncertainty": Attempt(1, {"n": 500}, True)})
    assert shown(restored).script == shown(state).script


def test_work_from_a_release_with_other_lessons_opens():
    attempts = {
        "frailty": Attempt(prediction=0),
        "competing-risks": Attempt(prediction=0, values={"ratio": 9, "gone": 1}),
        "clocks": Attempt(prediction=7, explained=True),
    }
    assert shown(Learn("frailty", attempts)).script == shown(Learn()).script
    assert [control.disabled for control in fields_in(form(Learn("clocks", attempts)))] == [False]


def test_the_course_has_a_notebook_for_each_lesson():
    course = Path(__file__).parents[2] / "examples" / "course"
    places = sorted(int(notebook.name.partition("_")[0]) for notebook in course.glob("*.py"))
    assert places == list(range(1, len(LESSONS) + 1))
