"""The step Predict: one patient's chance of each state, with the uncertainty of the fit."""

from collections.abc import Iterator
from functools import partial

from gemspy._api.histories import Histories
from gemspy._app.cohorts import simulate
from gemspy._app.data import facts, fitting
from gemspy._app.data.patient import (
    Patient,
    arrivals,
    covariate_key,
    described,
    impossibility,
    is_measurement,
)
from gemspy._app.data.reading import Study
from gemspy._app.data.state import Data, Level
from gemspy._app.fields import Group, Member, Number, Span, in_unit, pick, setter
from gemspy._app.limits import MOST_PEOPLE
from gemspy._app.sheet import ESTIMATES, Sheet, timed
from gemspy._app.terms import np
from gemspy._basics.checks import GemspyError, listed

_PARAMETER_DRAWS = 100
#: A slider over whole numbers goes in steps of 1 if its range is no longer than this.
_MOST_WHOLE_STEPS = 500


def _time_ahead(state: Data, histories: Histories) -> float:
    """How far a prediction goes; by default about two thirds of the follow-up."""
    follow_up = facts.usual_end(histories) - facts.first_seen(histories)
    return state.patient.ahead or float(f"{follow_up * 2 / 3:.1g}") or 1


# The form


def form(state: Data, histories: Histories) -> list[Member]:
    """The controls that describe the patient, above those of the model."""
    patient = described(state, histories)
    controls: list[Member] = []
    if not patient.covariates:
        controls.append("Tick covariates below, to tell one patient from another.")
    elif state.model.covariates:
        controls.append("Give the covariates as they were when follow-up began.")
    for name, value in patient.covariates.items():
        controls.append(_covariate_control(state, histories, name, value))
    controls += _time_controls(state, histories, patient)
    return [
        Group("predict", "The patient", controls),
        fitting.model_section(state.model, histories),
    ]


def _covariate_control(state: Data, histories: Histories, name: str, value: Level) -> Member:
    """A slider for a measurement, or a list for a category."""
    key = covariate_key(name, histories)
    column = facts.covariates(histories)[name]
    choose = partial(state.patient.covariates.__setitem__, name)
    # An age that is only the clock is read at the start of the prediction.
    label = name if name in state.model.covariates else f"{name} now"
    if not is_measurement(name, state.model, histories):
        options = {level: facts.level_text(level) for level in facts.levels(column)}
        return pick(key, label, options, value, choose)
    low = float(column.min())
    high = float(column.max())
    is_whole = column.dtype.kind in "iu" and high - low <= _MOST_WHOLE_STEPS
    step = 1 if is_whole else (high - low) / 100
    return Number(key, label, float(value), choose, Span(low, high, step))


def _time_controls(state: Data, histories: Histories, patient: Patient) -> Iterator[Member]:
    """Where the patient is, since when, and how far to look ahead."""
    choices = state.patient
    unit = histories.unit

    def move_to(name: str) -> None:
        choices.state = name
        choices.elapsed = None

    states = {name: name for name in facts.transient_states(histories)}
    yield pick("now-state", "State now", states, patient.state, move_to)
    yield Number("now", in_unit("Time now", unit), patient.now, setter(choices, "now"), least=0)
    if patient.elapsed is not None:
        yield Number(
            "elapsed",
            in_unit("Time already in that state", unit),
            patient.elapsed,
            setter(choices, "elapsed"),
            least=0,
            clear=partial(setattr, choices, "elapsed", None),
        )
    end = facts.usual_end(histories) or 1
    yield Number(
        "ahead",
        in_unit("Look ahead by", unit),
        _time_ahead(state, histories),
        setter(choices, "ahead"),
        Span(end / 50, 2 * end),
        positive=True,
    )


# The view


def view(state: Data, sheet: Sheet, study: Study) -> None:
    """Simulate copies of the patient, unless there can be no such patient."""
    histories = study.histories
    patient = described(state, histories)
    if impossible := impossibility(patient, state.model, histories):
        sheet.blamed = impossible.key
        raise GemspyError(impossible.reason)
    fitted = fitting.fitted_model(state.model, sheet, study)
    end = float(f"{patient.now + _time_ahead(state, histories):.12g}")
    sheet.note(_description(patient, histories.unit), "lead")
    for caution in _extrapolations(patient, end, histories):
        sheet.note(caution, "caution")

    options: dict[str, object] = {"initial_state": patient.state, "start": patient.now}
    baseline = dict(patient.covariates)
    age = fitting.age_column(state.model, histories)
    if state.model.clock == "age" and age and age.lower() != "age":
        baseline["age"] = baseline[age]
    if baseline:
        options["baseline"] = baseline
    if patient.elapsed:
        options["elapsed"] = patient.elapsed
    options |= {"to": end, "draws": _PARAMETER_DRAWS, "seed": 1}
    with sheet.step("Simulate copies of the patient, with the uncertainty of the fit", "predict"):
        # Solving has no noise, but takes half a minute for some fits.
        copies = simulate(
            sheet, "copies", fitted.model, MOST_PEOPLE, options, "Look less far ahead."
        )
        times = sheet.let("times", np.linspace(patient.now, end, 41))
        curves = sheet.let("curves", copies.transition_probabilities(times))
        sheet.picture("The chance of each state", lambda ax: curves.plot(ci=True, ax=ax))
        sheet.picture("The same, stacked", lambda ax: curves.plot(kind="stacked", ax=ax))
        then = timed(end, histories.unit)
        chances = curves.to_frame().tail(len(histories.states)).set_index("state")
        sheet.table(f"The chances at {then}", "chances", chances[ESTIMATES])
        title = f"Expected time in each state, from {patient.now:g} to {then}"
        sheet.table(title, "stay", copies.length_of_stay(end)[ESTIMATES])


def _description(patient: Patient, unit: str | None) -> str:
    """The patient in a sentence or two."""
    when = timed(patient.now, unit) if unit else f"time {patient.now:g}"
    parts = [f"A patient in the state {patient.state!r} at {when}"]
    parts += [f"{name} {facts.level_text(value)}" for name, value in patient.covariates.items()]
    who = ", ".join(parts)
    if patient.elapsed:
        return f"{who}. The time already spent in that state is {timed(patient.elapsed, unit)}."
    if patient.elapsed == 0 and patient.now:
        return f"{who}. The patient has only just entered that state."
    return f"{who}."


def _extrapolations(patient: Patient, end: float, histories: Histories) -> Iterator[str]:
    """Where a prediction, though possible, is about somebody unlike all those in the data."""
    columns = facts.covariates(histories)
    outside = [
        name
        for name, value in patient.covariates.items()
        if isinstance(value, float) and not columns[name].min() <= value <= columns[name].max()
    ]
    if outside:
        yield f"Nobody in the data has such a value of {listed(outside)}."
    arrived = arrivals(histories, patient.state)
    began = patient.now - (patient.elapsed or 0)
    if arrived.at_entry.empty and began < arrived.by_move.min():
        earliest = timed(arrived.by_move.min(), histories.unit)
        yield f"Nobody in the data enters {patient.state!r} so early. The first does at {earliest}."
    if patient.now < facts.first_seen(histories) or end > facts.last_seen(histories):
        yield "This goes beyond the follow-up in the data, and so rests on the law."
