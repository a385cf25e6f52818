"""What the part Build shows: the diagram, the hazards, the curves, some lives, and the tables."""

from dataclasses import replace

import pandas as pd

from gemspy._api.model import Model
from gemspy._app.building import cautions, tables
from gemspy._app.building.curves import draw_curves
from gemspy._app.building.hazards import draw_hazards
from gemspy._app.building.origins import model_of
from gemspy._app.building.people import AGE, common_covariates
from gemspy._app.building.run import CohortSettings, Run
from gemspy._app.building.scenario import Scenario
from gemspy._app.building.state import Build
from gemspy._app.building.uncertainty import with_chosen_uncertainty
from gemspy._app.cohorts import simulate
from gemspy._app.limits import MOST_PEOPLE
from gemspy._app.sheet import Download, Sheet
from gemspy._app.terms import Term, digest, gp, node_of
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._laws.age_units import standard_unit
from gemspy._people.block import MissingColumnError
from gemspy._saving.files import to_bytes

_DRAWS = 50
_LEAST_PEOPLE_IN_A_DRAW = 5
_LIVES_SHOWN = 12
#: A diagram with more states than this takes the page's whole width.
_STATES_IN_HALF_WIDTH = 6
_LEAST_MERGED_ARROWS = 5


def view(state: Build, sheet: Sheet) -> None:
    """Simulate the scenario, and any that is pinned, and show the results."""
    scenario = state.scenario
    if scenario.draft and not scenario.draft.moves and not scenario.needs_its_file:
        sheet.note("Name the states, and add a transition to see the first curves.", "lead")
        return
    with sheet.step("Build the model", "model"):
        model = _model(sheet, "model", state, scenario)
        cautions.of_model(sheet, scenario, sheet.peek(model, Model))
        _diagram(sheet, model)
    with sheet.step("Simulate a cohort", "cohort"):
        cohort = _cohort(sheet, state)
        now = _run(sheet, "", scenario, model, cohort)
    pinned = None
    if state.pinned:
        with sheet.step("Simulate the same people in the pinned scenario", "compare"):
            pinned_model = _model(sheet, "pinned", state, state.pinned)
            _require_same_unit(state.pinned, scenario)
            cautions.of_pinned_people(sheet, sheet.peek(pinned_model, Model), cohort)
            pinned = _run(sheet, "pinned_", state.pinned, pinned_model, cohort)
    if now.programme or (pinned and pinned.programme):
        with sheet.step("Screen whole lives", "programme"):
            tables.screening(sheet, now, pinned, cohort)
    with sheet.step("Draw the hazards", "model"):
        has_hazards = draw_hazards(sheet, now, state.to)
    with sheet.step("Draw the curves"):
        draw_curves(sheet, state, now, pinned)
    with sheet.step("Make the tables"):
        lives = min(_LIVES_SHOWN, cohort.size)
        sheet.picture("Twelve lives", lambda ax: now.cohort.plot(lives, ax=ax))
        tables.of_one_scenario(sheet, state, now)
    if pinned:
        with sheet.step("Compare the two, person by person", "compare"):
            tables.differences(sheet, state, now, pinned, cohort)
    if not has_hazards:
        sheet.note("No hazards are drawn, since no transition of this model has a single curve.")
    sheet.download("Download the cohort", "cohort.csv", now.cohort.export)
    for name, own in (("model", scenario), ("pinned", state.pinned)):
        if own and own.needs_its_file:
            _offer_script_file(sheet, name, with_chosen_uncertainty(state, own, own.term()))


def _script_file(name: str, key: str) -> str:
    """A name that changes with the model, so that a script cannot open an earlier download."""
    return f"{name}-{digest(key)[:6]}.json"


def _offer_script_file(sheet: Sheet, name: str, model: Term) -> None:
    """Offer the file from which the script opens a model that it cannot build."""
    file_name = _script_file(name, node_of(model).key)
    label = f"Download {file_name}, for the script"
    sheet.items.append(Download(label, file_name, lambda: to_bytes(model_of(model))))


