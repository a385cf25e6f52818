"""Steps that spoil what a study records."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Mask, Value
from gemspy._basics.checks import GemspyError, is_number, matching
from gemspy._basics.inputs import Label, OneOrMore, State, UserFunction
from gemspy._basics.states import NONE, several, state_code
from gemspy._functions.arguments import PROBABILITY, Given
from gemspy._functions.function import Function
from gemspy._laws.distributions import GivenDistribution, as_distribution
from gemspy._observation.sample import Sample
from gemspy._observation.step import Step, draw, happens, step_function, step_value
from gemspy._observation.visits import records_of

_True = TypeVar("_True", bound=State)
_Seen = TypeVar("_Seen", bound=State)


def misclassify(probabilities: Mapping[_True, Mapping[_Seen, float]] | pd.DataFrame) -> Step:
    """Record wrong states: at each visit or, without visits, at entry and at each move.

    Parameters
    ----------
    probabilities : dict or DataFrame
        From a true state to a dict from other states to the chance of recording those, such as
        ``{"ill": {"well": 0.1}}``; or a table with a row for each true state. An absorbing state
        can be mistaken only for another absorbing one.
    """
    given = (
        probabilities.to_dict("index") if isinstance(probabilities, pd.DataFrame) else probabilities
    )
    if not isinstance(given, Mapping) or not all(isinstance(r, Mapping) for r in given.values()):
        raise GemspyError(
            'misclassify takes a dict such as {"ill": {"well": 0.1}}, or a DataFrame.'
        )
    rows = {state: dict(row) for state, row in given.items()}

    def run(sample: Sample) -> Sample:
        states, final = sample.truth.outline.states, sample.truth.outline.absorbing
        matrix = np.eye(len(states))
        for state, row in rows.items():
            i = state_code(states, state, "misclassify")
            chances = {state_code(states, other, "misclassify"): p for other, p in row.items()}
            valid = all(is_number(p) and p >= 0 for p in chances.values())
            if valid:
                matrix[i, list(chances)] = list(chances.values())
                matrix[i, i] = chances.get(i, max(2 - matrix[i].sum(), 0))
            if not valid or abs(matrix[i].sum() - 1) > 1e-9:
                raise GemspyError(f"The chances for {states[i]!r} must be 0 or more, and sum to 1.")
            if matrix[i, final != final[i]].any():
                raise GemspyError(
                    f"misclassify mixes absorbing states and others in the row {states[i]!r}. That "
                    "would end a history that goes on, or the reverse."
                )
        records = sample.records or records_of(sample, np.arange(len(states) + 1) < len(states), [])
        u = replace(sample, records=records).evaluate(lambda subset, _: draw(subset), repeated=True)
        before = records.seen["state"]
        after = (u[:, None] > matrix.cumsum(axis=1)[before, :-1]).sum(axis=1)
        seen = {**records.seen, "state": np.where(before == NONE, NONE, after)}
        return replace(sample, records=replace(records, seen=seen))

    return Step("misclassify", run)


def mismeasure(
    column: str, error: float | GivenDistribution | UserFunction, *, name: str | None = None
) -> Step:
    """Record a baseline column, or a variable of the visits, with error.

    Parameters
    ----------
    column : str
        What is measured.
    error : float, scipy.stats distribution or function
        The standard deviation of a normal error; the distribution of an error, which is added; or
        a function that returns the recorded value itself.
    name : str, optional
        Record it as a further column: another measurement of the true value.
    """
    source = _source_of(error)

    def run(sample: Sample) -> Sample:
        key, repeated = sample.is_recorded(column)
        if repeated and "state" in (key, name):
            raise GemspyError("For wrong states, use misclassify.")
        if name is not None and matching(name, known := _columns(sample, repeated)) in known:
            raise GemspyError(f"There is a column {name!r} already. Choose another name.")
        old = _columns(sample, repeated)[key] if name is None else _true(sample, repeated, key)
        if isinstance(source, Function):
            new = sample.evaluate(source, repeated)
            new = _hidden(new.astype(object) if new.dtype.kind == "U" else new, pd.isna(old))
        elif old.dtype.kind not in "iuf":
            raise GemspyError(f"The column {key!r} does not hold numbers: give error= a function.")
        else:
            new = old + source(sample.evaluate(lambda subset, _: draw(subset), repeated))
        if np.any(pd.isna(new) & ~pd.isna(old)):
            raise GemspyError(f"The error of {key!r} gave NaN. To hide values, use missing.")
        return _recorded(sample, repeated, name or key, new)

    return Step(f"mismeasure {name or column}", run)


def _source_of(error: object) -> Function | Callable[[Array], Value]:
    """The user's function for the recorded value, or the quantiles of an error that is added."""
    if callable(error):
        return step_function(error, "recorded value", text=True)
    if (distribution := as_distribution(error)) is not None:
        return distribution.ppf
    if is_number(error) and 0 <= error < np.inf:
        return lambda u: error * special.ndtri(u)
    raise GemspyError(
        "error must be a standard deviation, a frozen scipy.stats distribution or a function; "
        f"got {error!r:.50}."
    )


def missing(columns: OneOrMore[str], probability: Given) -> Step:
    """Hide baseline columns, or variables or the ``"state"`` at visits.

    Parameters
    ----------
    columns : str or list of str
        They go missing together. The state at entry, and exact moves, are never hidden.
    probability : float, str or function
        A number makes them missing completely at random. A function of other recorded values
        (``seen``) makes them missing at random, and one of the hidden truth (``bl``, ``status``)
        not at random.
    """
    names: tuple[str, ...] = several(columns)
    hides = happens(step_value(probability, "probability of being missing", PROBABILITY))

    def run(sample: Sample) -> Sample:
        found = dict(map(sample.is_recorded, names))
        masks = {repeated: sample.evaluate(hides, repeated) for repeated in set(found.values())}
        for key, repeated in found.items():
            old, mask = _columns(sample, repeated)[key], masks[repeated]
            if sample.records is not None and repeated and key == "state":
                new = np.where(mask & sample.records.visit & (sample.records.number > 0), NONE, old)
            else:
                new = _hidden(old, mask)
            sample = _recorded(sample, repeated, key, new)
        return sample

    return Step(f"missing {', '.join(map(str, names))}", run)


def _columns(sample: Sample, repeated: bool) -> Mapping[Label, Array]:
    return sample.records.seen if repeated and sample.records else sample.baseline


def _true(sample: Sample, repeated: bool, name: Label) -> Array:
    """A column as it really is; one that the study made is as it was recorded."""
    true = sample.records.true if repeated and sample.records else sample.part.baseline
    values = true.get(name, _columns(sample, repeated)[name])
    if not repeated and name == matching("age", true) and values.dtype.kind in "iuf":
        return np.asarray(values + (sample.since - sample.part.start))
    return values


def _recorded(sample: Sample, repeated: bool, name: Label, values: Array) -> Sample:
    columns = {**_columns(sample, repeated), name: values}
    if repeated and sample.records:
        return replace(sample, records=replace(sample.records, seen=columns))
    return replace(sample, baseline=columns)


def _hidden(values: Array, mask: Mask) -> Array:
    if not mask.any():
        return values
    column = pd.Series(values, dtype=float if values.dtype == bool else values.dtype)
    return column.mask(mask).to_numpy()
