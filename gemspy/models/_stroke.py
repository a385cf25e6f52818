"""Stroke, diabetes and death, after Tikka et al. (2021), in continuous time.

The published model moves in days, with probabilities from logistic risk scores. Here each such
probability p over a period becomes the constant hazard -log(1 - p) / period.

The names of the model's functions are part of a saved cohort's manifest, so a run that was saved
under other names could not be resumed.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
from gemspy._laws.functional import Hazard
from gemspy._laws.parametric import Weibull
from gemspy._laws.piecewise import Piecewise
from gemspy._model.actions import MoveByState
from gemspy._model.timers import Event, Transition
from gemspy.models._stroke_population import (
    Columns,
    default_population,
    findrisc_age_term,
    findrisc_log_odds,
)

_STROKE_FREE = ["well", "diabetes"]
_AFTER_STROKE = ["after stroke", "after stroke with diabetes"]
_DAYS_PER_YEAR = 365
#: A death within so many days of a stroke is a fatal stroke.
_ACUTE_DAYS = 27
#: The period for which the scores for stroke and for diabetes give the risk.
_RISK_YEARS = 10
#: The ages at which the risk of diabetes starts, and at which it steps up.
_DIABETES_AGES = (45, 54)
#: The log odds of a stroke in FINRISK (Vartiainen et al. 2016): coefficients for men and for women.
_FINRISK = {
    "intercept": (-11.699, -7.966),
    "age": (0.1153, 0.0633),
    "smoking": (0.4981, 0.4163),
    "sbp": (0.0149, 0.00893),
    "hdl": (-0.4406, -0.7636),
    "diabetes": (0.879, 1.2383),
    "parental_stroke": (0.2933, 0.547),
}


@entry_point
def stroke_diabetes() -> Model:
    """Stroke, diabetes and death among Finnish adults, after Tikka et al. (2021). Time is in years.

    The states are well, diabetes, after stroke, after stroke with diabetes, and dead; people start
    in the one that their baseline gives. The events are ``"stroke"``, ``"diabetes onset"``,
    ``"other death"``, ``"fatal stroke"`` (within 27 days) and ``"later death"``. Systolic pressure
    is the variable ``sbp``, so that an intervention can force it. Without a baseline, people are
    drawn as by `stroke_population`.

    The parameters ``shape`` and ``scale`` set other deaths, ``a0`` is the log odds of surviving an
    early day after a stroke, and each ``stroke_…`` is a risk coefficient for men and for women.

    Returns
    -------
    Model

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.stroke_diabetes()
    >>> less_salt = model.intervene(force={"sbp": lambda bl: bl["sbp"] - 1})
    >>> less_salt.simulate(100, to=10, seed=1).size
    100
    """
    parameters = {"shape": 13.51056, "scale": 161.1278, "a0": 5.41859}
    coefficients = {f"stroke_{name}": by_sex for name, by_sex in _FINRISK.items()}
    acute_years = _ACUTE_DAYS / _DAYS_PER_YEAR
    # Routes lead from state to state by their positions in this list.
    states = [*_STROKE_FREE, *_AFTER_STROKE, "dead"]
    stroke = Event("stroke", _STROKE_FREE, Hazard(_stroke), MoveByState({0: 2, 1: 3}), clock="age")
    diabetes = Event(
        "diabetes onset",
        ["well", "after stroke"],
        Piecewise(list(_DIABETES_AGES), _diabetes),
        MoveByState({0: 1, 2: 3}),
        clock="age",
    )
    other_death = Weibull(_shape, _scale)
    fatal_stroke = Piecewise([acute_years], [_early, 0])
    later_death = Hazard(_later, [acute_years])
    return Model(
        states,
        [
            stroke,
            diabetes,
            Transition(_STROKE_FREE, "dead", other_death, clock="age", name="other death"),
            Transition(_AFTER_STROKE, "dead", fatal_stroke, name="fatal stroke"),
            Transition(_AFTER_STROKE, "dead", later_death, name="later death"),
        ],
        {**parameters, **coefficients},
        variables={"sbp": _pressure},
        baseline=default_population(),
        initial_state=_first_state,
        elapsed=_elapsed,
        unit="years",
    )


def _cumulative_hazard(log_odds: Value) -> Value:
    """The cumulative hazard -log(1 - p) of an event whose probability p has these log odds."""
    return np.log1p(np.exp(log_odds))


class _VisitCounts(Protocol):
    """The part of the argument ``history`` that this model uses."""

    def visits(self, state: str) -> Array: ...


def _stroke(t: Value, bl: Columns, status: Columns, history: _VisitCounts, **beta: Array) -> Value:
    """The hazard of a first stroke at age `t`. Each coefficient in `beta` is indexed by sex."""
    sex = bl["sex"]
    covariates: dict[str, Value] = {
        "smoking": bl["smoking"],
        "hdl": bl["hdl"],
        "parental_stroke": bl["parental_stroke"],
        "intercept": 1,
        "sbp": status["sbp"],
        "diabetes": history.visits("diabetes") > 0,
    }
    score = sum(beta[f"stroke_{name}"][sex] * value for name, value in covariates.items())
    return _cumulative_hazard(score + beta["stroke_age"][sex] * t) / _RISK_YEARS


def _diabetes(bl: Columns) -> list[Value]:
    """The hazard of diabetes in each band of age: none below 45, and then that of FINDRISC."""
    score = findrisc_log_odds(bl["sex"], bl["bmi"], bl["waist"], bl["high_glucose"])
    rates = [_cumulative_hazard(score + findrisc_age_term(a)) / _RISK_YEARS for a in _DIABETES_AGES]
    return [0, *rates]


def _shape(shape: Value) -> Value:
    """The shape of the Weibull law whose daily hazard is the published (age / scale) ** shape."""
    return shape + 1


def _scale(shape: Value, scale: Value) -> Value:
    """The scale of the Weibull law whose daily hazard is the published (age / scale) ** shape."""
    factor: Value = ((shape + 1) / (_DAYS_PER_YEAR * scale)) ** (1 / (shape + 1))
    return scale * factor


def _early(a0: Value) -> Value:
    """The hazard of death just after a stroke, from the log odds `a0` of surviving a day."""
    return _DAYS_PER_YEAR * _cumulative_hazard(-a0)


def _later(t: Value) -> Value:
    """The hazard of death `t` years after a stroke, which is 0 during the acute days.

    It is a curve for the survival that Brønnum-Hansen et al. (2001) found.
    """
    days = t * _DAYS_PER_YEAR
    survival_log_odds = 8.17473693 - 2.4755359 * np.exp(-0.01651868 * (days - _ACUTE_DAYS + 0.5))
    return np.where(days < _ACUTE_DAYS, 0, _DAYS_PER_YEAR * _cumulative_hazard(-survival_log_odds))


def _pressure(bl: Columns) -> Value:
    """The first value of the variable ``sbp``: the baseline's systolic pressure."""
    return bl["sbp"]


def _first_state(bl: Columns) -> Value:
    """The number, from 1, of the state that a person's diabetes and earlier stroke give."""
    for name in ("diabetes", "earlier_stroke"):
        if not np.all((bl[name] == 0) | (bl[name] == 1)):
            raise GemspyError(f"The column {name!r} must hold 0 and 1, or truth values.")
    number: Array = 1 + 1 * (bl["diabetes"] != 0) + 2 * (bl["earlier_stroke"] != 0)
    return number


def _elapsed(bl: Columns) -> Value:
    """The time since an earlier stroke, or 0 for those who have had none."""
    had_stroke: Array = bl["earlier_stroke"] != 0
    return bl["years_since_stroke"] * had_stroke
