"""gems' three matrices: of hazards, of parameters and of covariances."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, listed, warn
from gemspy._basics.states import state_code, state_names
from gemspy._gems.cells import (
    IMPOSSIBLE,
    cell_text,
    checked_cell,
    matched_parameters,
    parameter_names,
)
from gemspy._gems.numbered import StateTable
from gemspy._model.describe import brief
from gemspy._model.uncertainty import checked_covariance
from gemspy._results.display import Displayed

Cell = tuple[int, int]
HAZARDS, PARAMETERS, COVARIANCES = "Hazard", "Parameter", "Parameter covariance"


class TransitionStructure(Displayed):
    """A from × to table of hazards, parameters or covariances; the three generators make it.

    Index it with ``[from, to]``, each a name or a number from 1.
    """

    def __init__(
        self, states: tuple[str, ...], kind: str, source: "TransitionStructure | None"
    ) -> None:
        self._states, self._kind = states, kind
        # The matrix that it was generated from, for checks on assignment.
        self._source = source
        self._cells: dict[Cell, Any] = {}

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return list(self._states)

    @property
    def states_number(self) -> int:
        """The number of states."""
        return len(self._states)

    @property
    def list_matrix(self) -> StateTable:
        """The cells, indexed and set like the matrix itself. ``np.asarray`` gives them all."""

        def cells() -> Array:
            table = np.empty((self.states_number,) * 2, object)
            for source, target in np.ndindex(table.shape):
                table[source, target] = self[source + 1, target + 1]
            return table

        return StateTable(self._states, cells, self.__setitem__)

    def _cell(self, key: Any) -> Cell:
        if not isinstance(key, tuple | list) or len(key) != 2:
            raise GemspyError(f"Index the matrix with two states, as in [1, 2]; got {key!r}.")
        return state_code(self._states, key[0]), state_code(self._states, key[1])

    def _place(self, cell: Cell) -> str:
        source, target = (self._states[code] for code in cell)
        return f"transition [{cell[0] + 1}, {cell[1] + 1}] ({source} -> {target})"

    def _hazards(self) -> dict[Cell, Any]:
        return self._cells if self._source is None else self._source._hazards()

    def _size(self, cell: Cell) -> int | None:
        """The number of values in a cell of a parameter matrix, if it is filled in."""
        hazard = self._hazards()[cell]
        if cell not in self._cells and hazard == "multWeibull":
            return None
        if cell not in self._cells:
            return parameter_names(hazard)[1]
        values = matched_parameters(hazard, self._cells[cell], self._place(cell))
        return sum(value.size for value in values.values())

    def __getitem__(self, key: Any) -> Any:
        cell = self._cell(key)
        if cell in self._cells or self._source is None:
            return self._cells.get(cell, IMPOSSIBLE)
        if cell not in self._hazards():
            return None
        # Stored, so that changing an entry of what is returned has its effect.
        if self._kind == PARAMETERS:
            return self._cells.setdefault(cell, dict.fromkeys(self._required(cell)))
        return self._cells.setdefault(cell, np.zeros((self._source._size(cell) or 0,) * 2))

    def _required(self, cell: Cell) -> tuple[str, ...]:
        names, needed = parameter_names(self._hazards()[cell])
        return names[:needed]

    def __setitem__(self, key: Any, value: Any) -> None:
        cell = self._cell(key)
        if self._kind == HAZARDS:
            value = checked_cell(value, self._place(cell))
            if value != IMPOSSIBLE and cell[0] == cell[1]:
                raise GemspyError(f"The {self._place(cell)} goes nowhere. Staying needs no hazard.")
        elif value is not None:
            value = copy.deepcopy(value) if self._kind == PARAMETERS else self._matrix(cell, value)
        if value is None or (self._kind == HAZARDS and value == IMPOSSIBLE):
            self._cells.pop(cell, None)
        else:
            self._cells[cell] = value

    def _matrix(self, cell: Cell, value: Any) -> Any:
        matrix = np.atleast_2d(as_numbers(f"The covariance matrix of {self._place(cell)}", value))
        labelled = isinstance(value, pd.DataFrame) and value.columns.inferred_type == "string"
        return value.astype(float) if labelled else matrix

    def _covariance(self, cell: Cell, values: dict[str, Array], given: Any) -> Array | None:
        """A cell's checked covariance matrix, unless it is all zeros."""
        matrix, size = self._cells.get(cell), sum(value.size for value in values.values())
        if matrix is None or not np.any(matrix):
            return None
        if isinstance(matrix, pd.DataFrame):
            names = [
                f"{name}[{k}]" if value.ndim else name
                for name, value in values.items()
                for k in range(value.size)
            ]
            if sorted(matrix.columns) != sorted(names):
                raise GemspyError(
                    f"The covariance matrix of {self._place(cell)} is labelled "
                    f"{listed(matrix.columns)}. Label it {listed(names)}, or pass an array."
                )
            rows = matrix if set(matrix.index) == set(names) else matrix.set_axis(matrix.columns)
            matrix = rows.loc[names, names].to_numpy()
        elif _reordered(given, values) and not np.array_equal(matrix, np.flip(matrix)):
            warn(
                f"The covariance matrix of {self._place(cell)} is read in the order of the "
                f"arguments, {listed(values)}, not in that of your dict. To be sure, write the "
                "dict in that order, or pass a labelled DataFrame."
            )
        if matrix.shape != (size, size):
            raise GemspyError(
                f"The covariance matrix of {self._place(cell)} has shape {matrix.shape}, but the "
                f"transition has {size} parameter values, so it must be {size} × {size}. For "
                "independent parameters, use np.diag(variances)."
            )
        return checked_covariance(matrix, self._place(cell))

    def possibleTransitions(self) -> pd.DataFrame:
        """A from × to table that is True where the hazard is not ``"impossible"``."""
        return self._table(lambda cell: cell in self._hazards())

    def copy(self) -> "TransitionStructure":
        """An independent copy."""
        twin = TransitionStructure(self._states, self._kind, self._source)
        twin._cells = dict(self._cells) if self._kind == HAZARDS else copy.deepcopy(self._cells)
        return twin

    __copy__ = copy

    def _table(self, entry: Any) -> pd.DataFrame:
        codes = range(len(self._states))
        rows = [[entry((source, target)) for target in codes] for source in codes]
        return pd.DataFrame(
            rows, pd.Index(self._states, name="from"), pd.Index(self._states, name="to")
        )

    def _text(self, cell: Cell) -> str:
        if self._kind == HAZARDS:
            return cell_text(self._cells.get(cell, IMPOSSIBLE))
        if cell not in self._cells and cell not in self._hazards():
            return "-"
        if self._kind == COVARIANCES:
            return brief(np.asarray(self._cells[cell])) if np.any(self._cells.get(cell, 0)) else "0"
        try:
            values = matched_parameters(self._hazards()[cell], self._cells.get(cell), "")
        except (GemspyError, KeyError):
            if cell in self._cells:
                return f"{self._cells[cell]!r} (does not fit)"
            return ", ".join(f"{name}=?" for name in self._required(cell))
        return ", ".join(f"{name}={brief(value[()])}" for name, value in values.items()) or "none"

    def _display(self) -> "list[str | pd.DataFrame]":
        return [f"{self._kind} matrix", self._table(self._text)]


