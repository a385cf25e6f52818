"""gems' three matrices: of hazards, of parameters and of covariances."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import State
from gemspy._basics.states import gems_states
from gemspy._gems.matrix_values import CovarianceMatrix, GemsMatrix, HazardMatrix, ParameterMatrix
from gemspy._gems.state_table import StateTable
from gemspy._results.display import Displayed

_Kind = TypeVar("_Kind", bound=GemsMatrix)


@entry_point
class TransitionStructure(Displayed):
    """A from × to table of hazards, parameters or covariances.

    `generateHazardMatrix`, `generateParameterMatrix` and `generateParameterCovarianceMatrix` make
    it. Index it with ``[from, to]``, each a name or a number from 1.

    Examples
    --------
    >>> import gemspy as gp
    >>> hazards = gp.generateHazardMatrix(["well", "dead"])
    >>> hazards["well", "dead"] = "Weibull"
    >>> hazards[1, 2], hazards[2, 1]
    ('Weibull', 'impossible')
    """

    def __init__(self, matrix: GemsMatrix) -> None:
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
            table = np.empty((self.states_number, self.states_number), object)
            for source, target in np.ndindex(table.shape):
                table[source, target] = self[source + 1, target + 1]
            return table

        return StateTable(self._inner.states, cells, self.__setitem__)

    def __getitem__(self, key: tuple[State, State]) -> Any:
        return self._inner.get(self._inner.cell(key))

    def __setitem__(self, key: tuple[State, State], value: object) -> None:
        self._inner.put(self._inner.cell(key), value)

    def possibleTransitions(self) -> pd.DataFrame:
        """A from × to table that is True where the hazard is not ``"impossible"``.

        Examples
        --------
        >>> import gemspy as gp
        >>> hazards = gp.generateHazardMatrix(2)
        >>> hazards[1, 2] = "Exponential"
        >>> hazards.possibleTransitions().to_numpy().tolist()
        [[False, True], [False, False]]
        """
        return self._inner.table(lambda cell: cell in self._inner.hazards)

    def copy(self) -> TransitionStructure:
        """A copy whose cells can be changed without changing this matrix."""
        return TransitionStructure(self._inner.copy())

    __copy__ = copy

    def _display(self) -> list[str | pd.DataFrame]:
        return [f"{self._inner.kind} matrix", self._inner.table(self._inner.text)]


def checked_matrix(value: object, kind: type[_Kind], name: str, states: int | None = None) -> _Kind:
    """Check that the argument `name` is the right one of the three matrices, and unwrap it.

    If `states` is given, the matrix must have that many states.
    """
    matrix = unwrap(value) if isinstance(value, TransitionStructure) else None
    if not isinstance(matrix, kind):
        got = f"{value!r:.50}" if matrix is None else f"a {matrix.kind.lower()} matrix"
        raise GemspyError(f"{name} must come from {kind.made_by}; got {got}.")
    if states not in (None, len(matrix.states)):
        raise GemspyError(
            f"{name} has {len(matrix.states)} states, and the hazard matrix has {states}. "
            "Generate it from that hazard matrix."
        )
    return matrix


@entry_point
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

    Examples
    --------
    >>> import gemspy as gp
    >>> hazards = gp.generateHazardMatrix(3)
    >>> hazards[1, 2] = "Weibull"
    >>> hazards[2, 3] = lambda t, slope: slope * t
    >>> hazards.states
    ['State 1', 'State 2', 'State 3']
    """
    return TransitionStructure(HazardMatrix(states=gems_states(statesNumber), cells={}))


@entry_point
def generateParameterMatrix(hf: TransitionStructure) -> TransitionStructure:
    """An empty matrix of parameters. Set a cell to a list in argument order, or to a dict.

    Parameters
    ----------
    hf : TransitionStructure
        The hazard matrix.

    Returns
    -------
    TransitionStructure

    Examples
    --------
    >>> import gemspy as gp
    >>> hazards = gp.generateHazardMatrix(2)
    >>> hazards[1, 2] = "Weibull"
    >>> parameters = gp.generateParameterMatrix(hazards)
    >>> parameters[1, 2]
    {'shape': None, 'scale': None}
    >>> parameters[1, 2] = {"shape": 1.5, "scale": 8}
    """
    hazards = checked_matrix(hf, HazardMatrix, "hf")
    return TransitionStructure(ParameterMatrix(states=hazards.states, cells={}, source=hazards))


@entry_point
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

    Examples
    --------
    >>> import gemspy as gp
    >>> hazards = gp.generateHazardMatrix(2)
    >>> hazards[1, 2] = "Weibull"
    >>> covariances = gp.generateParameterCovarianceMatrix(gp.generateParameterMatrix(hazards))
    >>> covariances[1, 2].tolist()
    [[0.0, 0.0], [0.0, 0.0]]
    >>> covariances[1, 2] = [[0.01, 0], [0, 0.25]]
    """
    parameters = checked_matrix(mu, ParameterMatrix, "mu")
    return TransitionStructure(
        CovarianceMatrix(states=parameters.states, cells={}, source=parameters)
    )


@entry_point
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

    Examples
    --------
    >>> import gemspy as gp
    >>> hazards = gp.generateHazardMatrix(3)
    >>> hazards[1, 2] = hazards[2, 3] = "Exponential"
    >>> gp.possibleTransitions(hazards).tolist()
    [[1, 2], [2, 3]]
    """
    if not isinstance(object, TransitionStructure):
        raise GemspyError(
            "The argument of possibleTransitions must come from generateHazardMatrix; got "
            f"{object!r:.50}."
        )
    return np.argwhere(object.possibleTransitions().to_numpy()) + 1
