"""Stroke, diabetes and death in continuous time."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError
from gemspy._laws.functional import Hazard
from gemspy._laws.parametric import Weibull
from gemspy._laws.piecewise import Piecewise
from gemspy._model.actions import Routes
from gemspy._model.timers import Event, Transition
from gemspy.models._stroke_population import Columns, age_points, findrisc, finns

_FREE, _AFTER = ["well", "diabetes"], ["after stroke", "after stroke with diabetes"]
_DAYS, _EARLY = 365, 27
#: FINRISK (Vartiainen et al. 2016), for men and for women.
_FINRISK = {
    "intercept": (-11.699, -7.966),
    "age": (0.1153, 0.0633),
    "smoking": (0.4981, 0.4163),
    "sbp": (0.0149, 0.00893),
    "hdl": (-0.4406, -0.7636),
    "diabetes": (0.879, 1.2383),
    "parental_stroke": (0.2933, 0.547),
}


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
    """
    parameters = {"shape": 13.51056, "scale": 161.1278, "a0": 5.41859}
    early = _EARLY / _DAYS
    return Model(
        [*_FREE, *_AFTER, "dead"],
        [
            Event("stroke", _FREE, Hazard(_stroke), Routes({0: 2, 1: 3}), clock="age"),
            Event(
                "diabetes onset",
                [_FREE[0], _AFTER[0]],
                Piecewise([45, 54], _diabetes),
                Routes({0: 1, 2: 3}),
                clock="age",
            ),
            Transition(_FREE, "dead", Weibull(_shape, _scale), clock="age", name="other death"),
            Transition(_AFTER, "dead", Piecewise([early], [_early, 0]), name="fatal stroke"),
            Transition(_AFTER, "dead", Hazard(_later, [early]), name="later death"),
        ],
        parameters | {f"stroke_{name}": pair for name, pair in _FINRISK.items()},
        variables={"sbp": _pressure},
        baseline=finns(),
        initial_state=_first_state,
        elapsed=_elapsed,
        unit="years",
    )


def _softplus(x: Value) -> Value:
    return np.log1p(np.exp(x))


class _History(Protocol):
    def visits(self, state: str) -> Array: ...


def _stroke(t: Value, bl: Columns, status: Columns, history: _History, **beta: Array) -> Value:
    sex = bl["sex"]
    risks: dict[str, Value] = {name: bl[name] for name in ("smoking", "hdl", "parental_stroke")}
    risks |= {"intercept": 1, "sbp": status["sbp"], "diabetes": history.visits("diabetes") > 0}
    score = sum(beta[f"stroke_{name}"][sex] * value for name, value in risks.items())
    return _softplus(score + beta["stroke_age"][sex] * t) / 10


def _diabetes(bl: Columns) -> list[Value]:
    score = findrisc(bl["sex"], bl["bmi"], bl["waist"], bl["high_glucose"])
    return [0, *(_softplus(score + age_points(age)) / 10 for age in (45, 54))]


# The published daily risk (age / scale) ** shape is the hazard of this Weibull law.
def _shape(shape: Value) -> Value:
    return shape + 1


def _scale(shape: Value, scale: Value) -> Value:
    factor: Value = ((shape + 1) / (_DAYS * scale)) ** (1 / (shape + 1))
    return scale * factor


def _early(a0: Value) -> Value:
    return _DAYS * _softplus(-a0)


def _later(t: Value) -> Value:
    """A curve for the survival that Brønnum-Hansen et al. (2001) found."""
    odds = 8.17473693 - 2.4755359 * np.exp(-0.01651868 * (t * _DAYS - _EARLY + 0.5))
    return np.where(t * _DAYS < _EARLY, 0, _DAYS * _softplus(-odds))


def _pressure(bl: Columns) -> Value:
    return bl["sbp"]


def _first_state(bl: Columns) -> Value:
    for name in ("diabetes", "earlier_stroke"):
        if not np.all((bl[name] == 0) | (bl[name] == 1)):
            raise GemspyError(f"The column {name!r} must hold 0 and 1, or truth values.")
    number: Array = 1 + 1 * (bl["diabetes"] != 0) + 2 * (bl["earlier_stroke"] != 0)
    return number


def _elapsed(bl: Columns) -> Value:
    had_one: Array = bl["earlier_stroke"] != 0
    return bl["years_since_stroke"] * had_one
