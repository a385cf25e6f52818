"""`Check`, which tests a simulation against the solution of the same model."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array
from gemspy._basics.checks import as_times
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._basics.times import latest
from gemspy._engine.request import Request
from gemspy._engine.table import SimulatedTable, simulate
from gemspy._estimators.curves import overall_curves
from gemspy._model.definition import Definition
from gemspy._people.baseline import baseline_frame
from gemspy._plots.curves import plot_overlay
from gemspy._results.curves import OCCUPANCY
from gemspy._results.display import Displayed, people
from gemspy._solver.population import DEFAULT_TOLERANCE, population_size
from gemspy._solver.solution import Solution, solve
from gemspy._workers.memory import require_memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Given = TypeVar("_Given")
#: A normal deviate is further from 0 about 7 times in a million, which allows many comparisons.
_MAX_Z = 4.5
#: The memory of a simulated person, and of each covariate that is repeated for them.
_BYTES_PER_PERSON = 48
_BYTES_PER_COVARIATE = 8


@entry_point
class Check(Displayed):
    """Simulated against solved occupancy, from `Model.check`.

    Attributes
    ----------
    simulated : StateProbabilities
        The shares in the simulated cohort.
    solved : Solution
        The probabilities from the solver.
    z : DataFrame
        Their difference in Monte Carlo standard errors, times by states.
    max_z : float
        The largest absolute value of `z`.
    passed : bool
        Whether that is at most 4.5.
    seed : int
        The seed of the simulation.

    Notes
    -----
    `z` is the signed square root of the binomial deviance, which stays near normal for rare states.
    A difference within the solver's numerical error counts as none.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.models.illness_death().check([1, 5], n=2_000, seed=1).passed
    True
    """

    def __init__(self, cohort: SimulatedTable, solved: Solution) -> None:
        self.solved = solved
        self.seed = cohort.seed
        self._size = cohort.size
        self.simulated = overall_curves(cohort, OCCUPANCY, solved.times)
        n_joined = _effective_sizes(cohort, solved.times)[:, None]
        observed = self.simulated.probabilities.to_numpy()
        exact = solved.probabilities.to_numpy()
        # Of the probabilities within the solver's error, take the nearest to the simulated one.
        expected = np.clip(observed, exact - solved.error, exact + solved.error)
        self.z = unwrap(solved).table(_deviance_residuals(observed, expected, n_joined))
        self.max_z = float(np.abs(self.z.to_numpy()).max())
        self.passed = self.max_z <= _MAX_Z

    def _display(self) -> list[str | pd.DataFrame]:
        time, state = np.unravel_index(np.abs(self.z.to_numpy()).argmax(), self.z.shape)
        return [
            f"Simulation and solution {'agree' if self.passed else 'DISAGREE'}",
            f"The largest |z| is {self.max_z:.2f}, for {self.solved.states[state]!r} at time "
            f"{self.solved.times[time]:g}; up to {_MAX_Z} is put down to chance.",
            f"{people(self._size)}, seed {self.seed}; solved to about {self.solved.error:.0e}.",
        ]

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the solution as lines, and the simulation as points with intervals, on `ax`."""
        ax = plot_overlay(unwrap(self.solved), unwrap(self.simulated), ("solved", "simulated"), ax)
        ax.set_title(f"Largest |z| = {self.max_z:.2f} with {people(self._size)}", fontsize="medium")
        return ax


def check(model: Definition, times: Numbers, request: Request) -> Check:
    """Do the work of `Model.check`: solve and simulate at the parameters' given values.

    Every row of people is simulated equally often, so that there are at least ``request.n``.
    """
    model = model.with_uncertainty(None)
    times = as_times(times)
    solved = solve(model, times, replace(request, n=1), given=None, tolerance=DEFAULT_TOLERANCE)
    n_rows = population_size(request)
    baseline = baseline_frame(request.baseline, n_rows)
    bytes_per_person = _BYTES_PER_PERSON + _BYTES_PER_COVARIATE * baseline.shape[1]
    require_memory(request.n * bytes_per_person, f"n={request.n:,} people", "Ask for fewer.")
    rows = np.tile(np.arange(n_rows), math.ceil(request.n / n_rows))

    def repeated(value: _Given) -> _Given:
        """An argument with a value for each simulated person, if it had one for each row."""
        by_row = np.array(value, dtype=object)
        return by_row[rows].tolist() if by_row.ndim else value

    request = replace(
        request,
        n=len(rows),
        to=float(times.max()) or 1.0,
        baseline=baseline.iloc[rows],
        initial_state=repeated(request.initial_state),
        elapsed=repeated(request.elapsed),
        start=repeated(request.start),
    )
    return Check(simulate(model, request), solved)


def _effective_sizes(cohort: SimulatedTable, times: Array) -> Array:
    """The number who have joined by each time; under design weights, Kish's effective number."""
    starts = np.concatenate([np.broadcast_to(part.start, part.n) for part in cohort.parts])
    order = np.argsort(starts)
    weights = np.concatenate([part.relative_weights for part in cohort.parts])[order]
    sizes = np.append(0, np.cumsum(weights) ** 2 / np.cumsum(weights**2))
    return np.asarray(sizes[starts[order].searchsorted(latest(times), "right")])


def _deviance_residuals(observed: Array, expected: Array, n: Array) -> Array:
    """The signed roots of the binomial deviances of shares among `n` people."""
    divergence = special.rel_entr(observed, expected) + special.rel_entr(1 - observed, 1 - expected)
    deviance = 2 * n * divergence
    return np.asarray(np.sign(observed - expected) * np.sqrt(np.abs(deviance)))
