"""The patient of a prediction: the defaults for what was not typed, and what is impossible."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._app.data import facts, fitting
from gemspy._app.data.state import Data, Level, ModelChoices
from gemspy._app.sheet import timed
from gemspy._basics.checks import plain

#: Times that differ by less than this share are the same, as 0.1 + 0.2 and 0.3 are.
_ROUNDING = 1e-9
_OLDEST_IN_YEARS = 125


@dataclass(frozen=True)
class Patient:
    """Somebody to predict for."""

    covariates: dict[str, Level]
    state: str
    now: float
    #: The time already spent in the state, or None if the model's clock takes no notice of it.
    elapsed: float | None


class Impossibility(NamedTuple):
    """Why there can be no such patient, and the key of the control that is concerned."""

    key: str
    reason: str


class Arrivals(NamedTuple):
    """How the people in the data come to be in a state."""

    #: The times of the moves into it.
    by_move: pd.Series
    #: For those who are first seen in it, when their stay began as far as the data tell.
    at_entry: pd.Series


@lru_cache(4)
def arrivals(histories: Histories, state: str) -> Arrivals:
    """When the people in the data come to be in a state."""
    stays = histories.stays
    first_stays = stays[~stays["person"].duplicated() & (stays["state"] == state)]
    return Arrivals(
        by_move=stays.loc[stays["next"] == state, "exit"],
        at_entry=first_stays["entry"] - first_stays.get("elapsed", 0),
    )


def is_measurement(name: str, model: ModelChoices, histories: Histories) -> bool:
    """Whether a covariate may have any number, and not only one of its levels."""
    column = facts.covariates(histories)[name]
    is_coded = name in fitting.coded_covariates(model, histories)
    return facts.is_numeric(column) and column.nunique() > 2 and not is_coded


def covariate_key(name: str, histories: Histories) -> str:
    """The key of the control for one of the patient's covariates."""
    return f"patient-{list(facts.covariates(histories)).index(name)}"


def described(state: Data, histories: Histories) -> Patient:
    """The patient whom the user has described, with defaults for the rest."""
    choices = state.patient
    states = facts.transient_states(histories)
    current = choices.state if choices.state in states else states[0]
    now = _usual_time(histories, current) if choices.now is None else choices.now
    elapsed = None
    if _counts_time_in_state(state.model, histories, current):
        elapsed = choices.elapsed
        if elapsed is None:
            elapsed = now if _is_there_from_the_start(histories, current) else 0
    return Patient(_covariates(state, histories), current, now, elapsed)


def _covariates(state: Data, histories: Histories) -> dict[str, Level]:
    """The covariates that the model reads; by default the median or the commonest value."""
    model = state.model
    values: dict[str, Level] = {}
    for name, column in facts.covariates(histories).items():
        is_the_clock = model.clock == "age" and name == fitting.age_column(model, histories)
        if name not in model.covariates and not is_the_clock:
            continue
        given = state.patient.covariates.get(name)
        if is_measurement(name, model, histories):
            median = float(f"{column.median():.4g}")
            values[name] = float(given) if isinstance(given, int | float) else median
        else:
            commonest = plain(column.mode().iloc[0])
            values[name] = next((one for one in facts.levels(column) if one == given), commonest)
    return values


def _usual_time(histories: Histories, state: str) -> float:
    """When the data begin or, for a state in which nobody starts, the median time of entry."""
    arrived = arrivals(histories, state)
    if len(arrived.at_entry) or arrived.by_move.empty:
        return facts.first_seen(histories)
    return float(f"{arrived.by_move.median():.3g}")


def _is_there_from_the_start(histories: Histories, state: str) -> bool:
    """Whether no move leads to a state, and everybody is followed from time 0."""
    return arrivals(histories, state).by_move.empty and facts.last_entry(histories) == 0


def _counts_time_in_state(model: ModelChoices, histories: Histories, state: str) -> bool:
    """Whether the moves out of a state are fitted on the reset clock."""
    if model.clock != "reset":
        return model.clock == fitting.FROM_ENTRY
    # After late entry, the fit puts a state that no move leads to on the forward clock.
    is_entered_late = arrivals(histories, state).by_move.empty and facts.last_entry(histories) > 0
    return not is_entered_late or "elapsed" in histories.stays


def impossibility(
    patient: Patient, model: ModelChoices, histories: Histories
) -> Impossibility | None:
    """What makes a patient impossible, or None if there could be such a patient."""
    return _impossible_times(patient, histories) or _impossible_age(patient, model, histories)


def _impossible_times(patient: Patient, histories: Histories) -> Impossibility | None:
    """Check the time now and the time in the state against the ways into that state."""
    arrived = arrivals(histories, patient.state)
    state = repr(patient.state)
    now = timed(patient.now, histories.unit)
    can_be_there_at_0 = len(arrived.at_entry) > 0 or (arrived.by_move == 0).any()
    if patient.now == 0 and not can_be_there_at_0:
        return Impossibility(
            "now", f"Nobody starts in {state}, so a patient cannot be there at time 0."
        )
    if patient.elapsed is None:
        return None

    began = patient.now - patient.elapsed
    if abs(began) <= _ROUNDING * patient.now:
        began = 0
    # Only a column of the time already spent can show that stays begin before time 0.
    if began < 0 and not (arrived.at_entry < 0).any():
        spent = timed(patient.elapsed, histories.unit)
        return Impossibility(
            "elapsed",
            f"Nobody can have spent {spent} in {state} when the time now is {now}. Shorten it, or "
            "choose a later “Time now”.",
        )
    if began == 0 and not can_be_there_at_0:
        return Impossibility(
            "elapsed", f"Nobody starts in {state}, so the time spent in it must be less than {now}."
        )
    if began > 0 and _is_there_from_the_start(histories, patient.state):
        return Impossibility(
            "elapsed",
            f"No move leads to {state}, so the patient has been there since time 0. Empty this "
            f"box, or enter {patient.now:.10g}.",
        )
    return None


def _impossible_age(
    patient: Patient, model: ModelChoices, histories: Histories
) -> Impossibility | None:
    """Check an age against the human span, and on the age clock against the time now."""
    name = fitting.age_column(model, histories)
    age = patient.covariates.get(name or "")
    if name is None or not isinstance(age, int | float):
        return None
    key = covariate_key(name, histories)
    ages = facts.covariates(histories)[name]
    # Ages that are centred, or are not in years, show that by their own range.
    if age < 0 <= ages.min():
        return Impossibility(key, "An age cannot be negative.")
    if ages.max() <= _OLDEST_IN_YEARS < age:
        return Impossibility(key, f"Nobody has reached an age of {age:g} years.")
    if model.clock != "age":
        return None
    if name in model.covariates and patient.now > facts.first_seen(histories):
        # A simulation has one age for both, but the clock has run on and the covariate has not.
        return Impossibility(
            "now", "Age is both the clock and a covariate. To predict from a later time, untick it."
        )
    if age < patient.now and facts.last_entry(histories) == 0:
        now = timed(patient.now, histories.unit)
        return Impossibility(
            key, f"A patient who is {age:g} when the time is {now} was not yet born at time 0."
        )
    return None
