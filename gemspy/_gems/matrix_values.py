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
class Matrix(ABC):
    """A from × to table that holds only the cells that are filled in."""

    kind: ClassVar[str]
    states: tuple[str, ...]
    cells: Mapping[Cell, object]

    @property
    @abstractmethod
    def hazards(self) -> Mapping[Cell, HazardCell]:
        """Those of the possible transitions."""

    @abstractmethod
    def get(self, cell: Cell) -> object:
        """What is in a cell. A blank is stored, so that changing what is returned has effect."""

    @abstractmethod
    def put(self, cell: Cell, value: object) -> None:
        """Fill in a cell, or empty it."""

    @abstractmethod
    def text(self, cell: Cell) -> str:
        """A cell, for printing."""

    def copy(self) -> Self:
        """A matrix with its own cells."""
        return replace(self, cells=copy.deepcopy(self.cells))

    def cell(self, key: object) -> Cell:
        """The cell of two states."""
        if not isinstance(key, tuple | list) or len(key) != 2:
            raise GemspyError(f"Index the matrix with two states, as in [1, 2]; got {key!r}.")
        return state_code(self.states, key[0]), state_code(self.states, key[1])

    def place(self, cell: Cell) -> str:
        """A cell's name in messages."""
        source, target = (self.states[code] for code in cell)
        return f"transition [{cell[0] + 1}, {cell[1] + 1}] ({source} -> {target})"

    def table(self, entry: Callable[[Cell], object]) -> pd.DataFrame:
        """Something about each cell."""
        codes = range(len(self.states))
        rows = [[entry((source, target)) for target in codes] for source in codes]
        return pd.DataFrame(
            rows, pd.Index(self.states, name="from"), pd.Index(self.states, name="to")
        )


@dataclass(eq=False)
class Hazards(Matrix):
    """The law of each possible transition."""

    kind = "Hazard"
    cells: dict[Cell, HazardCell]

    @property
    def hazards(self) -> Mapping[Cell, HazardCell]:
        """Its own cells."""
        return self.cells

    def get(self, cell: Cell) -> HazardCell:
        """By default ``"impossible"``."""
        return self.cells.get(cell, IMPOSSIBLE)

    def put(self, cell: Cell, value: object) -> None:
        """``"impossible"`` empties the cell."""
        hazard = checked_cell(value, self.place(cell))
        if hazard == IMPOSSIBLE:
            self.cells.pop(cell, None)
        elif cell[0] == cell[1]:
            raise GemspyError(f"The {self.place(cell)} goes nowhere. Staying needs no hazard.")
        else:
            self.cells[cell] = hazard

    def text(self, cell: Cell) -> str:
        """The law."""
        return cell_text(self.get(cell))

    def copy(self) -> Self:
        """Functions and laws are shared."""
        return replace(self, cells=dict(self.cells))


@dataclass(eq=False)
class Parameters(Matrix):
    """Each transition's parameters as they were given: the hazard may yet change."""

    kind = "Parameter"
    cells: dict[Cell, object]
    source: Hazards

    @property
    def hazards(self) -> Mapping[Cell, HazardCell]:
        """Those that it was generated from."""
        return self.source.cells

    def get(self, cell: Cell) -> object:
        """By default a dict of the names that are needed."""
        if cell not in self.cells and cell in self.hazards:
            self.cells[cell] = dict.fromkeys(self._required(cell))
        return self.cells.get(cell)

    def put(self, cell: Cell, value: object) -> None:
        """None empties the cell."""
        if value is None:
            self.cells.pop(cell, None)
        else:
            self.cells[cell] = copy.deepcopy(value)

    def text(self, cell: Cell) -> str:
        """The values by name, as far as they fit."""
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
        names, needed = parameter_names(self.hazards[cell])
        return names[:needed]


@dataclass(eq=False)
class Covariances(Matrix):
    """The covariance matrix of each transition's parameters."""

    kind = "Parameter covariance"
    cells: dict[Cell, Array | pd.DataFrame]
    source: Parameters

    @property
    def hazards(self) -> Mapping[Cell, HazardCell]:
        """Those of its parameters."""
        return self.source.hazards

    def get(self, cell: Cell) -> Array | pd.DataFrame | None:
        """By default zeros."""
        if cell not in self.cells and cell in self.hazards:
            self.cells[cell] = np.zeros((self.source.size(cell),) * 2)
        return self.cells.get(cell)

    def put(self, cell: Cell, value: object) -> None:
        """None empties the cell."""
        if value is None:
            self.cells.pop(cell, None)
            return
        matrix = as_numbers(f"The covariance matrix of {self.place(cell)}", value)
        if isinstance(value, pd.DataFrame) and value.columns.inferred_type == "string":
            self.cells[cell] = value.astype(float)
        else:
            self.cells[cell] = np.atleast_2d(matrix)

    def text(self, cell: Cell) -> str:
        """The matrix on one line."""
        if cell not in self.cells and cell not in self.hazards:
            return "-"
        return brief(np.asarray(self.cells[cell])) if np.any(self.cells.get(cell, 0)) else "0"

    def checked(self, cell: Cell, values: dict[str, Array]) -> Array | None:
        """The covariance matrix of a cell's values, unless it is all zeros."""
        matrix, size = self.cells.get(cell), sum(value.size for value in values.values())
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
                    f"The covariance matrix of {self.place(cell)} is labelled "
                    f"{listed(matrix.columns)}. Label it {listed(names)}, or pass an array."
                )
            rows = matrix if set(matrix.index) == set(names) else matrix.set_axis(matrix.columns)
            matrix = rows.loc[names, names].to_numpy()
        elif _reordered(self.source.cells.get(cell), values) and not np.array_equal(
            matrix, np.flip(matrix)
        ):
            warn(
                f"The covariance matrix of {self.place(cell)} is read in the order of the "
                f"arguments, {listed(values)}, not in that of your dict. To be sure, write the "
                "dict in that order, or pass a labelled DataFrame."
            )
        if matrix.shape != (size, size):
            raise GemspyError(
                f"The covariance matrix of {self.place(cell)} has shape {matrix.shape}, but the "
                f"transition has {size} parameter values, so it must be {size} × {size}. For "
                "independent parameters, use np.diag(variances)."
            )
        return checked_covariance(matrix, self.place(cell))


def _reordered(given: object, values: dict[str, Array]) -> bool:
    return isinstance(given, dict) and set(given) == set(values) and list(given) != list(values)
