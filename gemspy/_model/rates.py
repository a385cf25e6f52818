"""Conversion between cycle probabilities and rates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, overload

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, as_numbers, is_number
from gemspy._basics.inputs import Label, Numbers
from gemspy._model.cycles import SLACK

_Several: TypeAlias = Sequence[Numbers] | Array | pd.Series | pd.Index


def check_cycle(cycle: object) -> None:
    """Refuse what is no length of time."""
    if not (is_number(cycle) and 0 < cycle < np.inf):
        raise GemspyError(f"cycle must be a positive length of time; got {cycle!r}.")


def _checked(name: str, given: Numbers, cycle: float) -> tuple[Array, list[Label]]:
    check_cycle(cycle)
    if isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns):
        given = given[given.index]
    values = as_numbers(name, given)
    if values.ndim > 2 or len(set(values.shape)) > 1 or not np.isfinite(values).all():
        raise GemspyError(f"{name} must be finite numbers: one, a flat list, or a square matrix.")
    labels = given.index if isinstance(given, pd.DataFrame) else range(1, values.size + 1)
    return values, list(labels)


def _like(given: Numbers, values: Array) -> Value | pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        same = set(given.index) == set(given.columns)
        return pd.DataFrame(values, given.index, given.index if same else given.columns)
    return values if values.ndim else float(values)


@overload
def rates_to_probabilities(rates: float, cycle: float = ...) -> float: ...
@overload
def rates_to_probabilities(rates: pd.DataFrame, cycle: float = ...) -> pd.DataFrame: ...
@overload
def rates_to_probabilities(rates: _Several, cycle: float = ...) -> Array: ...
def rates_to_probabilities(rates: Numbers, cycle: float = 1.0) -> Value | pd.DataFrame:
    """The probabilities of moving within a cycle, at constant rates.

    Parameters
    ----------
    rates : float, flat sequence or square matrix
        Single rates, each converted as if it had no rivals; or a from × to matrix, whose diagonal
        is 0 or minus the sum of its row. A matrix allows for rivals and for several moves.
    cycle : float, default 1
        The length of a cycle.

    Returns
    -------
    float, numpy.ndarray or DataFrame
        In the form of `rates`.
    """
    from scipy.linalg import expm

    values, _ = _checked("rates", rates, cycle)
    moves = values - np.diag(np.diag(values)) if values.ndim == 2 else values
    if np.any(moves < 0):
        raise GemspyError(f"rates must not be negative; got {moves.min():g}.")
    if values.ndim < 2:
        return _like(rates, -np.expm1(-values * cycle))
    if np.diag(values).any() and not np.allclose(values.sum(axis=1), 0, atol=1e-6 * moves.max()):
        raise GemspyError(
            "The diagonal of rates must be 0, or minus the sum of the rest of its row."
        )
    return _like(rates, np.clip(expm((moves - np.diag(moves.sum(axis=1))) * cycle), 0, 1))


@overload
def probabilities_to_rates(
    probabilities: float, cycle: float = ..., *, nearest: bool = ...
) -> float: ...
@overload
def probabilities_to_rates(
    probabilities: pd.DataFrame, cycle: float = ..., *, nearest: bool = ...
) -> pd.DataFrame: ...
@overload
def probabilities_to_rates(
    probabilities: _Several, cycle: float = ..., *, nearest: bool = ...
) -> Array: ...
def probabilities_to_rates(
    probabilities: Numbers, cycle: float = 1.0, *, nearest: bool = False
) -> Value | pd.DataFrame:
    """The constant rates that give these cycle probabilities: the matrix logarithm.

    Parameters
    ----------
    probabilities : float, flat sequence or square matrix
        Single probabilities, each converted as if it had no rivals; or a from × to matrix.
    cycle : float, default 1
        The length of a cycle.
    nearest : bool, default False
        Where the logarithm has negative rates, set them to 0 instead of raising an error. The
        rates then give other probabilities.

    Returns
    -------
    float, numpy.ndarray or DataFrame
        In the form of `probabilities`. A matrix has rows that sum to 0.
    """
    from scipy.linalg import logm

    values, labels = _checked("probabilities", probabilities, cycle)
    if np.any((values < 0) | (values > 1)) or (values.ndim < 2 and np.any(values == 1)):
        raise GemspyError("probabilities must lie between 0 and 1; certainty has no finite rate.")
    if values.ndim < 2:
        return _like(probabilities, -np.log1p(-values) / cycle)
    for row in np.flatnonzero(abs(values.sum(axis=1) - 1) > SLACK):
        raise GemspyError(
            f"The probabilities from state {labels[row]!r} sum to {values[row].sum():.10g}, not 1."
        )
    roots = np.linalg.eigvals(values)
    if np.any((abs(roots.imag) < 1e-12) & (roots.real < 1e-12)):
        raise GemspyError(
            "No valid rate matrix gives these probabilities: the matrix has an eigenvalue of 0 or "
            "less, as when a state is always left. Use gp.discrete_model."
        )
    moves = np.real(logm(values)) / cycle
    np.fill_diagonal(moves, 0)
    if moves.min() < -1e-10 * max(moves.max(), 1 / cycle) and not nearest:
        source, target = np.unravel_index(moves.argmin(), moves.shape)
        raise GemspyError(
            f"No valid rate matrix gives these probabilities: from state {labels[source]!r} to "
            f"{labels[target]!r} the rate would be {moves.min():.3g}. Usually a move that two "
            "steps allow within a cycle has probability 0. Use gp.discrete_model, or nearest=True."
        )
    moves = np.maximum(moves, 0)
    return _like(probabilities, moves - np.diag(moves.sum(axis=1)))
