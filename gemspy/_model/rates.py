"""Conversion between the transition probabilities of a cycle and constant intensities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, overload

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, as_numbers, is_number
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Label, Numbers
from gemspy._model.cycles import SUM_TOLERANCE

_Several: TypeAlias = Sequence[Numbers] | Array | pd.Series | pd.Index
#: How far from 0 a row of an intensity matrix may sum, relative to the largest intensity.
_ROW_SUM_TOLERANCE = 1e-6
#: The real or imaginary part of an eigenvalue counts as 0 below this.
_ZERO_EIGENVALUE = 1e-12
#: A negative intensity of this relative size is put down to rounding in the matrix logarithm.
_NEGATIVE_TOLERANCE = 1e-10


def check_cycle(cycle: object) -> None:
    """Refuse a cycle length that is not a positive, finite number."""
    if not (is_number(cycle) and 0 < cycle < np.inf):
        raise GemspyError(f"cycle must be a positive length of time; got {cycle!r}.")


def _checked(name: str, given: Numbers, cycle: float) -> tuple[Array, list[Label]]:
    """The argument `name` as a number, a vector or a square matrix, and the labels of its rows."""
    check_cycle(cycle)
    if isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns):
        given = given[given.index]
    values = as_numbers(name, given)
    if values.ndim > 2 or len(set(values.shape)) > 1 or not np.isfinite(values).all():
        raise GemspyError(f"{name} must be finite numbers: one, a flat list, or a square matrix.")
    labels = given.index if isinstance(given, pd.DataFrame) else range(1, values.size + 1)
    return values, list(labels)


def _in_form_of(given: Numbers, values: Array) -> Value | pd.DataFrame:
    """A result as a float, an array or a labelled DataFrame, whichever the argument was."""
    if isinstance(given, pd.DataFrame):
        # `_checked` has then put the columns in the order of the rows.
        same_labels = set(given.index) == set(given.columns)
        columns = given.index if same_labels else given.columns
        return pd.DataFrame(values, index=given.index, columns=columns)
    return values if values.ndim else float(values)


def _with_diagonal(off_diagonal: Array) -> Array:
    """The intensity matrix with these off-diagonal entries, whose rows sum to 0."""
    intensity_matrix: Array = off_diagonal - np.diag(off_diagonal.sum(axis=1))
    return intensity_matrix


@overload
def rates_to_probabilities(rates: float, cycle: float = ...) -> float: ...
@overload
def rates_to_probabilities(rates: pd.DataFrame, cycle: float = ...) -> pd.DataFrame: ...
@overload
def rates_to_probabilities(rates: _Several, cycle: float = ...) -> Array: ...
@entry_point
def rates_to_probabilities(rates: Numbers, cycle: float = 1.0) -> Value | pd.DataFrame:
    """The probabilities of moving within a cycle, at constant rates.

    Parameters
    ----------
    rates : float, flat sequence or square matrix
        Single rates, each converted as if there were no competing risks; or a from × to intensity
        matrix, whose diagonal is 0 or minus the sum of the rest of its row. A matrix allows for
        competing risks, and for several moves within a cycle.
    cycle : float, default 1
        The length of a cycle.

    Returns
    -------
    float, numpy.ndarray or DataFrame
        In the form of `rates`.

    Notes
    -----
    A single rate r gives ``1 - exp(-r * cycle)``. An intensity matrix Q gives the matrix
    exponential of ``Q * cycle``, by Padé approximation with scaling and squaring (Al-Mohy and
    Higham 2009, as in `scipy.linalg.expm`).

    Examples
    --------
    >>> import gemspy as gp
    >>> round(gp.rates_to_probabilities(0.1), 4)
    0.0952

    People can reach the third state within a cycle, by way of the second.

    >>> rates = [[0, 0.1, 0], [0, 0, 0.5], [0, 0, 0]]
    >>> gp.rates_to_probabilities(rates)[0].round(3).tolist()
    [0.905, 0.075, 0.021]
    """
    from scipy.linalg import expm

    values, _ = _checked("rates", rates, cycle)
    intensities = values - np.diag(np.diag(values)) if values.ndim == 2 else values
    if np.any(intensities < 0):
        raise GemspyError(f"rates must not be negative; got {intensities.min():g}.")
    if values.ndim < 2:
        return _in_form_of(rates, -np.expm1(-values * cycle))
    if np.diag(values).any():
        tolerance = _ROW_SUM_TOLERANCE * intensities.max()
        if not np.allclose(values.sum(axis=1), 0, atol=tolerance):
            raise GemspyError(
                "The diagonal of rates must be 0, or minus the sum of the rest of its row."
            )
    transition_matrix = expm(_with_diagonal(intensities) * cycle)
    # Rounding errors grow with the number of moves in a cycle, and show in the rows' sums.
    if not np.allclose(transition_matrix.sum(axis=1), 1, rtol=0, atol=1e-7):
        raise GemspyError(
            f"rates has up to {intensities.max() * cycle:g} moves in a cycle, which is too many "
            "for the probabilities to be accurate. Merge the states that swap so fast."
        )
    return _in_form_of(rates, np.clip(transition_matrix, 0, 1))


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
@entry_point
def probabilities_to_rates(
    probabilities: Numbers, cycle: float = 1.0, *, nearest: bool = False
) -> Value | pd.DataFrame:
    """The constant rates that give these probabilities of moving within a cycle.

    Parameters
    ----------
    probabilities : float, flat sequence or square matrix
        Single probabilities, each converted as if there were no competing risks; or a from × to
        transition matrix.
    cycle : float, default 1
        The length of a cycle.
    nearest : bool, default False
        Where the logarithm has negative rates, set them to 0 instead of raising an error. The
        rates then give other probabilities.

    Returns
    -------
    float, numpy.ndarray or DataFrame
        In the form of `probabilities`. A matrix has rows that sum to 0.

    Notes
    -----
    A single probability p gives ``-log(1 - p) / cycle``. A transition matrix gives its principal
    matrix logarithm over `cycle`, by inverse scaling and squaring (Al-Mohy and Higham 2012, as in
    `scipy.linalg.logm`). Not every transition matrix comes from constant rates, and one whose
    logarithm is no intensity matrix is refused.

    Examples
    --------
    >>> import gemspy as gp
    >>> round(gp.probabilities_to_rates(0.5, cycle=5), 4)
    0.1386
    >>> gp.probabilities_to_rates([[0.9, 0.1], [0, 1]])[0].round(4).tolist()
    [-0.1054, 0.1054]
    """
    from scipy.linalg import logm

    values, labels = _checked("probabilities", probabilities, cycle)
    if np.any((values < 0) | (values > 1)) or (values.ndim < 2 and np.any(values == 1)):
        raise GemspyError("probabilities must lie between 0 and 1; certainty has no finite rate.")
    if values.ndim < 2:
        return _in_form_of(probabilities, -np.log1p(-values) / cycle)
    _check_has_logarithm(values, labels)
    intensities = np.real(logm(values)) / cycle
    np.fill_diagonal(intensities, 0)
    tolerance = _NEGATIVE_TOLERANCE * max(intensities.max(), 1 / cycle)
    if intensities.min() < -tolerance and not nearest:
        source, target = np.unravel_index(intensities.argmin(), intensities.shape)
        raise GemspyError(
            f"No valid rate matrix gives these probabilities: from state {labels[source]!r} to "
            f"{labels[target]!r} the rate would be {intensities.min():.3g}. Usually a move that "
            "two steps allow within a cycle has probability 0. Use gp.discrete_model, or "
            "nearest=True."
        )
    return _in_form_of(probabilities, _with_diagonal(np.maximum(intensities, 0)))


def _check_has_logarithm(transition_matrix: Array, labels: list[Label]) -> None:
    """Refuse a matrix whose rows do not sum to 1, or that has no real principal logarithm."""
    wrong_sum = abs(transition_matrix.sum(axis=1) - 1) > SUM_TOLERANCE
    if wrong_sum.any():
        row = wrong_sum.argmax()
        total = transition_matrix[row].sum()
        raise GemspyError(
            f"The probabilities from state {labels[row]!r} sum to {total:.10g}, not 1."
        )
    eigenvalues = np.linalg.eigvals(transition_matrix)
    is_real = abs(eigenvalues.imag) < _ZERO_EIGENVALUE
    if np.any(is_real & (eigenvalues.real < _ZERO_EIGENVALUE)):
        raise GemspyError(
            "No valid rate matrix gives these probabilities: the matrix has an eigenvalue of 0 or "
            "less, as when a state is always left. Use gp.discrete_model."
        )
