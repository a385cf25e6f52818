"""Study steps for errors in the data: misclassification, measurement error and missing values.

A column is either in the baseline, with a value per person, or ``repeated``, with a value for each
record of the visits.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Mask, Times, Value
from gemspy._basics.checks import GemspyError, is_number, matching
from gemspy._basics.inputs import Label, OneOrMore, State, UserFunction
from gemspy._basics.states import NONE, several, state_code
from gemspy._functions.arguments import PROBABILITY, Given
from gemspy._functions.function import Function
from gemspy._histories.outline import Outline
from gemspy._laws.distributions import GivenDistribution, as_distribution
from gemspy._observation.sample import StudySample
from gemspy._observation.step import (
    Step,
    bernoulli,
    step_function,
    step_value,
    study_step,
    uniform_draw,
)
from gemspy._observation.visits import make_records
from gemspy._people.subset import Subset

_True = TypeVar("_True", bound=State)
_Seen = TypeVar("_Seen", bound=State)
#: How far from 1 a row of probabilities may sum, through rounding.
_SUM_TOLERANCE = 1e-9


@study_step
def misclassify(probabilities: Mapping[_True, Mapping[_Seen, float]] | pd.DataFrame) -> Step:
    """Record wrong states: at each visit or, without visits, at entry and at each move.

    Parameters
    ----------
    probabilities : dict or DataFrame
        From a true state to a dict from other states to the chance of recording those, such as
        ``{"ill": {"well": 0.1}}``; or a table with a row for each true state. An absorbing state
        can be mistaken only for another absorbing one.

    Notes
    -----
    Given the true states, the errors are independent of each other, as in a hidden Markov model.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(200, to=10, seed=1)
    >>> visits = gp.study.visits([5])
    >>> int((cohort.observe(visits).visits["state"] == "ill").sum())
    36
    >>> errors = gp.study.misclassify({"ill": {"well": 0.5}})
    >>> int((cohort.observe(visits, errors).visits["state"] == "ill").sum())
    18
    """
    given = (
        probabilities.to_dict("index") if isinstance(probabilities, pd.DataFrame) else probabilities
    )
    if not isinstance(given, Mapping) or not all(isinstance(r, Mapping) for r in given.values()):
        raise GemspyError(
            'misclassify takes a dict such as {"ill": {"well": 0.1}}, or a DataFrame.'
        )
    rows = {state: dict(row) for state, row in given.items()}

    def run(sample: StudySample) -> StudySample:
        outline = sample.truth.outline
        matrix = _misclassification_matrix(rows, outline)
        records = sample.records
        if records is None:
            # Without visits, every move is recorded. The last element stands for censoring.
            every_state = np.append(np.ones(len(outline.states), bool), False)
            records = make_records(sample, exact=every_state, visits=[])
        uniforms = replace(sample, records=records).evaluate(_uniforms, repeated=True)
        before = records.seen["state"]
        thresholds = matrix.cumsum(axis=1)[before, :-1]
        after = (uniforms[:, None] > thresholds).sum(axis=1)
        seen = {**records.seen, "state": np.where(before == NONE, NONE, after)}
        return replace(sample, records=replace(records, seen=seen))

    return Step("misclassify", run)


def _misclassification_matrix(rows: Mapping[Any, Mapping[Any, Any]], outline: Outline) -> Array:
    """The probability of recording each state (column) for each true state (row).

    `rows` is the user's dict of dicts. A diagonal element that it leaves out takes what remains.
    """
    states = outline.states
    absorbing = outline.absorbing
    matrix = np.eye(len(states))
    for state, row in rows.items():
        true = state_code(states, state, "misclassify")
        given = {state_code(states, other, "misclassify"): p for other, p in row.items()}
        valid = all(is_number(p) and p >= 0 for p in given.values())
        if valid:
            matrix[true, list(given)] = list(given.values())
            if true not in given:
                # The row's sum still includes the 1 on the diagonal.
                matrix[true, true] = max(2 - matrix[true].sum(), 0)
        if not valid or abs(matrix[true].sum() - 1) > _SUM_TOLERANCE:
            raise GemspyError(f"The chances for {states[true]!r} must be 0 or more, and sum to 1.")
        if matrix[true, absorbing != absorbing[true]].any():
            raise GemspyError(
                f"misclassify mixes absorbing states and others in the row {states[true]!r}. That "
                "would end a history that goes on, or the reverse."
            )
    return matrix


def _uniforms(subset: Subset, times: Times) -> Array:
    """The step's uniform random numbers, as a function that `Sample.evaluate` takes."""
    return uniform_draw(subset)


