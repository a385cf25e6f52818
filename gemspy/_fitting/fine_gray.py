"""`fine_gray`: regression on the subdistribution hazard of one state, and its result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._api.save import save_file
from gemspy._basics.arrays import Array, Mask, Times
from gemspy._basics.checks import GemspyError, as_times, listed, one_of
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import FilePath, Numbers, State
from gemspy._basics.states import NONE, state_code
from gemspy._basics.times import latest, merge_near_ties
from gemspy._fitting.design import RegressionDesign, check_terms
from gemspy._fitting.formula import Formula
from gemspy._fitting.labels import plain_labels, reference_note
from gemspy._fitting.newton import maximise, whitening
from gemspy._fitting.people import NeededColumn, PeopleInFit
from gemspy._fitting.result import ratio_table, wald_table
from gemspy._fitting.subdistribution import SubdistributionLikelihood
from gemspy._histories.parts import Part
from gemspy._model.graph import reachable
from gemspy._plots.fits import plot_ratios
from gemspy._plots.style import GivenAxes
from gemspy._results.display import Displayed, people
from gemspy._results.estimates import SAMPLING, concat_with_keys

_PLACE = "the Fine–Gray model"


class SubdistributionModel(NamedTuple):
    """What a prediction needs besides the coefficients."""

    design: RegressionDesign
    means: Array
    #: The cumulative one at the `means` of the terms, by time.
    baseline_hazard: pd.Series


@entry_point
class FineGray(Displayed):
    """The result of `fine_gray`.

    Attributes
    ----------
    state : str
        The state whose cumulative incidence is modelled.
    estimates : DataFrame
        The log subdistribution hazard ratio of each term, with ``se``, ``lower`` and ``upper``.
    ratios : DataFrame
        Those ratios themselves: ``estimate``, ``lower``, ``upper`` and ``p``.
    counts : dict
        The numbers of people with the ``event``, with a ``competing`` one, and ``censored``.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.illness_death()
    >>> cohort = model.simulate(300, to=10, seed=1, baseline={"x": [0, 1] * 150})
    >>> list(gp.fine_gray(cohort, "ill", "x").ratios.index)
    ['x']
    """

    def __init__(
        self,
        state: str,
        design: RegressionDesign,
        estimates: pd.DataFrame,
        counts: dict[str, int],
        means: Array,
        baseline_hazard: pd.Series,
    ) -> None:
        self.state = state
        self.estimates = estimates
        self.ratios = ratio_table(estimates)
        self.counts = counts
        self._inner = SubdistributionModel(design, means, baseline_hazard)

    def _display(self) -> list[str | pd.DataFrame]:
        counts = self.counts
        title = (
            f"Fine–Gray model of {self.state!r} in {people(sum(counts.values()))}: "
            f"{counts['event']:,} events, {counts['competing']:,} competing, "
            f"{counts['censored']:,} censored. Subdistribution hazard ratios:"
        )
        return [title, self.ratios, *reference_note([self._inner.design])]

    def predict(self, times: Numbers, baseline: pd.DataFrame | dict[str, object]) -> pd.DataFrame:
        """The cumulative incidence of the state, for people with given covariates.

        Parameters
        ----------
        times : array-like
            When, up to the last time in the data.
        baseline : DataFrame or dict
            The formula's columns, with a row for each person.

        Returns
        -------
        DataFrame
            Times by people.

        Examples
        --------
        >>> import gemspy as gp
        >>> model = gp.models.illness_death()
        >>> cohort = model.simulate(300, to=10, seed=1, baseline={"x": [0, 1] * 150})
        >>> gp.fine_gray(cohort, "ill", "x").predict([2, 5, 8], {"x": [0, 1]}).shape
        (3, 2)
        """
        known_times = self._inner.baseline_hazard.index.to_numpy()
        checked_times = as_times(times, known_times[-1])
        is_one_person = isinstance(baseline, dict) and not any(map(np.ndim, baseline.values()))  # type: ignore[arg-type]
        table = pd.DataFrame([baseline] if is_one_person else baseline)
        lacking = [
            name for name in self._inner.design.columns if name not in table or table[name].hasnans
        ]
        if lacking:
            raise GemspyError(f"The baseline needs a value of {listed(lacking)} for everybody.")
        terms = self._inner.design.matrix(table) - self._inner.means
        ratios = np.exp(terms @ self.estimates["estimate"].to_numpy())
        steps_passed = np.searchsorted(known_times, latest(checked_times), "right")
        hazard = np.append(0, self._inner.baseline_hazard)[steps_passed]
        incidence = -np.expm1(-np.outer(hazard, ratios))
        return pd.DataFrame(incidence, pd.Index(checked_times, name="time"), table.index)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the fit to a JSON file, which `load` opens.

        The file holds no person's row, but its baseline hazard shows the times of the events.

        Parameters
        ----------
        path : path
            Such as ``"fine_gray.json"``.
        overwrite : bool, default False
            Whether to replace a file that is there.

        Examples
        --------
        >>> import tempfile
        >>> import gemspy as gp
        >>> model = gp.models.illness_death()
        >>> cohort = model.simulate(300, to=10, seed=1, baseline={"x": [0, 1] * 150})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gp.fine_gray(cohort, "ill", "x").save(f"{folder}/fine_gray.json")
        ...     gp.load(f"{folder}/fine_gray.json").state
        'ill'
        """
        save_file(self, path, overwrite)

    def plot(self, *, ax: GivenAxes = None) -> Array:
        """Draw a forest plot of the ratios.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        array of matplotlib axes

        Examples
        --------
        >>> import gemspy as gp
        >>> model = gp.models.illness_death()
        >>> cohort = model.simulate(300, to=10, seed=1, baseline={"x": [0, 1] * 150})
        >>> axes = gp.fine_gray(cohort, "ill", "x").plot()  # doctest: +SKIP
        """
        ratios = self.ratios.rename(index=plain_labels(self._inner.design))
        kinds = pd.Series({self.state: "subdistribution hazard"})
        return plot_ratios(concat_with_keys({self.state: ratios}, "state"), kinds, ax)


