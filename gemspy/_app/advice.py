"""The library's messages suggest arguments; a person at the page needs the controls."""

from gemspy._basics.checks import GemspyError, GemspyWarning, listed
from gemspy._proposals.layout import NoLayoutError

#: The label of the control that stands for each argument.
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


def for_the_page(problem: GemspyError | GemspyWarning) -> str:
    """An error's or a warning's message, with the controls for the arguments that it suggests."""
    if isinstance(problem, NoLayoutError):
        return (
            f"The headers {listed(problem.headers, 30)} do not tell what the columns are. Under "
            "“What each column is”, choose the time and the status. If a row has more than one "
            "event, name them under “Several events in a row”."
        )
    names = dict.fromkeys(name for suggestion in problem.suggestions for name in suggestion)
    controls = [f"{name}= is “{_CONTROLS[name]}”" for name in names if name in _CONTROLS]
    return f"{problem} In the app, {' and '.join(controls)}." if controls else str(problem)
