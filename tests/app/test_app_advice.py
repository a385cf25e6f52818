"""The library's messages, as the page words them."""

import ast
import re
from pathlib import Path

import pytest

import gemspy as gp
from gemspy._app.advice import CONTROLS, for_the_page

CODE = re.compile(r"[a-z_]=|\bgp\.|\.[a-z_]+\(| --[a-z]|`")


@pytest.mark.parametrize("kind", [gp.GemspyError, gp.GemspyWarning])
@pytest.mark.parametrize("advice", ["Pass origin=.", "Other words, with states=[1]."])
def test_the_controls_follow_the_suggestions_and_not_the_words(kind, advice):
    problem = kind(f"It is wrong. {advice}", suggestions=[{"origin": ...}, {"sheet": "a"}])
    assert for_the_page(problem) == "It is wrong. See “Time 0”."


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("It is odd. Impute it, or pass robust=False.", "It is odd. Impute it."),
        ('It is odd; seed="a. b" silences this.', "It is odd."),
        ("It is odd. Name them, as in names={0: 'a', 1: 'b'}.", "It is odd. Name them."),
        ("It is odd. If so, use gp.fit_panel. If not, do the other.", "It is odd."),
        ("It is odd. Use model.extend(events=…), and simulate.", "It is odd."),
        ("It is odd. Choose another --port.", "It is odd."),
        ("It is odd. Use `gemspy estimate`.", "It is odd."),
        ("Some were left out, and .excluded lists them. Why.", "Some were left out. Why."),
        ("draws=5 is more than the 2 people.", "Draws 5 is more than the 2 people."),
        ('It is flat. Give it family="exponential".', "It is flat. See “Law”."),
    ],
)
def test_code_is_left_out_and_the_fault_is_kept(message, shown):
    assert for_the_page(gp.GemspyError(message)) == shown


@pytest.mark.parametrize(
    "message",
    [
        "A person's column 'x=1. gp.fit(y)' is odd. So is \"it's --all\".",
        "The dose(mg) is missing in my.file.csv. Save it as .xlsx.",
        "The sex (1=male) is missing. Fill it in.",
    ],
)
def test_the_users_own_text_is_not_taken_for_code(message):
    assert for_the_page(gp.GemspyError(message)) == message


def test_unknown_headers_lead_to_the_controls_however_the_error_is_worded():
    with pytest.raises(gp.GemspyError, match="fit no layout") as caught:
        gp.read_histories({"a": ["x"], "b": ["y"]})
    caught.value.args = ("Other words.",)
    assert for_the_page(caught.value).startswith("The headers 'a', 'b' do not tell what")


def test_each_control_that_is_named_is_on_the_page():
    paths = (Path(gp.__file__).parent / "_app" / "data").rglob("*.py")
    source = "".join(path.read_text("utf-8") for path in paths)
    assert [label for label in CONTROLS.values() if f'"{label}"' not in source] == []


def messages_in(path):
    """The messages that a file raises or warns of, with 7 for each value that is filled in."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        is_call = isinstance(node, ast.Call) and node.args
        if is_call and getattr(node.func, "id", "") in ("warn", "GemspyError"):
            parts = getattr(node.args[0], "values", [node.args[0]])
            yield "".join(str(one.value) if isinstance(one, ast.Constant) else "7" for one in parts)


@pytest.mark.parametrize(
    "folder", ["files", "proposals", "layouts", "histories", "estimators", "fitting", "synthesis"]
)
def test_no_message_of_the_library_keeps_its_code(folder):
    paths = (Path(gp.__file__).parent / f"_{folder}").glob("*.py")
    with_code = [text for path in paths for text in messages_in(path) if CODE.search(text)]
    assert with_code
    for message in with_code:
        shown = for_the_page(gp.GemspyError(message))
        assert shown
        assert not CODE.search(shown), message
