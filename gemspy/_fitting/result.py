"""A fitted model, with its tables, its synthetic cohorts and its plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, NoReturn, Protocol

import numpy as np
import pandas as pd
from scipy import special

from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._api.save import save_file
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, one_of, whole_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import FilePath, Label, Numbers
from gemspy._fitting.design import RegressionDesign
from gemspy._fitting.labels import plain_labels, reference_note
from gemspy._fitting.schoenfeld import TRANSFORMS, FittedCox
from gemspy._fitting.standardised import Standardisation
from gemspy._fitting.stays import FittedStays
from gemspy._model.uncertainty import SCALES
from gemspy._plots.fits import plot_ratios
from gemspy._plots.residuals import plot_residuals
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


class AbsentData(NamedTuple):
    """The `FittedData` of a fit that was opened from a file, which knows only their size."""

    size: int

    def refuse(self, what: str) -> NoReturn:
        """Raise the error for something that needs the data."""
        raise GemspyError(
            f"{what} needs the people's rows, and this fit was opened from a file, which holds "
            "none. Fit the model to the data again; or simulate or solve its .model."
        )

    def synthesize(self, model: Model, n: int, seed: int) -> Histories:
        """Refuse."""
        self.refuse("synthesize")

    def plot(self, model: Model, ax: GivenAxes) -> Array:
        """Refuse."""
        self.refuse("The plot against the data")


class FitRecord(NamedTuple):
    """What a `Fit` knows, besides its public attributes and its data."""

    n_people: int
    n_parameters: float
    #: The estimates and the design of each transition, by its name.
    tables: Mapping[str, pd.DataFrame]
    designs: Mapping[str, RegressionDesign]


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


def ratio_table(coefficients: pd.DataFrame) -> pd.DataFrame:
    """From a table of estimates of log ratios, the ratios with their limits and Wald's p-values."""
    with np.errstate(over="ignore"):
        ratios = coefficients[["estimate", "lower", "upper"]].apply(np.exp)
    z = (coefficients["estimate"] / coefficients["se"]).to_numpy()
    ratios["p"] = 2 * special.ndtr(-np.abs(z))
    return labelled(ratios, coefficients.attrs["interval"])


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
        designs: Mapping[str, RegressionDesign] | None = None,
    ) -> None:
        # `tables` has the estimates of each transition, `terms` the index of those that are
        # regression coefficients, and `count` the number of parameters.
        self.model = model
        self._data = data
        self.transitions = transitions
        self.log_likelihood = float(log_likelihood)
        self.aic = float(2 * (count - log_likelihood))
        self.estimates = concat_with_keys(tables, "transition")
        self.ratios = ratio_table(self.estimates.loc[list(terms)])
        self._inner = FitRecord(data.size, float(count), tables, dict(designs or {}))

    def _display(self) -> list[str | pd.DataFrame]:
        title = (
            f"Fit to {people(self._data.size)}; log-likelihood {self.log_likelihood:,.1f}, AIC "
            f"{self.aic:,.1f}"
        )
        items: list[str | pd.DataFrame] = [title]
        model = unwrap(self.model)
        if model.initial_state != model.states[0]:
            items.append(f"Its model starts everybody in {model.initial_state}.")
        items += [self.transitions, self.estimates.drop(columns="aic", errors="ignore")]
        if "level" in self.estimates.index.get_level_values(1):
            items.append(
                "A Cox model's level multiplies its baseline hazard. It is 1, and carries that "
                "hazard's uncertainty."
            )
        return items + reference_note(self._inner.designs.values())

    def _stays(self, method: str) -> FittedStays:
        if isinstance(self._data, AbsentData):
            self._data.refuse(method)
        if not isinstance(self._data, FittedStays):
            raise GemspyError(f"{method} does not handle panel data. It needs a result of gp.fit.")
        return self._data

    def contrast(
        self,
        by: str,
        times: Numbers,
        measure: str = "probability",
        reference: Label | None = None,
        *,
        seed: int | None = None,
        draws: int = 400,
    ) -> pd.DataFrame:
        """Compare what the model predicts for its people, had they all been in each group.

        This is standardisation, or the g-formula. It refuses late entry, design weights and
        covariates that change over time.

        Parameters
        ----------
        by : str
            A column of the formula or the strata, with at most 20 values.
        times, measure, reference
            As for `Histories.contrast`.
        seed : int, optional
            The same seed gives the same errors. The estimates have no random part.
        draws : int, default 400
            The number of parameter draws. With 400, a standard error is good to about 4%.

        Returns
        -------
        DataFrame
            As from `Histories.contrast`.

        Notes
        -----
        The variance is that across draws of the parameters, plus that of the mean over the
        people's covariates. R's ``riskRegression::ate`` finds the same by influence functions.

        Examples
        --------
        >>> import gemspy as gp
        >>> model = gp.models.illness_death()
        >>> cohort = model.simulate(300, to=10, seed=1, baseline={"x": [0, 1] * 150})
        >>> fitted = gp.fit(cohort, "exponential", formula="x")
        >>> bool(fitted.contrast("x", [5], seed=1).loc[(1, "dead", 5), "p"] > 0.05)
        True
        """
        question = Standardisation(
            self.model, self._stays("contrast"), by, times, measure, choose_seed(seed)
        )
        interval = self.estimates.attrs["interval"]
        return question.contrast(reference, whole_number("draws", draws, 20), interval)

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """Test whether the hazard ratios of the Cox models change with time.

        It refuses clustered errors and design weights.

        Parameters
        ----------
        transform : {"km", "identity", "log", "rank"}, default "km"
            The function of time along which a coefficient might change. ``"km"`` is one minus the
            Kaplan–Meier estimate.

        Returns
        -------
        DataFrame
            The chi-squared ``statistic``, ``df`` and ``p``, by transition and term. The term
            ``"global"`` tests all of a transition's terms at once.

        Notes
        -----
        This is the score test of Grambsch and Therneau (1994), in the exact form of
        ``cox.zph`` in version 3 of R's survival.

        Examples
        --------
        >>> import gemspy as gp
        >>> model = gp.models.illness_death()
        >>> cohort = model.simulate(300, to=10, seed=1, baseline={"x": [0, 1] * 150})
        >>> tests = gp.fit(cohort, "cox", formula="x").proportional_hazards_test()
        >>> list(tests.loc["well -> ill"].index)
        ['x', 'global']
        """
        one_of("transform", transform, TRANSFORMS)
        stays = self._stays("proportional_hazards_test")
        if stays.clusters is not None:
            raise GemspyError(
                "proportional_hazards_test does not handle clustered errors or design weights. "
                'If the stays are independent, fit with robust=False; or see .plot("residuals").'
            )
        tests = {model.name: model.score_tests(transform) for model in self._cox_models()}
        return concat_with_keys(tests, "transition")

    def _cox_models(self) -> Sequence[FittedCox]:
        models = self._stays("A check of proportional hazards").cox_models
        if not models:
            raise GemspyError('This needs the family "cox", and a formula.')
        return models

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

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the fit and its model to a JSON file, which `load` opens.

        The file holds no person's row, so what needs the data cannot be done with the reopened fit.
        The baseline hazard of a Cox model does show the times of the events.

        Parameters
        ----------
        path : path
            Such as ``"fit.json"``.
        overwrite : bool, default False
            Whether to replace a file that is there.

        Examples
        --------
        >>> import tempfile
        >>> import gemspy as gp
        >>> fitted = gp.fit(gp.models.illness_death().simulate(300, to=10, seed=1))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fitted.save(f"{folder}/fit.json")
        ...     gp.load(f"{folder}/fit.json").estimates.equals(fitted.estimates)
        True
        """
        save_file(self, path, overwrite)

    def plot(self, kind: str = "fit", *, ax: GivenAxes = None) -> Array:
        """Draw the model against its data, its ratios, or its residuals.

        Parameters
        ----------
        kind : {"fit", "ratios", "residuals"}, default "fit"
            ``"fit"`` sets each transition's fitted cumulative hazard, as a mean over those at risk,
            against the Nelson–Aalen estimate; for a panel, the expected prevalence against the
            observed. ``"ratios"`` is a forest plot. ``"residuals"`` shows a Cox model's scaled
            Schoenfeld residuals, whose mean follows the coefficient over time.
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
        if one_of("kind", kind, ["fit", "ratios", "residuals"]) == "fit":
            return self._data.plot(self.model, ax)
        if kind == "residuals":
            panels = [panel for model in self._cox_models() for panel in model.panels()]
            return plot_residuals(panels, self._stays(kind).unit, ax)
        if self.ratios.empty:
            raise GemspyError("This fit has no covariates, and so no ratios. Give it a formula.")
        labels = {name: plain_labels(design) for name, design in self._inner.designs.items()}
        rows = [(name, labels.get(name, {}).get(term, term)) for name, term in self.ratios.index]
        ratios = self.ratios.set_axis(pd.MultiIndex.from_tuples(rows))
        return plot_ratios(ratios, self.transitions["ratios"], ax)
