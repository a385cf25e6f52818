"""A fitted model, with its tables, its synthetic cohorts and its plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import special

from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, one_of, whole_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._model.uncertainty import SCALES
from gemspy._plots.fits import plot_ratios
from gemspy._plots.style import GivenAxes
from gemspy._random.keys import choose_seed
from gemspy._results.display import Displayed, people
from gemspy._results.estimates import Estimates, Z, concat_with_keys, labelled


class FittedData(Protocol):
    """The data behind a `Fit`, which are stays for `fit` and visits for `fit_panel`."""

    @property
    def size(self) -> int:
        """The number of people."""

    def synthesize(self, model: Model, n: int, seed: int) -> Histories:
        """Simulate ``n`` people from a model, and observe them as the real people were observed."""

    def plot(self, model: Model, ax: GivenAxes) -> Array:
        """Plot what a model predicts against a nonparametric estimate from the data."""


def wald_table(
    scales: Mapping[str, str], values: Array, covariance: Array, interval: str
) -> pd.DataFrame:
    """A table of estimates on the natural scale, from values and a covariance on the link scale.

    ``scales`` has the link scale of each parameter, by name. The limits are Wald's, transformed
    back, and the standard errors come from the delta method.
    """
    link_se = np.sqrt(np.maximum(np.diag(covariance), 0))
    estimate, se, lower, upper = np.empty((4, len(values)))
    for k, scale in enumerate(scales.values()):
        _, inverse_link = SCALES[scale]
        with np.errstate(over="ignore"):
            estimate[k], lower[k], upper[k] = inverse_link(
                values[k] + Z * link_se[k] * np.array([0, -1, 1])
            )
        se[k] = link_se[k] * _inverse_link_derivative(scale, estimate[k])
    index = pd.Index(list(scales), name="parameter")
    return Estimates(estimate, se, lower, upper, interval).table(index)


def _inverse_link_derivative(scale: str, estimate: float) -> float:
    """The derivative of a parameter by its value on the link scale."""
    if scale == "log":
        return estimate
    if scale == "logit":
        return estimate * (1 - estimate)
    return 1.0


@entry_point
class Fit(Displayed):
    """The result of `fit` or `fit_panel`.

    Attributes
    ----------
    model : Model
        Ready to simulate or solve, with the covariance of the estimates as its uncertainty. Its
        parameters have names such as ``shape_1_2`` and ``beta_1_2``, by the states' numbers.
    estimates : DataFrame
        A table of estimates by transition and parameter, with each transition's ``aic``.
    ratios : DataFrame
        For each term of a formula, its hazard or time ratio: ``estimate``, Wald's ``lower`` and
        ``upper`` limits, and ``p``.
    transitions : DataFrame
        For each: ``family``, ``clock``, ``events``, ``person_time``, ``log_likelihood``, ``aic``,
        and whether its ``ratios`` are of hazards or of times.
    log_likelihood, aic : float
        Over all transitions. Those of a Cox model are partial, and compare only with Cox models.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(300, to=10, seed=1)
    >>> fitted = gp.fit(cohort, "exponential")
    >>> list(fitted.transitions.index)
    ['well -> ill', 'well -> dead', 'ill -> dead']
    >>> round(float(fitted.model.parameters["rate_1_2"]), 2)
    0.12
    """

    def __init__(
        self,
        model: Model,
        data: FittedData,
        transitions: pd.DataFrame,
        tables: Mapping[str, pd.DataFrame],
        terms: Sequence[tuple[str, str]],
        log_likelihood: float,
        count: float,
    ) -> None:
        # `tables` has the estimates of each transition, `terms` the index of those that are
        # regression coefficients, and `count` the number of parameters.
        self.model = model
        self._data = data
        self.transitions = transitions
        self.log_likelihood = float(log_likelihood)
        self.aic = float(2 * (count - log_likelihood))
        self.estimates = concat_with_keys(tables, "transition")
        coefficients = self.estimates.loc[list(terms)]
        with np.errstate(over="ignore"):
            ratios = coefficients[["estimate", "lower", "upper"]].apply(np.exp)
        z = (coefficients["estimate"] / coefficients["se"]).to_numpy()
        ratios["p"] = 2 * special.ndtr(-np.abs(z))
        self.ratios = labelled(ratios, self.estimates.attrs["interval"])

    def _display(self) -> list[str | pd.DataFrame]:
        title = (
            f"Fit to {people(self._data.size)}; log-likelihood {self.log_likelihood:,.1f}, AIC "
            f"{self.aic:,.1f}"
        )
        items: list[str | pd.DataFrame] = [title]
        model = unwrap(self.model)
        if model.initial_state != model.states[0]:
            items.append(f"Its model starts everybody in {model.initial_state}.")
        return [*items, self.transitions, self.estimates.drop(columns="aic", errors="ignore")]

    def synthesize(self, n: int | None = None, *, seed: int | None = None) -> Histories:
        """A synthetic cohort like the data, simulated at the estimates. It is not anonymous.

        Each person takes the first state, the time of entry and the model's covariates from a
        real one; `Synthesizer` makes new people instead. Follow-up ends as the data's did, and a
        state that nobody entered twice is entered once. There is a warning if the shares in the
        states are far from the data's.

        Parameters
        ----------
        n : int, optional
            The number of people; by default as many as in the data.
        seed : int, optional
            The same seed gives the same people.

        Returns
        -------
        Histories

        Examples
        --------
        >>> import gemspy as gp
        >>> cohort = gp.models.illness_death().simulate(300, to=10, seed=1)
        >>> synthetic = gp.fit(cohort).synthesize(50, seed=2)
        >>> len(synthetic.baseline)
        50
        """
        n = self._data.size if n is None else whole_number("n", n)
        return self._data.synthesize(self.model.with_uncertainty(None), n, choose_seed(seed))

    def plot(self, kind: str = "fit", *, ax: GivenAxes = None) -> Array:
        """Draw the model against its data, or its ratios.

        Parameters
        ----------
        kind : {"fit", "ratios"}, default "fit"
            ``"fit"`` sets each transition's fitted cumulative hazard, as a mean over those at risk,
            against the Nelson–Aalen estimate; for a panel, the expected prevalence against the
            observed. ``"ratios"`` is a forest plot.
        ax : matplotlib axes or a sequence of them, optional
            Where to draw, one for each panel.

        Returns
        -------
        array of matplotlib axes

        Examples
        --------
        >>> import gemspy as gp
        >>> cohort = gp.models.illness_death().simulate(300, to=10, seed=1)
        >>> axes = gp.fit(cohort).plot()  # doctest: +SKIP
        """
        if one_of("kind", kind, ["fit", "ratios"]) == "fit":
            return self._data.plot(self.model, ax)
        if self.ratios.empty:
            raise GemspyError("This fit has no covariates, and so no ratios. Give it a formula.")
        return plot_ratios(self.ratios, self.transitions["ratios"], ax)
