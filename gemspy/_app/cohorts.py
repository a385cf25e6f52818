"""What the parts Build and Data share when they simulate a model."""

import pandas as pd

from gemspy._app.limits import MOST_EVENTS, MOST_STAYS
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term
from gemspy._basics.checks import GemspyError
from gemspy._engine.loop_guard import TooManyEvents, events_limited_to

CLOCKS = {"reset": "Time in the state", "forward": "Time since the start", "age": "Age"}

_PILOT_SIZE = 20
_LOWER_SOMETHING = "Lower the rates, the number of people or the time that they are followed."


def simulate(
    sheet: Sheet,
    name: str,
    model: Term,
    n: int,
    options: dict[str, object],
    advice: str = _LOWER_SOMETHING,
) -> Term:
    """Simulate a cohort, after a pilot run: a fast cycle of moves would fill the memory."""
    pilot_size = min(_PILOT_SIZE, n)
    pilot_options = {key: value for key, value in options.items() if key != "draws"}
    people = options.get("baseline")
    if isinstance(people, Term):
        pilot_options["baseline"] = people.head(pilot_size)
    pilot = model.simulate(pilot_size, workers=1, **pilot_options)
    try:
        with events_limited_to(MOST_EVENTS):
            pilot_stays = sheet.peek(pilot.stays, pd.DataFrame)
    except TooManyEvents as error:
        raise GemspyError(f"{error} That is more than the app takes. {advice}") from None
    stays_per_person = len(pilot_stays) / pilot_size
    if stays_per_person * n > MOST_STAYS:
        raise GemspyError(
            f"A person makes about {stays_per_person:,.0f} moves, and the app takes "
            f"{MOST_STAYS:,} in all. {advice}"
        )
    return sheet.let(name, model.simulate(n, **options))
