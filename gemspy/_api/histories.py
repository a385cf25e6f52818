"""The histories that simulated and observed people share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, cast

import pandas as pd

from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import OneOrMore, State, Table, UserFunction
from gemspy._economics import outcomes
from gemspy._estimators import curves, describe, durations, groups, hazards, reports
from gemspy._functions.function import arguments_of
from gemspy._histories.stays import WEIGHT, GivenStates
from gemspy._histories.table import HistoryTable
from gemspy._layouts import export
from gemspy._observation.observed import ObservedTable, begun, checked_steps
from gemspy._observation.sample import Sample
from gemspy._observation.step import Step
from gemspy._people.baseline import BaselineTable
from gemspy._plots.timelines import plot_timelines
from gemspy._random.keys import choose_seed, uniform
from gemspy._random.rng import Rng
from gemspy._report import page
from gemspy._results.display import Displayed, people
from gemspy._storage import save

if TYPE_CHECKING:
    import gemspy

Steps: TypeAlias = Step | UserFunction | Sequence["Steps"]


class Histories(Displayed):
    """Who was in which state, from when to when.

    Parameters
    ----------
    stays : DataFrame or path
        A row per stay, in any order: ``person``, ``state``, ``entry``, ``exit`` and ``next``
        (missing if censored). Optionally ``event``, the cause of the move, and ``elapsed``, the
        time already spent in a person's first state, and ``design_weight``. Arrival in an absorbing
        state is a ``next`` and has no row. Rows that only split a stay are joined, and columns
        that change within a person become `variables_over_time`. For other layouts, see
        `read_histories`.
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

    model: gemspy.Model | None = None

    # Each of these is written and documented beside its work.
    transition_probabilities = curves.transition_probabilities
    cumulative_incidence = curves.cumulative_incidence
    cumulative_hazard = hazards.cumulative_hazard
    compare_groups = groups.compare_groups
    length_of_stay = durations.length_of_stay
    sojourn_times = durations.sojourn_times
    summary = describe.summary
    paths = describe.paths
    person_time = reports.person_time
    incidence_rates = reports.incidence_rates
    prevalence = reports.prevalence
    outcomes = outcomes.outcomes
    to_frame = export.to_frame
    export = export.export
    save = save.save
    report = page.report
    plot = plot_timelines

    def __init__(
        self,
        stays: Table,
        states: GivenStates | None = None,
        baseline: BaselineTable | None = None,
        *,
        absorbing: OneOrMore[State] | None = None,
    ) -> None:
        self._inner = HistoryTable.of_stays(stays, states, baseline, absorbing)

    def __len__(self) -> int:
        return self.size

    def _display(self) -> list[str | pd.DataFrame]:
        items: list[str | pd.DataFrame] = [self._inner.title(), self.summary()]
        if (reading := self._inner.reading) is not None:
            items.append(f"The columns were read in the layout {self._inner.layout!r}:")
            roles = reading.groupby("role", sort=False).groups
            items += [f"  {role}: {listed(columns)}" for role, columns in roles.items()]
            for line, text in reading.attrs.get("footer", {}).items():
                items.append(f"Line {line} was left out, as a total or a note: {text!r:.70}")
        return items

    @property
    def reading(self) -> pd.DataFrame | None:
        """After `read_histories`, the ``role`` of each column of the source, by its header."""
        return None if self._inner.reading is None else self._inner.reading.copy()

    @property
    def size(self) -> int:
        """The number of people."""
        return self._inner.size

    @property
    def follow_up(self) -> float:
        """The time up to which estimates can be made."""
        return self._inner.outline.follow_up

    @property
    def unit(self) -> str | None:
        """The unit of time, if the model or the file told it."""
        return self._inner.outline.unit

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return list(self._inner.outline.states)

    @property
    def baseline(self) -> pd.DataFrame:
        """The covariates, with a row per person."""
        return self._inner.baseline.copy()

    @property
    def variables_over_time(self) -> pd.DataFrame:
        """The covariates that change within a person, with a row for each period.

        The values held for ``person`` from ``entry`` to ``exit``. If no covariate changes, the
        table has only those three columns, and no rows.
        """
        return self._inner.variables_over_time

    @property
    def time_to_state(self) -> pd.DataFrame:
        """The time of each person's first entry to each state; NaN if there was none.

        Like `stays` and `baseline`, it is a new table each time, so changing it changes nothing.
        """
        return self._inner.entry_times()

    @property
    def stays(self) -> pd.DataFrame:
        """A row per stay, by person and time, with the columns that `Histories` takes."""
        return self._inner.stays()

    def observe(self, *steps: Steps, seed: int | None = None) -> Observed:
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
        return cast("Observed", _observe(self._inner, steps, seed))


class Observed(Histories):
    """The `Histories` that a study has recorded, from `Histories.observe`.

    People keep the labels that they have in the cohort.

    Attributes
    ----------
    seed : int
        The seed of the study.
    flow : DataFrame
        The number of ``people`` after each step, and of those ``lost`` at it.
    """

    _inner: ObservedTable

    def __init__(self, table: ObservedTable) -> None:
        self._inner, self.seed, self.flow = table, table.seed, table.flow()

    def _display(self) -> list[str | pd.DataFrame]:
        return [f"Observed histories of {people(self.size)}", self.summary(), self.flow]

    @property
    def weights(self) -> pd.Series:
        """Each person's design weight; 1 if there is none."""
        weight = self._inner.sample.weight
        return pd.Series(1.0 if weight is None else weight, self._inner.ids, name=WEIGHT, copy=True)

    @property
    def visits(self) -> pd.DataFrame:
        """Panel data: a row for each entry, visit and exact move, with the covariates.

        The columns are ``person``, ``time``, ``state``, ``exact`` and the measured variables.
        """
        return self._inner.visits()

    @property
    def intervals(self) -> pd.DataFrame:
        """Interval-censored moves, with the covariates: a row for each stay that was seen.

        ``person`` left ``state`` for ``next`` after ``left`` and by ``right``. The two are equal
        for an exact move. A last stay has no ``next``, and ``right`` is infinite.
        """
        return self._inner.intervals()


def _observe(histories: HistoryTable, steps: Steps, seed: int | None) -> object:
    """Run the steps in order."""
    seed = choose_seed(histories.seed if seed is None else seed)
    sample, todo = begun(histories, seed), list(checked_steps(steps))
    for position, step in enumerate(todo, 1):
        name = step.name if isinstance(step, Step) else getattr(step, "__name__", "function")
        count = sum(re.sub(r" \(\d+\)$", "", done) == name for done, _ in sample.flow)
        sample = replace(sample, step=f"{name} ({count + 1})" if count else name)
        if isinstance(step, Step):
            sample = step.run(sample)
        else:
            result = _own(step, sample)
            if position == len(todo):
                sample.tell()
                return result
            if not isinstance(result, Histories):
                raise GemspyError(f"The step {name!r} must return Histories, as others follow it.")
            # Other people may now stand in each place, so later steps need other numbers.
            sample = replace(
                begun(unwrap(result), seed + position), flow=sample.flow, step=sample.step
            )
        sample = replace(sample, flow=(*sample.flow, (sample.step, sample.n)))
    sample.tell()
    return Observed(ObservedTable.of_sample(sample))


def _own(function: UserFunction, sample: Sample) -> object:
    keys = sample.keys()
    rng = Rng(lambda count: uniform(keys, f"study\0{sample.step}\0{count}"), keys.shape)
    asks = "rng" in arguments_of(function, "step")
    return function(Observed(ObservedTable.of_sample(sample)), **{"rng": rng} if asks else {})