def _reordered(given: Any, values: dict[str, Array]) -> bool:
    return isinstance(given, dict) and set(given) == set(values) and list(given) != list(values)


def need_matrix(value: Any, kind: str, name: str, states: int | None = None) -> TransitionStructure:
    """Check that an argument is the right one of the three matrices."""
    if not isinstance(value, TransitionStructure) or value._kind != kind:
        got = (
            f"a {value._kind.lower()} matrix"
            if isinstance(value, TransitionStructure)
            else f"{value!r:.50}"
        )
        raise GemspyError(
            f"{name} must come from generate{kind.title().replace(' ', '')}Matrix; got {got}."
        )
    if states not in (None, len(value._states)):
        raise GemspyError(
            f"{name} has {len(value._states)} states, and the hazard matrix has {states}. "
            "Generate it from that hazard matrix."
        )
    return value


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
    return TransitionStructure(state_names(statesNumber), HAZARDS, None)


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
    return TransitionStructure(need_matrix(hf, HAZARDS, "hf")._states, PARAMETERS, hf)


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
    return TransitionStructure(need_matrix(mu, PARAMETERS, "mu")._states, COVARIANCES, mu)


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
        need_matrix(object, HAZARDS, "The argument of possibleTransitions")
    return np.argwhere(object.possibleTransitions().to_numpy()) + 1
