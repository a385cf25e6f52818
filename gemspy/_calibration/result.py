"""A calibrated model, with what the user should know about it."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import listed, one_of, warn
from gemspy._calibration.problem import Found, Problem
from gemspy._model.uncertainty import Draws
from gemspy._plots.calibration import plot_posterior, plot_targets
from gemspy._plots.style import GivenAxes
from gemspy._results.display import Displayed
from gemspy._results.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POSTERIOR = "95% interval: parameter uncertainty, from the posterior"
#: The simulations that check a result: at posterior draws, and at its centre.
_DRAWS, _REPEATS = 40, 10
CHECKS = _DRAWS + _REPEATS


class Calibration(Displayed):
    """The result of `calibrate`.

    Attributes
    ----------
    parameters : dict
        The posterior means; or the best fit, for which the priors are only bounds.
    posterior : DataFrame or None
        Equally weighted draws. After ``"optimize"`` they take the figures as linear in the
        parameters around the optimum; with a loss of your own there are none.
    estimates : DataFrame
        A table of estimates by parameter.
    model : Model
        With those values, and the posterior as their uncertainty.
    fit : DataFrame
        For each target: its ``value`` and ``se``; the median ``simulated`` at posterior draws, or
        at the optimum; the ``lower`` and ``upper`` ends of those runs; their miss ``z``; and the
        Monte Carlo error ``mc_se`` of one run.
    diagnostics : dict
        ``converged``, the numbers of ``simulations`` and of ``failures``, and the method's own.
    seed : int
        The seed, also if it was chosen for you.
    """

    def __init__(self, problem: Problem, method: str, found: Found) -> None:
        names, model = pd.Index(list(problem.priors), name="parameter"), problem.simulator.model
        self._priors, self._method, self.seed = problem.priors, method, problem.seed
        self.posterior: pd.DataFrame | None = None
        if found.draws is not None:
            draws = problem.values(found.draws)
            self.posterior = pd.DataFrame(draws, columns=list(names))
        middle = draws.mean(axis=0) if found.best is None else problem.values(found.best[None])[0]
        self.parameters = dict(zip(names, middle.tolist(), strict=True))
        self.model = model.with_parameters(self.parameters)
        self.estimates = pd.DataFrame({"estimate": middle}, names)
        if self.posterior is not None:
            limits = np.quantile(draws, [0.025, 0.975], axis=0)
            self.estimates = Estimates(
                middle, draws.std(axis=0), limits[0], limits[1], _POSTERIOR
            ).table(names)
            self.model = self.model.with_uncertainty([*model.uncertainty, Draws(self.posterior)])
        self.fit = _fit_table(problem, found)
        self.diagnostics = {
            "converged": found.doubt is None,
            "simulations": len(problem.outputs),
            "failures": len(problem.failures),
            **found.diagnostics,
        }
        for note in _notes(problem, found, self.fit, method):
            warn(note)

    def _display(self) -> list[str | pd.DataFrame]:
        facts = (
            f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}"
            for k, v in self.diagnostics.items()
        )
        return [
            f"Calibration by {self._method}, seed {self.seed}",
            self.estimates,
            ", ".join(facts),
        ]

    def plot(self, kind: str = "fit", *, ax: GivenAxes = None) -> Axes | Array:
        """Draw the calibration.

        Parameters
        ----------
        kind : {"fit", "posterior"}, default "fit"
            How far the simulated figures lie from the targets; or each prior with its posterior.
        ax : matplotlib axes, optional
            Where to draw; for the posterior, one for each parameter.

        Returns
        -------
        matplotlib axes
            For the posterior, an array of them.
        """
        if one_of("kind", kind, ["fit", "posterior"]) == "fit":
            return plot_targets(self.fit, ax)
        return plot_posterior(self._priors, self.posterior, self.parameters, ax)


def _fit_table(problem: Problem, found: Found) -> pd.DataFrame:
    centre, draws = found.best, None
    if centre is None:
        assert found.draws is not None
        centre, draws = np.median(found.draws, axis=0), found.draws[:_DRAWS]
    repeats = problem.simulate(np.tile(centre, (_REPEATS, 1)))
    runs = repeats if draws is None else problem.simulate(draws)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Failed runs are reported apart.
        lower, middle, upper = np.nanquantile(runs, [0.025, 0.5, 0.975], axis=0)
        noise = np.nanstd(repeats, axis=0, ddof=1)
    z = (middle - problem.value) / problem.se
    return problem.targets.assign(simulated=middle, lower=lower, upper=upper, z=z, mc_se=noise)


def _notes(problem: Problem, found: Found, fit: pd.DataFrame, method: str) -> list[str]:
    notes, outputs = [], np.array(problem.outputs)
    if found.doubt:
        notes.append(f"The calibration has not converged: {found.doubt}. Raise simulations=.")
    if problem.failures:
        notes.append(
            f"{len(problem.failures):,} of {len(outputs):,} simulations failed, and those "
            f"parameters count as impossible. The first: {problem.failures[0]}"
        )
    low = np.nanmin(outputs, axis=0) - 2 * problem.se
    high = np.nanmax(outputs, axis=0) + 2 * problem.se
    uncovered = (problem.value < low) | (problem.value > high)
    if uncovered.any():
        notes.append(
            f"The priors do not cover the targets {listed(fit.index[uncovered])}: no simulation "
            "came within 2 standard errors. Widen the priors, or check the targets' units."
        )
    missed = ~uncovered & (fit["z"].abs() > 4 * np.hypot(1, fit["mc_se"] / fit["se"])).to_numpy()
    if missed.any() and found.draws is not None:
        notes.append(
            f"The calibrated model misses the targets {listed(fit.index[missed])} by more than 4 "
            "standard errors. The priors may not cover them all at once, or the model is wrong."
        )
    if np.median(fit["mc_se"] / fit["se"]) > 1.5:
        effect = "shifts the optimum" if method == "optimize" else "widens the posterior"
        notes.append(f"The simulations are noisier than the targets, which {effect}. Raise n.")
    if found.draws is not None:
        notes += _unidentified(found.draws, list(problem.priors))
    return notes


def _unidentified(scores: Array, names: list[str]) -> list[str]:
    """Every prior has variance 1 in these scores, in any direction."""
    covariance = np.atleast_2d(np.cov(scores.T))
    # Far out in a prior's tail the scores spread too, but there the targets have had their say.
    central = np.abs(scores.mean(axis=0)) < 1
    alone = central & (np.diag(covariance) > 0.8)
    notes = []
    if alone.any():
        notes.append(
            f"The parameters {listed(np.array(names)[alone])} are not identified: the posterior is "
            "about as wide as the prior. Add a target that depends on them, or fix them."
        )
    rest = np.flatnonzero(central & ~alone)
    spreads, directions = np.linalg.eigh(covariance[np.ix_(rest, rest)])
    if len(rest) > 1 and spreads[-1] > 0.5:
        shares = directions[:, -1] ** 2
        if np.sum(shares > 0.05) > 1:
            notes.append(
                f"The parameters {listed(np.array(names)[rest[shares > 0.05]])} are not identified "
                "apart: the targets settle only a combination of them."
            )
    return notes