@entry_point
def fine_gray(
    histories: Histories, state: State, formula: str, *, missing: str = "refuse"
) -> FineGray:
    """Regress the cumulative incidence of a state on covariates, by the model of Fine and Gray.

    The event is a person's first entry to `state`. Entry to a state from which nobody reaches it is
    a competing event. Late entry, gaps, design weights and covariates that change are refused.

    Parameters
    ----------
    histories : Histories
        Observed or simulated.
    state : state
        The state of interest.
    formula : str
        Such as ``"age + C(stage)"``, from the baseline columns. It is code, as in `fit`.
    missing : {"refuse", "drop"}, default "refuse"
        With ``"drop"``, those who lack a covariate are left out.

    Returns
    -------
    FineGray

    Notes
    -----
    The method is that of Fine and Gray (1999), as in R's ``cmprsk::crr``. Ties are Breslow's, and
    the errors allow for the estimated censoring weights. Censoring must not depend on the
    covariates.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.illness_death()
    >>> cohort = model.simulate(300, to=10, seed=1, baseline={"x": [0, 1] * 150})
    >>> fitted = gp.fine_gray(cohort, "ill", "x")
    >>> bool(fitted.ratios.loc["x", "p"] > 0.05)
    True
    """
    if not isinstance(histories, Histories):
        raise GemspyError(
            f"fine_gray takes Histories; got {type(histories).__name__}. Read the table first."
        )
    table = unwrap(histories)
    states = table.outline.states
    code = state_code(states, state, "fine_gray")
    drop = one_of("missing", missing, ["refuse", "drop"]) == "drop"
    sample = PeopleInFit(table)
    parsed = Formula(formula, sample.columns, _PLACE)
    sample.stays.refuse_changing(parsed.columns, _PLACE)
    sample.handle_missing([NeededColumn(name, None, _PLACE) for name in parsed.columns], drop=drop)
    faults = {
        "late entry. In a trial, use .since_entry() first": np.any(sample.stays.start),
        "gaps in follow-up": sample.stays.gaps,
        "design weights": table.outline.weighted,
        "parameter draws. Simulate without draws=": table.outline.draws,
        f"people who start in {states[code]!r}": np.any(sample.stays.initial == code),
    }
    for fault, is_present in faults.items():
        if is_present:
            raise GemspyError(f"fine_gray does not handle {fault}.")

    design = RegressionDesign(parsed, sample.baseline)
    if not design.terms:
        raise GemspyError(f"The formula {formula!r} has no terms. Use cumulative_incidence.")
    terms = design.matrix(sample.baseline)
    check_terms(terms, design.terms, states[code])
    time, is_event, is_competing = _first_events(sample.stays, code, len(states))
    if not is_event.any():
        raise GemspyError(f"Nobody enters {states[code]!r}, so there is nothing to fit.")

    means = terms.mean(axis=0)
    basis = whitening(np.atleast_2d(np.cov(terms.T)))
    likelihood = SubdistributionLikelihood(time, is_event, is_competing, (terms - means) @ basis)
    optimum = maximise(likelihood.log_likelihood, likelihood.derivatives, [np.zeros(len(means))])
    if unidentified := [design.terms[k] for k in optimum.unidentified()]:
        raise GemspyError(
            f"The Fine–Gray fit did not converge: the data do not identify {listed(unidentified)}. "
            "A group may have no events, or only events. Merge it with another, or drop it."
        )
    influence = likelihood.scores(optimum.values) @ np.linalg.inv(optimum.information) @ basis.T
    scales = dict.fromkeys(design.terms, "identity")
    estimates = wald_table(scales, basis @ optimum.values, influence.T @ influence, SAMPLING)
    counts = {
        "event": int(is_event.sum()),
        "competing": int(is_competing.sum()),
        "censored": int(np.sum(~is_event & ~is_competing)),
    }
    hazard = pd.Series(np.cumsum(likelihood.hazard_jumps(optimum.values)), likelihood.times)
    return FineGray(states[code], design, estimates.rename_axis("term"), counts, means, hazard)


def _first_events(stays: Part, state: int, n_states: int) -> tuple[Times, Mask, Mask]:
    """Each person's time, whether they enter the state then, and whether a rival event comes."""
    moves = {route[:2] for route in stays.routes()}
    predecessors = [[i for i, j in moves if j == target] for target in range(n_states)]
    leads_there = np.isin(np.arange(n_states), list(reachable(predecessors, [state])))
    entries = stays.entry_times(n_states)
    event_time = entries[state]
    competing_time = np.fmin.reduce(entries[~leads_there], axis=0, initial=np.nan)
    last_seen = np.zeros(stays.n)
    is_censored = stays.target == NONE
    last_seen[stays.person[is_censored]] = stays.exit[is_censored]

    is_event = ~np.isnan(event_time)
    is_competing = ~is_event & ~np.isnan(competing_time)
    time = np.select([is_event, is_competing], [event_time, competing_time], last_seen)
    return merge_near_ties(time)[0], is_event, is_competing
