"""The part Learn, without a browser."""

import numpy as np
import pytest

pytest.importorskip("shiny")

from app_edits import assert_script_agrees, run, tables

import gemspy as gp
from gemspy._app.learn.lessons import LESSONS
from gemspy._app.workspace import State, Workspace


def lesson(number, name, value):
    work = Workspace(State("learn"))
    before = tables(run(work, "lesson", str(number)))["result"]
    one = LESSONS[number - 1]
    sheet = run(work, "prediction", one.options[one.answer], f"try-{name}", value, "why", "")
    assert sheet.items[0].text.startswith("You were right.")
    assert_script_agrees(sheet)
    return before, tables(sheet)["result"]


def test_the_lessons_show_what_they_claim():
    before, after = lesson(2, "years", 4)
    survival = gp.Weibull(0.6, 4).survival([4, 5, 9, 10])
    assert before["chance"]["reset clock"] == pytest.approx(survival[1], abs=1e-3)
    assert after["chance"]["reset clock"] == pytest.approx(survival[2] / survival[0], abs=1e-3)
    assert after["chance"]["forward clock"] == pytest.approx(survival[3] / survival[1], abs=1e-3)

    before, after = lesson(3, "n", 75_000)
    assert list(before["width"] / after["width"]) == pytest.approx([5, 1], rel=0.2)

    _, after = lesson(4, "n", 30_000)
    assert after["lower"]["study"] < after["estimate"]["truth"] < after["lower"]["synthetic"]

    _, after = lesson(5, "years", 25)
    gain = after["screened"] - after["not screened"]
    assert list(np.sign(gain.round(9))) == [1, 1, 1, 0, 0]

    before, after = lesson(6, "price", 6000)
    assert after["ICER"]["treatment"] == pytest.approx(before["ICER"]["treatment"] / 2)
