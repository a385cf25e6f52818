"""The part Learn, in Chromium."""

import itertools

import pandas as pd
import pytest

pytest.importorskip("shiny")

from app_scripts import assert_script_gives_the_page
from lesson_claims import assert_lesson_is_true

from gemspy._app.learn.lessons import LESSONS

pytestmark = pytest.mark.browser

#: The elements that are not wholly in the window, or that hide a part of their own content.
OUT_OF_VIEW = """(elements) => elements.filter((element) => {
    const box = element.getBoundingClientRect();
    const inside = box.top >= 0 && box.left >= 0 && box.bottom <= 800 && box.right <= 1280;
    return !(box.height > 0 && inside && element.scrollWidth <= element.clientWidth + 1);
}).map((element) => element.outerHTML.slice(0, 80))"""


def open_lesson(tab, name):
    tab.page.set_viewport_size({"width": 1280, "height": 800})
    tab.click("Learn")
    tab.click(f"{list(LESSONS).index(name) + 1}. {LESSONS[name].title}")


def table_on_page(tab):
    header, *rows = tab.page.eval_on_selector_all(
        "#table-result tr", "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )
    cells = [[float(text.replace(",", "") or "nan") for text in row[1:]] for row in rows]
    return pd.DataFrame(cells, index=[row[0] for row in rows], columns=header[1:])


def assert_all_is_in_view(tab, n_sliders):
    assert tab.page.evaluate("scrollY + document.getElementById('controls').scrollTop") == 0
    counts = {
        "#form [type=range]": n_sliders,
        "#shown img": 2,
        "#shown .scroll:has(table)": 1,
        "#shown .note": 1,
        ".verdict": 1,
    }
    for selector, count in counts.items():
        assert tab.page.locator(selector).count() == count
        assert tab.page.eval_on_selector_all(selector, OUT_OF_VIEW) == []


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_is_true_and_in_view_at_both_ends_of_each_slider(tab, name):
    lesson = LESSONS[name]
    open_lesson(tab, name)
    # A wrong prediction gets the longer verdict.
    tab.click(lesson.options[lesson.answer - 1])
    tab.click("See why")
    verdict = tab.text(".verdict")
    for keys in itertools.product(["Home", "End"], repeat=len(lesson.sliders)):
        values = {}
        for (slider_name, slider), key in zip(lesson.sliders.items(), keys, strict=True):
            tab.page.press(f"#try-{slider_name}-slider", key)
            tab.wait()
            values[slider_name] = slider.span.low if key == "Home" else slider.span.high
        assert_lesson_is_true(name, table_on_page(tab), values, tab.text("#shown .note"))
        assert_all_is_in_view(tab, len(lesson.sliders))
        assert tab.text(".verdict") == verdict
    assert_script_gives_the_page(tab)


def test_a_prediction_cannot_be_changed_once_the_answer_is_shown(tab):
    open_lesson(tab, "competing-risks")
    assert tab.page.locator("[type=range]").count() == 0
    tab.click("It falls")
    tab.click("It stays the same")
    assert tab.page.locator(".verdict, #shown .note").count() == 0
    tab.click("See why")
    tab.page.reload()
    tab.wait()
    right_option = tab.page.get_by_role("button", name="It rises")
    assert right_option.is_disabled()
    right_option.click(force=True)
    tab.type("try-ratio", 0.5)
    assert tab.text("#prediction-box [aria-pressed=true]") == "It stays the same"
    assert "Not quite. The answer is “It rises”." in tab.text(".verdict")
