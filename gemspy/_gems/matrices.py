"""gems' three matrices: of hazards, of parameters and of covariances."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import State
from gemspy._basics.states import state_names
from gemspy._gems.numbered import StateTable
from gemspy._gems.values import Covariances, Hazards, Matrix, Parameters
from gemspy._results.display import Displayed

_Kind = TypeVar("_Kind", bound=Matrix)


class TransitionStructure(Displayed):
    """A from × to table of hazards, parameters or covariances; the three generators make it.

    Index it with ``[from, to]``, each a name or a number from 1.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._inner = matrix

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return list(self._inner.states)

    @property
    def states_number(self) -> int:
        """The number of states."""
        return len(self._inner.states)

    @property
    def list_matrix(self) -> StateTable:
        """The cells, indexed and set like the matrix itself. ``np.asarray`` gives them all."""

        def cells() -> Array:
            table = np.empty((self.states_number,) * 2, object)
            for source, target in np.ndindex(table.shape):
                table[source, target] = self[source + 1, target + 1]
            return table

        return StateTable(self._inner.states, cells, self.__setitem__)

    def __getitem__(self, key: tuple[State, State]) -> Any:
        return self._inner.get(self._inner.cell(key))

    def __setitem__(self, key: tuple[State, State], value: object) -> None:
        self._inner.put(self._inner.cell(key), value)

    def possibleTransitions(self) -> pd.DataFrame:
        """A from × to table that is True where the hazard is not ``"impossible"``."""
        return self._inner.table(lambda cell: cell in self._inner.hazards)

    def copy(self) -> TransitionStructure:
        """An independent copy."""
        return TransitionStructure(self._inner.copy())

    __copy__ = copy

    def _display(self) -> list[str | pd.DataFrame]:
        return [f"{self._inner.kind} matrix", self._inner.table(self._inner.text)]


def need_matrix(value: object, kind: type[_Kind], name: str, states: int | None = None) -> _Kind:
    """Check that an argument is the right one of the three matrices, and give its value."""
    matrix = unwrap(value) if isinstance(value, TransitionStructure) else None
    if not isinstance(matrix, kind):
        got = f"{value!r:.50}" if matrix is None else f"a {matrix.kind.lower()} matrix"
        raise GemspyError(
            f"{name} must come from generate{kind.kind.title().replace(' ', '')}Matrix; got {got}."
        )
    if states not in (None, len(matrix.states)):
        raise GemspyError(
            f"{name} has {len(matrix.states)} states, and the hazard matrix has {states}. "
            "Generate it from that hazard matrix."
        )
    return matrix


def generateHazardMatrix(statesNumber: int | Iterable[str]) -> TransitionStructure:
    """A matrix of hazards in which every transition is ``"impossible"``.

    Set a cell to ``"Exponential"`` (rate), ``"Weibull"`` (shape, scale), ``"multWeibull"``
    (weights, shapes, scales), a timing law, or a function of ``t``, ``bl``, ``history`` and
    parameters of its own.

    Parameters
    ----------
    statesNumber : int or list of str
        The number of states, or their names.

    Returns
    -------
    TransitionStructure
    """
    return TransitionStructure(Hazards(state_names(statesNumber), {}))


def generateParameterMatrix(hf: TransitionStructure) -> TransitionStructure:
    """An empty matrix of parameters. Set a cell to a list in argument order, or to a dict.

    Parameters
    ----------
    hf : TransitionStructure
        The hazard matrix.

    Returns
    -------
    TransitionStructure
    """
    hazards = need_matrix(hf, Hazards, "hf")
    return TransitionStructure(Parameters(hazards.states, {}, hazards))


def generateParameterCovarianceMatrix(mu: TransitionStructure) -> TransitionStructure:
    """A matrix of zero covariances.

    Set a cell to the covariance matrix of that transition's parameters, flattened in the order
    of its arguments.

    Parameters
    ----------
    mu : TransitionStructure
        The parameter matrix.

    Returns
    -------
    TransitionStructure
    """
    values = need_matrix(mu, Parameters, "mu")
    return TransitionStructure(Covariances(values.states, {}, values))


def possibleTransitions(object: TransitionStructure) -> Array:
    """The transitions whose hazard is not ``"impossible"``.

    Parameters
    ----------
    object : TransitionStructure
        Any of the three matrices.

    Returns
    -------
    numpy.ndarray
        A row ``(from, to)`` for each, with states numbered from 1. The matrix's method of this
        name gives a from × to table instead.
    """
    if not isinstance(object, TransitionStructure):
        need_matrix(object, Hazards, "The argument of possibleTransitions")
    return np.argwhere(object.possibleTransitions().to_numpy()) + 1
