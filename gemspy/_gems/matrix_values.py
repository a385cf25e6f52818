"""The values behind `TransitionStructure`: a class for each of gems' three matrices."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, listed, warn
from gemspy._basics.states import state_code
from gemspy._gems.cells import (
    IMPOSSIBLE,
    HazardCell,
    cell_text,
    checked_cell,
    matched_parameters,
    parameter_names,
)
from gemspy._model.describe import brief
from gemspy._model.uncertainty import checked_covariance

#: The codes of a source and a target.
Cell: TypeAlias = tuple[int, int]


@dataclass(eq=False)
class GemsMatrix(ABC):
    """A from × to table that holds only the cells that are filled in."""

    #: What messages call this matrix, and the public function that makes it.
    kind: ClassVar[str]
    made_by: ClassVar[str]
    states: tuple[str, ...]
    cells: Mapping[Cell, object]

    @property
    @abstractmethod
    def hazards(self) -> Mapping[Cell, HazardCell]:
        """The hazard of each possible transition."""

    @abstractmethod
    def get(self, cell: Cell) -> object:
        """The content of a cell.

        For an empty cell a blank is made and stored, so that ``matrix[1, 2]["rate"] = 0.1`` works.
        """

    @abstractmethod
    def put(self, cell: Cell, value: object) -> None:
        """Fill in a cell, or empty it."""

    @abstractmethod
    def text(self, cell: Cell) -> str:
        """A cell as it is printed."""

    def copy(self) -> Self:
        """A matrix with a deep copy of the cells."""
        return replace(self, cells=copy.deepcopy(self.cells))

    def cell(self, key: object) -> Cell:
        """The cell that a user's index ``[from, to]`` stands for."""
        if not isinstance(key, tuple | list) or len(key) != 2:
            raise GemspyError(f"Index the matrix with two states, as in [1, 2]; got {key!r}.")
        return state_code(self.states, key[0]), state_code(self.states, key[1])

    def place(self, cell: Cell) -> str:
        """A cell's name in messages."""
        source, target = (self.states[code] for code in cell)
        return f"transition [{cell[0] + 1}, {cell[1] + 1}] ({source} -> {target})"

    def table(self, entry: Callable[[Cell], object]) -> pd.DataFrame:
        """A from × to table of ``entry(cell)`` for every cell."""
        codes = range(len(self.states))
        rows = [[entry((source, target)) for target in codes] for source in codes]
        return pd.DataFrame(
            rows, index=pd.Index(self.states, name="from"), columns=pd.Index(self.states, name="to")
        )


@dataclass(eq=False)
class HazardMatrix(GemsMatrix):
    """The law of each possible transition."""

    kind = "Hazard"
    made_by = "generateHazardMatrix"
    cells: dict[Cell, HazardCell]

    @property
    def hazards(self) -> Mapping[Cell, HazardCell]:
        """The hazard of each possible transition."""
        return self.cells

    def get(self, cell: Cell) -> HazardCell:
        """A cell's hazard, which is ``"impossible"`` unless it was set."""
        return self.cells.get(cell, IMPOSSIBLE)

    def put(self, cell: Cell, value: object) -> None:
        """Check and set a cell's hazard. ``"impossible"`` empties the cell."""
        hazard = checked_cell(value, self.place(cell))
        if hazard == IMPOSSIBLE:
            self.cells.pop(cell, None)
        elif cell[0] == cell[1]:
            raise GemspyError(f"The {self.place(cell)} goes nowhere. Staying needs no hazard.")
        else:
            self.cells[cell] = hazard

    def text(self, cell: Cell) -> str:
        """A cell's hazard as it is printed."""
        return cell_text(self.get(cell))

    def copy(self) -> Self:
        """A matrix with its own dict of cells. The functions and laws in them are shared."""
        return replace(self, cells=dict(self.cells))


@dataclass(eq=False)
class ParameterMatrix(GemsMatrix):
    """Each transition's parameter values.

    They are kept as they were given, and checked only when used, since the hazard may yet change.
    """

    kind = "Parameter"
    made_by = "generateParameterMatrix"
    cells: dict[Cell, object]
    source: HazardMatrix

    @property
    def hazards(self) -> Mapping[Cell, HazardCell]:
        """The hazards of the matrix that this one was generated from."""
        return self.source.cells

    def get(self, cell: Cell) -> object:
        """A cell's values. If it is empty, a dict with None for each required parameter."""
        if cell not in self.cells and cell in self.hazards:
            self.cells[cell] = dict.fromkeys(self._required(cell))
        return self.cells.get(cell)

    def put(self, cell: Cell, value: object) -> None:
        """Set a cell to a copy of some parameter values. None empties the cell."""
        if value is None:
            self.cells.pop(cell, None)
        else:
            self.cells[cell] = copy.deepcopy(value)

    def text(self, cell: Cell) -> str:
        """A cell's values as they are printed: by name, if they fit its hazard."""
        if cell not in self.cells and cell not in self.hazards:
            return "-"
        try:
            values = self.matched(cell)
        except (GemspyError, KeyError):
            if cell in self.cells:
                return f"{self.cells[cell]!r} (does not fit)"
            return ", ".join(f"{name}=?" for name in self._required(cell))
        return ", ".join(f"{name}={brief(value[()])}" for name, value in values.items()) or "none"

    def matched(self, cell: Cell) -> dict[str, Array]:
        """A cell's checked values by name."""
        return matched_parameters(self.hazards[cell], self.cells.get(cell), self.place(cell))

    def size(self, cell: Cell) -> int:
        """The number of values in a cell; 0 for a mixture that is not filled in."""
        if cell in self.cells:
            return sum(value.size for value in self.matched(cell).values())
        return 0 if self.hazards[cell] == "multWeibull" else len(self._required(cell))

    def _required(self, cell: Cell) -> tuple[str, ...]:
        """The names of a cell's parameters that have no default."""
        names, n_required = parameter_names(self.hazards[cell])
        return names[:n_required]


