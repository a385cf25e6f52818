"""The table of histories that simulated and observed people share."""

from collections.abc import Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from gemspy._core.arrays import Array, pick
from gemspy._core.baseline import categories_of
from gemspy._core.curves import INCIDENCE, OCCUPANCY, CurvesByGroup, PosteriorProbabilities
from gemspy._core.display import Displayed, people
from gemspy._core.estimates import SAMPLING
from gemspy._core.files.write import write_table
from gemspy._core.memory import require_memory
from gemspy._core.parallel import in_order
from gemspy._core.parts import Part
from gemspy._core.states import NONE
from gemspy._core.stays import WEIGHT, check_stays

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from gemspy._analysis.economics.outcomes import Outcomes
    from gemspy._analysis.observation.observed import Observed


class Histories(Displayed):
    """Who was in which state, from when to when.

    Parameters
    ----------
    stays : DataFrame or path
        A row per stay, in any order: ``person``, ``state``, ``entry``, ``exit`` and ``next``
        (missing if censored). Optionally ``event``, the cause of the move, and ``elapsed``, the
        time already spent in a person's first state, and ``design_weight``. Arrival in an absorbing
        state is a ``next`` and has no row. For other layouts, see `read_histories`.
    states : list of str or dict, optional
        The states in order, or a dict from the table's codes to names.
    baseline : DataFrame, optional
        Covariates, indexed by person or with a column ``person``. By default, the other columns
        of `stays` that never change within a person.
    absorbing : state or list of states, optional
        The states that cannot be left. By default, those without a row.

    Attributes
    ----------
    size : int
        The number of people.
    follow_up : float
        The time up to which estimates can be made.
    """

    _parts: Sequence[Part]
    _states: tuple[str, ...]
    _events: tuple[str, ...]
    _absorbing: Array
    _baseline: pd.DataFrame
    _categories: Mapping[Any, pd.CategoricalDtype]
    #: Whether everybody is in view from joining to the horizon, so that plain shares are right.
    _complete: bool
    #: Whether people have unequal design weights.
    _weighted = False
    _interval = SAMPLING
    _draws: int | None = None
    model: Any = None
    #: The layout of the table that they were read from.
    _layout = "stays"
    #: The source, target and event of each kind of move that is seen, if they have been listed.
    _routes: frozenset[tuple[int, int, int]] = frozenset()
    #: For a study, or a cohort that has lost its model: further fields of the estimators' frame.
    _facts: Mapping[str, Any] = MappingProxyType({})
    #: For people who are not kept: gives the sums of a count over them.
    _stream: Any = None
    _in_memory = True
    _rewards: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self, stays: Any, states: Any = None, baseline: Any = None, *, absorbing: Any = None
    ) -> None:
        checked = check_stays(stays, states, baseline, absorbing)
        self._observe(
            checked.part, checked.states, checked.events, checked.absorbing, checked.baseline
        )

    @staticmethod
    def _of(*valid: Any) -> "Histories":
        """Histories from the arguments of `_observe`."""
        made = object.__new__(Histories)
        made._observe(*valid)
        return made

    def _observe(
        self,
        part: Part,
        states: tuple[str, ...],
        events: tuple[str, ...],
        absorbing: Array,
        baseline: pd.DataFrame,
    ) -> None:
        """Take on valid histories, and work out how far they go."""
        self._parts, self._states, self._events = [part], states, events
        self._absorbing, self._baseline, self.size = absorbing, baseline, part.n
        self._routes, self._categories = part.routes(), categories_of(baseline)
        self._weighted = part.weight is not None and bool(np.ptp(part.weight))
        lost, last = part.exit[part.target == NONE], part.exit.max(initial=0.0)
        self.follow_up = float(last) if len(lost) and lost.max() == last else np.inf
        plain = np.ndim(part.start) == 0 and not self._weighted
        self._complete = plain and bool(np.all(lost == last))

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return list(self._states)

    @property
    def baseline(self) -> pd.DataFrame:
        """The covariates, with a row per person."""
        return self._baseline.copy()

    @property
    def _shared_draws(self) -> pd.DataFrame | None:
        """The parameters of each draw, if people share draws."""
        return None

    @property
    def _ids(self) -> "pd.Index[Any]":
        return self._baseline.index.rename("person")

    def __len__(self) -> int:
        return self.size

    def _title(self) -> str:
        return f"Histories of {people(self.size)}"

    def _display(self) -> "list[str | pd.DataFrame]":
        return [self._title(), self.summary()]

    @property
    def time_to_state(self) -> pd.DataFrame:
        """The time of each person's first entry to each state; NaN if there was none.

        Like `stays` and `baseline`, it is a new table each time, so changing it changes nothing.
        """
        count, parts = len(self._states), len(self._parts)
        require_memory(8 * count * self.size, "The table of entry times", "Use .stays instead.")
        times = np.empty((count, self.size))

        tasks = (partial(self._fill_entry_times, k, times) for k in range(parts))
        list(in_order(tasks, self._threads()))
        table = pd.DataFrame(times.T, self._ids, self.states, copy=False)
        table.attrs.update(self._entry_table_notes())
        return table

    def _fill_entry_times(self, number: int, times: Array) -> None:
        part = self._parts[number]
        times[:, part.first : part.first + part.n] = part.entry_times(len(times))

    def _entry_table_notes(self) -> dict[Any, Any]:
        """What an estimator that is given only the entry times has to know."""
        count = len(self._states)
        recurs = any(len(p.first_arrivals(count)) < np.sum(p.target != NONE) for p in self._parts)
        return {"follow_up": self.follow_up, "whole": self._complete and not recurs}

    def _threads(self) -> int | None:
        return 1 if len(self._parts) == 1 else None

    @property
    def stays(self) -> pd.DataFrame:
        """A row per stay, by person and time, with the columns that `Histories` takes."""
        return pd.concat([self._stays_of(part) for part in self._parts], ignore_index=True)

    def _stays_of(self, part: Part) -> pd.DataFrame:
        part = part.in_order()
        states = pd.CategoricalDtype(self.states)
        columns: dict[str, Any] = {
            "person": self._ids[part.first : part.first + part.n].to_numpy()[part.person],
            "state": pd.Categorical.from_codes(part.state, dtype=states),
            "entry": part.entry,
            "exit": part.exit,
            "next": pd.Categorical.from_codes(part.target, dtype=states),
        }
        if self._events:
            columns["event"] = pd.Categorical.from_codes(part.event, pd.Index(self._events))
        if np.ndim(part.elapsed) or part.elapsed:
            opens = np.diff(part.person, prepend=-1) > 0
            columns["elapsed"] = np.where(opens, pick(part.elapsed, part.person), 0.0)
        if part.weight is not None:
            columns[WEIGHT] = part.weight[part.person]
        return pd.DataFrame(columns)

    def to_frame(self, layout: str = "stays") -> pd.DataFrame:
        """The histories and covariates as one table for another tool. Censored people are kept.

        Parameters
        ----------
        layout : {"stays", "long", "survival", "changes", "wide", "entry_times", "competing"}
            See `read_histories`, which reads each of them back. A layout that cannot hold these
            histories is refused.

        Returns
        -------
        DataFrame
        """
        from gemspy._analysis.data.export import export

        return export(self, layout)

    def export(self, path: Any, layout: str = "stays", *, overwrite: bool = False) -> None:
        """Write `to_frame` to a file.

        Parameters
        ----------
        path : path
            Ending in ``.csv``, ``.tsv``, ``.xlsx`` or ``.parquet``.
        layout : str, default "stays"
            As for `to_frame`.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        write_table(self.to_frame(layout), path, overwrite=overwrite)

    def save(self, path: Any, *, overwrite: bool = False) -> None:
        """Write a folder of Parquet tables and a manifest, which `load` opens.

        Parameters
        ----------
        path : path
            The folder. It appears only once it is complete.
        overwrite : bool, default False
            Whether to replace a cohort that was saved there. Nothing else is ever replaced.
        """
        from gemspy._analysis.storage.save import save

        save(self, path, overwrite)

    def report(
        self, path: Any, times: Any = None, *, title: str | None = None, overwrite: bool = False
    ) -> None:
        """Write one self-contained web page: the model, curves, tables, seed and versions.

        Parameters
        ----------
        path : path
            The HTML file.
        times : array-like, optional
            The times of the curves; by default even steps to the end of follow-up.
        title : str, optional
            The heading.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        from gemspy._plots.page import write_report

        write_report(self, path, times, title, overwrite)

    def summary(self) -> pd.DataFrame:
        """For each state: how many started in it, ever entered it and were last seen in it.

        Also the mean time of first entry, among those who entered.
        """
        from gemspy._analysis.estimators.describe import summary

        return summary(self)

    @overload
    def transition_probabilities(
        self,
        times: Any,
        *,
        start: float | None = ...,
        given: Any = ...,
        by: None = ...,
        markov: bool | None = ...,
    ) -> PosteriorProbabilities: ...
    @overload
    def transition_probabilities(
        self,
        times: Any,
        *,
        start: float | None = ...,
        given: Any = ...,
        by: str,
        markov: bool | None = ...,
    ) -> CurvesByGroup: ...
    def transition_probabilities(
        self,
        times: Any,
        *,
        start: float | None = None,
        given: Any = None,
        by: str | None = None,
        markov: bool | None = None,
    ) -> PosteriorProbabilities | CurvesByGroup:
        """The share of people in each state. A move at exactly a time counts.

        With censoring or late entry this is the Aalen–Johansen estimate, with Greenwood errors.

        Parameters
        ----------
        times : array-like
            When, up to `follow_up`.
        start : float, optional
            Begin at this time, with the people in view then.
        given : state or list of states, optional
            Condition on being there at `start`.
        by : str, optional
            A baseline column; each of its values gets its own curves.
        markov : bool, optional
            How to condition. False follows only those who were there at `start` (landmarking),
            which is valid for any process. True pools everybody's moves, which is more precise
            but assumes a Markov process. The default is True if there is censoring or late
            entry, and otherwise False.

        Returns
        -------
        PosteriorProbabilities
            With `by`, a `CurvesByGroup`.
        """
        from gemspy._analysis.estimators.curves import curves

        return curves(self, OCCUPANCY, times, start, given, by, markov)

    @overload
    def cumulative_incidence(
        self,
        times: Any,
        *,
        start: float | None = ...,
        given: Any = ...,
        by: None = ...,
        markov: bool | None = ...,
    ) -> PosteriorProbabilities: ...
    @overload
    def cumulative_incidence(
        self,
        times: Any,
        *,
        start: float | None = ...,
        given: Any = ...,
        by: str,
        markov: bool | None = ...,
    ) -> CurvesByGroup: ...
    def cumulative_incidence(
        self,
        times: Any,
        *,
        start: float | None = None,
        given: Any = None,
        by: str | None = None,
        markov: bool | None = None,
    ) -> PosteriorProbabilities | CurvesByGroup:
        """The share of people who have been in each state by each time, the first state included.

        The arguments and the result are those of `transition_probabilities`.
        """
        from gemspy._analysis.estimators.curves import curves

        return curves(self, INCIDENCE, times, start, given, by, markov)

    def cumulative_hazard(
        self, times: Any, *, clock: str = "forward", by: str | None = None
    ) -> pd.DataFrame:
        """The Nelson–Aalen estimate for each transition.

        Parameters
        ----------
        times : array-like
            Readings of the clock.
        clock : {"forward", "reset", "age"}, default "forward"
            The time since 0, the time in the state, or the age.
        by : str, optional
            A baseline column.

        Returns
        -------
        DataFrame
            A table of estimates by transition and time.
        """
        from gemspy._analysis.estimators.hazards import cumulative_hazard

        return cumulative_hazard(self, times, clock, by)

    def length_of_stay(
        self,
        to: float | None = None,
        *,
        start: float | None = None,
        given: Any = None,
        by: str | None = None,
        markov: bool | None = None,
    ) -> pd.DataFrame:
        """The mean time that a person spends in each state, over all their stays.

        Parameters
        ----------
        to : float, optional
            Count up to this time; by default `follow_up`. With no horizon, a state in which
            somebody stays for ever has an infinite mean.
        start, given, by, markov
            As for `transition_probabilities`.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, by state.
        """
        from gemspy._analysis.estimators.durations import length_of_stay

        return length_of_stay(self, to, start, given, by, markov)

    def sojourn_times(
        self, quantiles: Any = (0.25, 0.5, 0.75), *, by: str | None = None
    ) -> pd.DataFrame:
        """Quantiles of the length of one stay, by Kaplan–Meier, so that unfinished stays count.

        Parameters
        ----------
        quantiles : array-like, default the quartiles
            Shares between 0 and 1.
        by : str, optional
            A baseline column.

        Returns
        -------
        DataFrame
            A table of estimates by state and quantile. One that follow-up does not reach is
            infinite.
        """
        from gemspy._analysis.estimators.durations import sojourn_times

        return sojourn_times(self, quantiles, by)

    def paths(self, top: int | None = 10, *, by: str | None = None) -> pd.DataFrame:
        """The commonest sequences of states, as far as they were followed.

        Parameters
        ----------
        top : int or None, default 10
            How many to list.
        by : str, optional
            A baseline column.

        Returns
        -------
        DataFrame
            A table of estimates of each path's share, with the count in ``people``.
        """
        from gemspy._analysis.estimators.describe import paths

        return paths(self, top, by)

    def person_time(
        self, bands: Any = None, *, clock: str = "forward", by: str | None = None
    ) -> pd.DataFrame:
        """The total time that was seen in each state that is not absorbing, bands by states.

        The arguments are those of `incidence_rates`.
        """
        from gemspy._analysis.estimators.reports import person_time
        from gemspy._analysis.tally import estimate_table

        return estimate_table(self, person_time, by, bands, clock)

    def incidence_rates(
        self,
        event: Any,
        bands: Any = None,
        *,
        at_risk: Any = None,
        clock: str = "forward",
        per: float = 1.0,
        by: str | None = None,
    ) -> pd.DataFrame:
        """Events per person-time, with exact Poisson intervals.

        Parameters
        ----------
        event : state, (from, to), name of a timer, or a list of those
            What to count. A state stands for every entry to it.
        bands : sequence of float, optional
            The edges of bands, each of which holds its first edge. By default there is one band.
        at_risk : state or list of states, optional
            Whose time and events count; by default the states in which the event can happen.
        clock : {"forward", "age"}, default "forward"
            Whether the bands divide the time since 0, or the age.
        per : float, default 1
            The amount of person-time, such as 100,000.
        by : str, optional
            A baseline column.

        Returns
        -------
        DataFrame
            A table of estimates by band, with ``events`` and ``person_time``. A band without
            person-time has NaN.
        """
        from gemspy._analysis.estimators.reports import incidence_rates
        from gemspy._analysis.tally import estimate_table

        return estimate_table(self, incidence_rates, by, event, bands, at_risk, clock, per)

    def prevalence(
        self,
        states: Any,
        bands: Any = None,
        *,
        among: Any = None,
        clock: str = "forward",
        by: str | None = None,
    ) -> pd.DataFrame:
        """The share of person-time that is spent in some states: prevalence, averaged over a band.

        Parameters
        ----------
        states : state or list of states
            Those of the cases.
        among : state or list of states, optional
            The other states of the denominator; by default all that are not absorbing.
        bands, clock, by
            As for `incidence_rates`.

        Returns
        -------
        DataFrame
            A table of estimates by band, with the denominator's ``person_time``.
        """
        from gemspy._analysis.estimators.reports import prevalence
        from gemspy._analysis.tally import estimate_table

        return estimate_table(self, prevalence, by, states, bands, among, clock)

    def outcomes(self, *, discount: Any = 0.0, by: str | None = None, **rewards: Any) -> "Outcomes":
        """Each person's discounted costs, QALYs or other totals, up to the horizon.

        Parameters
        ----------
        discount : float or dict, default 0
            The rate r of ``(1 + r) ** -t``, with t counted from time 0; or one for each outcome.
        by : str, optional
            A baseline column, for the summary.
        **rewards : Rewards
            The outcomes by name, such as ``cost=`` and ``qaly=``. By default, the model's own.

        Returns
        -------
        Outcomes
        """
        from gemspy._analysis.economics.outcomes import Outcomes

        return Outcomes(self, rewards or self._rewards, discount, by)

    def observe(self, *steps: Any, seed: int | None = None) -> "Observed":
        """What a study would have seen of these people, who stay as they are.

        Parameters
        ----------
        *steps
            Steps from `gemspy.study`, or lists of them, in order. A function of your own is given
            the `Observed` so far, and ``rng`` if it asks; it returns `Histories` or, as the last
            step, anything.
        seed : int, optional
            Settles the study; by default the cohort's own.

        Returns
        -------
        Observed
        """
        from gemspy._analysis.observation.observed import observe

        observed: Observed = observe(self, steps, seed)
        return observed

    def plot(self, people: Any = 20, *, by: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw individual timelines.

        Parameters
        ----------
        people : int or list, default 20
            How many of the first people to draw, or their labels.
        by : str, optional
            A baseline column to sort and label them by.
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        matplotlib axes
        """
        from gemspy._plots.timelines import plot_timelines

        return plot_timelines(self, people, by, ax)
