"""The library's messages suggest arguments; a person at the page needs the controls."""

import re

_NO_LAYOUT = re.compile(r"fit no layout\..*", re.DOTALL)
_CONTROLS = {
    "censored": "Values that mark censoring",
    "clock": "Clock",
    "columns": "What each column is",
    "covariates": "What each column is",
    "dayfirst": "Dates begin with",
    "events": "Several events in a row",
    "family": "Law",
    "follow_up": "Everybody was followed until",
    "layout": "Layout",
    "missing": "Leave out people who lack a covariate",
    "origin": "Time 0",
    "states": "States in order, or names for codes",
    "unit": "Unit of time",
    "zero_length": "Stays of no length",
}


def for_the_page(message: object) -> str:
    """A message, with the controls that stand for its arguments."""
    text = _NO_LAYOUT.sub(
        "do not tell what the columns are. Under “What each column is”, choose the time and the "
        "status. If a row has more than one event, name them under “Several events in a row”.",
        str(message),
    )
    text = text.replace(" parameter_sd has the noise taken out.", "")
    names = dict.fromkeys(re.findall(r"\b(\w+)=", text))
    controls = [f"{name}= is “{_CONTROLS[name]}”" for name in names if name in _CONTROLS]
    return f"{text} In the app, {' and '.join(controls)}." if controls else text
