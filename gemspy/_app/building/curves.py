"""The curves of a scenario, and of a pinned one on the same axes."""

import pandas as pd

from gemspy._api.model import Model
from gemspy._app.building.run import Run
from gemspy._app.building.state import Build
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, np
from gemspy._basics.fronts import unwrap
from gemspy._plots import style

_TIMES = 151
#: With more curves than this, the two scenarios get a panel each.
_MOST_OVERLAID = 6


def draw_curves(sheet: Sheet, state: Build, now: Run, pinned: Run | None) -> None:
    """Draw the state occupation probabilities, and the cumulative incidences."""
    runs = {"now": now} if pinned is None else {"now": now, "pinned": pinned}
    models = {scenario: sheet.peek(run.model, Model) for scenario, run in runs.items()}
    # A state's colour is that of its place in the model, as in the diagram and the lives.
    names = dict.fromkeys(name for model in models.values() for name in model.states)
    colours = {name: style.colour(code) for code, name in enumerate(names)}
    times = sheet.let("times", np.linspace(0, state.to, _TIMES))

    occupancy = {}
    incidence = {}
    occupied = {}
    entered = {}
    for scenario, run in runs.items():
        model = models[scenario]
        shown = [name for name in model.states if name not in state.hidden] or model.states
        groups = _groups(state, shown)
        for group, members in groups.items():
            colours.setdefault(group, colours[members[0]])
        options = {} if list(groups) == shown else {"states": groups}
        probabilities = run.cohort.transition_probabilities(times, **options)
        occupancy[scenario] = sheet.let(f"{run.prefix}occupancy", probabilities)
        occupied[scenario] = list(groups)
        incidences = run.cohort.cumulative_incidence(times)
        incidence[scenario] = sheet.let(f"{run.prefix}incidence", incidences)
        first = unwrap(model).initial_state
        entered[scenario] = [name for name in shown if name != first] or shown

    named_colours = sheet.let("colors", colours)
    _draw(sheet, "Who is where", occupancy, occupied, named_colours)
    _draw(sheet, "Who has ever entered", incidence, entered, named_colours)


def _groups(state: Build, shown: list[str]) -> dict[str, list[str]]:
    """The states of each curve: one, or the stages whose names begin with the same word."""
    stages = state.started_from.stages if state.started_from and state.joined else ()
    groups: dict[str, list[str]] = {}
    for name in shown:
        first_word, _, rest = name.partition(" ")
        group = first_word if rest and first_word in stages else name
        groups.setdefault(group, []).append(name)
    return groups


def _draw(
    sheet: Sheet, title: str, curves: dict[str, Term], shown: dict[str, list[str]], colours: Term
) -> None:
    """Draw one measure. The curves, and the states to show, are given by scenario."""
    all_shown = list(dict.fromkeys(name for names in shown.values() for name in names))
    if len(curves) == 1:
        sheet.picture(
            title, lambda ax: curves["now"].plot(ci=True, states=all_shown, colors=colours, ax=ax)
        )
    elif len(all_shown) <= _MOST_OVERLAID:
        both = sheet.let("curves", gp.CurvesByGroup("scenario", curves))
        sheet.picture(
            title,
            lambda ax: both.plot(ci=True, states=all_shown, kind="lines", colors=colours, ax=ax),
        )
    else:
        _draw_side_by_side(sheet, title, curves, shown, colours)


def _draw_side_by_side(
    sheet: Sheet, title: str, curves: dict[str, Term], shown: dict[str, list[str]], colours: Term
) -> None:
    """Draw each scenario in a panel of its own, with the same vertical axis."""
    highest = max(
        sheet.peek(curves[scenario].upper, pd.DataFrame)[names].max().max()
        for scenario, names in shown.items()
    )
    top = float(f"{1.05 * highest:.3g}") or 1.0

    def draw(panels: Term) -> list[Term]:
        calls = []
        for position, (scenario, names) in enumerate(shown.items()):
            ax = panels.flat[position]
            calls.append(curves[scenario].plot(ci=True, states=names, colors=colours, ax=ax))
            calls.append(ax.set(title=scenario, ylim=(0, top)))
        return calls

    sheet.picture(title, draw, panels=len(curves), size=(11, 3.8))
