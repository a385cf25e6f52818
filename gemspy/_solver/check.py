"""A simulation set against the solution of the same model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.checks import as_times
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
from gemspy._solver.population import population_size
from gemspy._solver.solution import Solution, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Given = TypeVar("_Given")
_LIMIT = 4.5


class Check(Displayed):
    """Simulated against solved occupancy, from `Model.check`.

    Attributes
    ----------
    simulated : StateProbabilities
    solved : Solution
    z : DataFrame
        Their difference in Monte Carlo standard errors, times by states. It is the signed root of
        the binomial deviance, which stays near normal for rare states.
    max_z : float
        The largest in size.
    passed : bool
        Whether that is at most 4.5.
    seed : int
        The seed of the simulation.
    """

    def __init__(self, cohort: SimulatedTable, solved: Solution) -> None:
        self.solved, self.seed, self._size = solved, cohort.seed, cohort.size
        self.simulated = overall_curves(cohort, OCCUPANCY, solved.times)
        starts = np.concatenate([np.broadcast_to(part.start, part.n) for part in cohort.parts])
        n = np.sort(starts).searchsorted(np.c_[latest(solved.times)], "right")
        seen, exact = self.simulated.probabilities.to_numpy(), solved.probabilities.to_numpy()
        exact = np.clip(seen, exact - solved.error, exact + solved.error)
        deviance = 2 * n * (special.rel_entr(seen, exact) + special.rel_entr(1 - seen, 1 - exact))
        self.z = unwrap(solved).table(np.sign(seen - exact) * np.sqrt(np.abs(deviance)))
        self.max_z = float(np.abs(self.z.to_numpy()).max())
        self.passed = self.max_z <= _LIMIT

    def _display(self) -> list[str | pd.DataFrame]:
        time, state = np.unravel_index(np.abs(self.z.to_numpy()).argmax(), self.z.shape)
        return [
            f"Simulation and solution {'agree' if self.passed else 'DISAGREE'}",
            f"The largest |z| is {self.max_z:.2f}, for {self.solved.states[state]!r} at time "
            f"{self.solved.times[time]:g}; up to {_LIMIT} is put down to chance.",
            f"{people(self._size)}, seed {self.seed}; solved to about {self.solved.error:.0e}.",
        ]

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the solution as lines, and the simulation as points with intervals, on `ax`."""
        ax = plot_overlay(unwrap(self.solved), unwrap(self.simulated), ("solved", "simulated"), ax)
        ax.set_title(f"Largest |z| = {self.max_z:.2f} with {people(self._size)}", fontsize="medium")
        return ax


def check(model: Definition, times: Numbers, request: Request) -> Check:
    """Solve and simulate at the parameters' given values, repeating the rows to make n people."""
    model, times = model.with_uncertainty(None), as_times(times)
    solved = solve(model, times, replace(request, n=1), None, 1e-5)
    rows = population_size(request)
    index = np.tile(np.arange(rows), -(-request.n // rows))

    def repeated(value: _Given) -> _Given:
        each = np.array(value, dtype=object)
        return each[index].tolist() if each.ndim else value

    request = replace(
        request,
        n=len(index),
        to=float(times.max()) or 1.0,
        baseline=baseline_frame(request.baseline, rows).iloc[index],
        initial_state=repeated(request.initial_state),
        elapsed=repeated(request.elapsed),
        start=repeated(request.start),
    )
    return Check(simulate(model, request), solved)