@dataclass(eq=False)
class CovarianceMatrix(GemsMatrix):
    """The covariance matrix of each transition's parameters."""

    kind = "Parameter covariance"
    made_by = "generateParameterCovarianceMatrix"
    cells: dict[Cell, Array | pd.DataFrame]
    source: ParameterMatrix

    @property
    def hazards(self) -> Mapping[Cell, HazardCell]:
        """The hazards of the parameter matrix that this one was generated from."""
        return self.source.hazards

    def get(self, cell: Cell) -> Array | pd.DataFrame | None:
        """A cell's covariance matrix, which is all zeros unless it was set."""
        if cell not in self.cells and cell in self.hazards:
            size = self.source.size(cell)
            self.cells[cell] = np.zeros((size, size))
        return self.cells.get(cell)

    def put(self, cell: Cell, value: object) -> None:
        """Set a cell's covariance matrix, keeping its labels if it has any. None empties it."""
        if value is None:
            self.cells.pop(cell, None)
            return
        matrix = as_numbers(f"The covariance matrix of {self.place(cell)}", value)
        if isinstance(value, pd.DataFrame) and value.columns.inferred_type == "string":
            self.cells[cell] = value.astype(float)
        else:
            self.cells[cell] = np.atleast_2d(matrix)

    def text(self, cell: Cell) -> str:
        """A cell's covariance matrix on one line."""
        if cell not in self.cells and cell not in self.hazards:
            return "-"
        return brief(np.asarray(self.cells[cell])) if np.any(self.cells.get(cell, 0)) else "0"

    def checked(self, cell: Cell, values: dict[str, Array]) -> Array | None:
        """A cell's covariance matrix, checked and in the order of its flattened parameter values.

        The result is None if the matrix is all zeros.
        """
        matrix = self.cells.get(cell)
        if matrix is None or not np.any(matrix):
            return None
        if isinstance(matrix, pd.DataFrame):
            matrix = _in_argument_order(matrix, values, self.place(cell))
        elif _order_is_ambiguous(matrix, self.source.cells.get(cell), values):
            warn(
                f"The covariance matrix of {self.place(cell)} is read in the order of the "
                f"arguments, {listed(values)}, not in that of your dict. To be sure, write the "
                "dict in that order, or pass a labelled DataFrame."
            )
        size = sum(value.size for value in values.values())
        if matrix.shape != (size, size):
            raise GemspyError(
                f"The covariance matrix of {self.place(cell)} has shape {matrix.shape}, but the "
                f"transition has {size} parameter values, so it must be {size} × {size}. For "
                "independent parameters, use np.diag(variances)."
            )
        return checked_covariance(matrix, self.place(cell))


def _in_argument_order(covariance: pd.DataFrame, values: dict[str, Array], place: str) -> Array:
    """Sort a labelled covariance matrix into the order of the flattened parameter values."""
    labels = [
        f"{name}[{k}]" if value.ndim else name
        for name, value in values.items()
        for k in range(value.size)
    ]
    if sorted(covariance.columns) != sorted(labels):
        raise GemspyError(
            f"The covariance matrix of {place} is labelled {listed(covariance.columns)}. Label it "
            f"{listed(labels)}, or pass an array."
        )
    if set(covariance.index) != set(labels):
        covariance = covariance.set_axis(covariance.columns)
    return covariance.loc[labels, labels].to_numpy()


def _order_is_ambiguous(covariance: Array, given: object, values: dict[str, Array]) -> bool:
    """Whether an unlabelled covariance matrix may have been meant in the order of a user's dict.

    `given` is the entry of the parameter matrix, and `values` is the same in argument order. A
    matrix that is the same in reverse order is taken to be safe.
    """
    if not isinstance(given, dict) or set(given) != set(values):
        return False
    return list(given) != list(values) and not np.array_equal(covariance, np.flip(covariance))
