import pytest

import gemspy as gp
from gemspy._app.advice import for_the_page


@pytest.mark.parametrize("kind", [gp.GemspyError, gp.GemspyWarning])
@pytest.mark.parametrize("message", ["Pass origin=.", "Other words, with states=[1]."])
def test_the_controls_follow_the_suggestions_and_not_the_words(kind, message):
    problem = kind(message, suggestions=[{"origin": ...}, {"sheet": "a"}])
    assert for_the_page(problem) == f"{message} In the app, origin= is “Time 0”."


def test_unknown_headers_lead_to_the_controls_however_the_error_is_worded():
    with pytest.raises(gp.GemspyError, match="fit no layout") as caught:
        gp.read_histories({"a": ["x"], "b": ["y"]})
    caught.value.args = ("Other words.",)
    assert for_the_page(caught.value).startswith("The headers 'a', 'b' do not tell what")