@study_step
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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(3, to=10, seed=1, baseline={"bmi": 25.0})
    >>> seen = cohort.observe(gp.study.mismeasure("bmi", 2.0))
    >>> seen.baseline["bmi"].round(1).tolist()
    [27.2, 23.9, 24.2]
    """
    error_model = _error_model(error)

    def run(sample: StudySample) -> StudySample:
        key, repeated = sample.find_column(column)
        recorded = _recorded_columns(sample, repeated)
        if repeated and "state" in (key, name):
            raise GemspyError("For wrong states, use misclassify.")
        if name is not None and matching(name, recorded) in recorded:
            raise GemspyError(f"There is a column {name!r} already. Choose another name.")
        old = recorded[key] if name is None else _true_column(sample, repeated, key)
        if isinstance(error_model, Function):
            new = sample.evaluate(error_model, repeated)
            if new.dtype.kind == "U":
                new = new.astype(object)
            new = _with_missing(new, pd.isna(old))
        elif old.dtype.kind in "iuf":
            new = old + error_model(sample.evaluate(_uniforms, repeated))
        else:
            raise GemspyError(f"The column {key!r} does not hold numbers: give error= a function.")
        if np.any(pd.isna(new) & ~pd.isna(old)):
            raise GemspyError(f"The error of {key!r} gave NaN. To hide values, use missing.")
        return _with_column(sample, repeated, name or key, new)

    return Step(f"mismeasure {name or column}", run)


def _error_model(error: object) -> Function | Callable[[Array], Value]:
    """The user's function for the recorded value, or the quantile function of an added error."""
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


@study_step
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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(200, to=10, seed=1, baseline={"bmi": 25.0})
    >>> seen = cohort.observe(gp.study.missing("bmi", 0.25))
    >>> int(seen.baseline["bmi"].isna().sum())
    51
    """
    names: tuple[str, ...] = several(columns)
    is_missing = bernoulli(step_value(probability, "probability of being missing", PROBABILITY))

    def run(sample: StudySample) -> StudySample:
        is_repeated = dict(map(sample.find_column, names))
        # One mask serves all the baseline columns, and one all the repeated ones.
        masks = {kind: sample.evaluate(is_missing, kind) for kind in set(is_repeated.values())}
        for key, repeated in is_repeated.items():
            old = _recorded_columns(sample, repeated)[key]
            if sample.records is not None and repeated and key == "state":
                new = np.where(masks[repeated] & sample.records.is_later_visit, NONE, old)
            else:
                new = _with_missing(old, masks[repeated])
            sample = _with_column(sample, repeated, key, new)
        return sample

    return Step(f"missing {', '.join(map(str, names))}", run)


def _recorded_columns(sample: StudySample, repeated: bool) -> Mapping[Label, Array]:
    """The columns that the study has recorded: those of the visits, or those of the baseline."""
    return sample.records.seen if repeated and sample.records else sample.baseline


def _true_column(sample: StudySample, repeated: bool, name: Label) -> Array:
    """A column without its errors. One that the study itself made is given as it was recorded.

    The baseline's age is that at entry to the study.
    """
    true = sample.records.true if repeated and sample.records else sample.part.baseline
    values = true.get(name, _recorded_columns(sample, repeated)[name])
    if not repeated and name == matching("age", true) and values.dtype.kind in "iuf":
        return np.asarray(values + (sample.since - sample.part.start))
    return values


def _with_column(sample: StudySample, repeated: bool, name: Label, values: Array) -> StudySample:
    """The sample with a recorded column replaced or added."""
    columns = {**_recorded_columns(sample, repeated), name: values}
    if repeated and sample.records:
        return replace(sample, records=replace(sample.records, seen=columns))
    return replace(sample, baseline=columns)


def _with_missing(values: Array, mask: Mask) -> Array:
    """The values, with those under a mask made missing. Truth values then become floats."""
    if not mask.any():
        return values
    column = pd.Series(values, dtype=float if values.dtype == bool else values.dtype)
    return column.mask(mask).to_numpy()