def _model(sheet: Sheet, name: str, state: Build, scenario: Scenario) -> Term:
    """A scenario's model under a name in the script, with uncertainty only if that is wanted."""
    term = scenario.term()
    if scenario.needs_its_file:
        finished = node_of(with_chosen_uncertainty(state, scenario, term))
        file_name = _script_file(name, finished.key)
        sheet.comment(f"Download {file_name} from the page, and run this in its folder.")
        loading = node_of(gp.load(file_name))
        model = sheet.let(name, Term(replace(loading, key=finished.key, compute=finished.compute)))
    else:
        model = sheet.let(name, term)
        uncertain = with_chosen_uncertainty(state, scenario, model)
        if uncertain is not model:
            model = sheet.let(name, uncertain)
    if not state.uncertain and sheet.peek(model.uncertainty, tuple):
        return sheet.let(name, model.with_uncertainty(None))
    return model


def _require_same_unit(pinned: Scenario, now: Scenario) -> None:
    units = {standard_unit(unit) or unit for unit in (pinned.unit, now.unit) if unit}
    if len(units) > 1:
        raise GemspyError(
            f"The pinned scenario is in {pinned.unit}, and this one in {now.unit}, so they cannot "
            "share an axis of time. Unpin it."
        )


def _diagram(sheet: Sheet, model: Term) -> None:
    definition = unwrap(sheet.peek(model, Model))
    count = len(definition.states)
    wide = count > _STATES_IN_HALF_WIDTH
    size = (11, 3 if count <= 2 * _STATES_IN_HALF_WIDTH else 5) if wide else (5.4, 3.5)
    # Parameters change a diagram only where many arrows are merged, so a slider need not wait.
    timers = [(timer.name, timer.sources, timer.target) for timer in definition.timers]
    moves = [timer.action.moves for timer in definition.timers if timer.action]
    key = f"diagram of {definition.states} {timers} {moves}"
    if len(timers) >= _LEAST_MERGED_ARROWS:
        key += node_of(model).key
    sheet.picture(
        "The model", lambda ax: model.plot(labels=False, ax=ax), size=size, wide=wide, key=key
    )


def _cohort(sheet: Sheet, state: Build) -> CohortSettings:
    """The people that both scenarios are simulated for."""
    if state.baseline is None:
        return CohortSettings(state.n, state.to, state.seed, common_covariates(state) or None)
    people = sheet.let("people", gp.read_table(state.baseline.term))
    size = len(sheet.peek(people, pd.DataFrame))
    if size > MOST_PEOPLE:
        raise GemspyError(f"The table has {size:,} people, and the app takes {MOST_PEOPLE:,}.")
    return CohortSettings(size, state.to, state.seed, people)


def _run(sheet: Sheet, prefix: str, scenario: Scenario, model: Term, cohort: CohortSettings) -> Run:
    """Simulate a scenario. The `prefix` begins its names in the script."""
    programme = None
    simulated = model
    if scenario.programme:
        screening = scenario.programme.term(sheet.peek(model, Model))
        programme = sheet.let(f"{prefix}programme", screening)
        simulated = sheet.let(f"{prefix}screened_model", programme.add_to(model))
    draws = None
    if sheet.peek(model.uncertainty, tuple):
        draws = min(_DRAWS, max(cohort.size // _LEAST_PEOPLE_IN_A_DRAW, 2))
    try:
        people = simulate(sheet, f"{prefix}cohort", simulated, cohort.size, cohort.options(draws))
    except MissingColumnError as error:
        raise _in_words_of_the_page(error, sheet, cohort) from None
    return Run(prefix, model, programme, simulated, people, draws)


def _in_words_of_the_page(
    error: MissingColumnError, sheet: Sheet, cohort: CohortSettings
) -> GemspyError:
    column = error.column
    if isinstance(cohort.baseline, Term):
        message = f"The model reads a covariate {column!r}, which the table of people lacks."
    elif str(column).lower() == AGE:
        sheet.blamed = "age"
        message = "The model depends on age, so enter the age at the start, under “Cohort”."
    else:
        message = (
            f"The model depends on {column!r}. Under “Cohort”, enter a value for everybody, or "
            "take the people from a table."
        )
    return MissingColumnError(message, column=column)
