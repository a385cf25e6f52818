"""`Calibration`, the result of `calibrate`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import one_of, warn
from gemspy._basics.entry import entry_point
from gemspy._calibration.diagnostics import calibration_warnings, fit_table
from gemspy._calibration.problem import CalibrationProblem, SearchResult
from gemspy._model.uncertainty import Draws
from gemspy._plots.calibration import plot_posterior, plot_targets
from gemspy._plots.style import GivenAxes
from gemspy._results.display import Displayed
from gemspy._results.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POSTERIOR = "95% interval: parameter uncertainty, from the posterior"


@entry_point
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
        at the optimum; the ``lower`` and ``upper`` ends of those runs; the standardised residual
        ``z``; and the Monte Carlo error ``mc_se`` of one run.
    diagnostics : dict
        ``converged``, the numbers of ``simulations`` and of ``failures``, and the method's own.
    seed : int
        The seed, also if it was chosen for you.

    Examples
    --------
    >>> import gemspy as gp
    >>> import pandas as pd
    >>> from scipy import stats
    >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
    >>> model = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.1})
    >>> targets = pd.DataFrame({"value": [0.37], "se": [0.02]}, index=["alive"])
    >>> def at_five_years(cohort):
    ...     return cohort.transition_probabilities([5]).probabilities.loc[5]
    >>> priors = {"rate": stats.uniform(0.05, 0.45)}
    >>> result = gp.calibrate(model, targets, at_five_years, priors, "optimize", n=2_000, seed=1)
    >>> result.diagnostics["converged"]
    True
    >>> result.posterior.shape
    (2000, 1)
    """

    def __init__(self, problem: CalibrationProblem, method: str, found: SearchResult) -> None:
        self._priors = problem.priors
        self._method = method
        self.seed = problem.seed
        names = pd.Index(list(problem.priors), name="parameter")
        draws = None if found.draws is None else problem.parameter_values(found.draws)
        if found.optimum is not None:
            estimate = problem.parameter_values(found.optimum[None])[0]
        else:
            assert draws is not None
            estimate = draws.mean(axis=0)
        self.parameters = dict(zip(names, estimate.tolist(), strict=True))

        model = problem.simulator.model
        self.model = model.with_parameters(self.parameters)
        self.posterior: pd.DataFrame | None = None
        if draws is None:
            self.estimates = pd.DataFrame({"estimate": estimate}, index=names)
        else:
            self.posterior = pd.DataFrame(draws, columns=list(names))
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
            summary = Estimates(estimate, draws.std(axis=0), lower, upper, interval=_POSTERIOR)
            self.estimates = summary.table(names)
            self.model = self.model.with_uncertainty([*model.uncertainty, Draws(self.posterior)])

        self.fit = fit_table(problem, found)
        self.diagnostics = {
            "converged": found.why_not_converged is None,
            "simulations": len(problem.outputs),
            "failures": len(problem.failures),
            **found.diagnostics,
        }
        for text in calibration_warnings(problem, found, self.fit):
            warn(text)

    def _display(self) -> list[str | pd.DataFrame]:
        diagnostics = ", ".join(
            f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.diagnostics.items()
        )
        return [f"Calibration by {self._method}, seed {self.seed}", self.estimates, diagnostics]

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
