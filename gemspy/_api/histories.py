"""`Histories`, the base of simulated and observed people, and `Observed`, a study's record."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, cast

import pandas as pd

from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import OneOrMore, State, Table, UserFunction
from gemspy._codebooks.codebook import Codebook, codebook_of
from gemspy._economics import outcomes
from gemspy._estimators import contrasts, curves, describe, durations, groups, hazards
from gemspy._estimators import person_time as time_at_risk
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._functions.function import arguments_of
from gemspy._histories.coding import GivenStates
from gemspy._histories.since_entry import since_entry
from gemspy._histories.table import HistoryTable
from gemspy._histories.weights import WEIGHT
from gemspy._layouts import export
from gemspy._model.validation import check_unit
from gemspy._observation.observed import ObservedTable, checked_steps, initial_sample
from gemspy._observation.sample import StudySample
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

#: A step of a study, a user's function in its place, or nested lists of them.
Steps: TypeAlias = Step | UserFunction | Sequence["Steps"]


@entry_point
class Histories(Displayed):
    """Multistate event histories: who was in which state, from when to when.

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
    unit : str, optional
        The unit that the times are in, such as ``"years"``. Nothing is converted.

    Attributes
    ----------
    size : int
        The number of people.
    follow_up : float
        The time up to which estimates can be made.

    Examples
    --------
    The first person falls ill at time 2 and dies at 5. The second is censored at 4.

    >>> import gemspy as gp
    >>> import pandas as pd
    >>> stays = pd.DataFrame(
    ...     [(1, "well", 0, 2, "ill"), (1, "ill", 2, 5, "dead"), (2, "well", 0, 4, None)],
    ...     columns=["person", "state", "entry", "exit", "next"],
    ... )
    >>> histories = gp.Histories(stays, states=["well", "ill", "dead"])
    >>> histories.time_to_state["ill"].tolist()
    [2.0, nan]
    """

    model: gemspy.Model | None = None

    # These methods are defined and documented in the modules that do their work.
    transition_probabilities = curves.transition_probabilities
    cumulative_incidence = curves.cumulative_incidence
    cumulative_hazard = hazards.cumulative_hazard
    compare_groups = groups.compare_groups
    contrast = contrasts.contrast
    length_of_stay = durations.length_of_stay
    sojourn_times = durations.sojourn_times
    summary = describe.summary
    paths = describe.paths
    person_time = time_at_risk.person_time
    incidence_rates = time_at_risk.incidence_rates
    prevalence = time_at_risk.prevalence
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
        unit: str | None = None,
    ) -> None:
        check_unit(unit)
        self._inner = HistoryTable.of_stays(stays, states, baseline, absorbing).amended(unit=unit)

    def __len__(self) -> int:
        return self.size

    def _display(self) -> list[str | pd.DataFrame]:
        items: list[str | pd.DataFrame] = [self._inner.title(), self.summary()]
        if self._inner.note:
            items.append(self._inner.note)
        reading = self._inner.reading
        if reading is not None:
            items.append(f"The columns were read in the layout {self._inner.layout!r}:")
            roles = reading.groupby("role", sort=False).groups
            items += [f"  {role}: {listed(columns)}" for role, columns in roles.items()]
            for line, text in reading.attrs.get("footer", {}).items():
                items.append(f"Line {line} was left out, as a total or a note: {text!r:.70}")
        if len(self.excluded):
            items.append(
                f"Left out as faulty, and listed in .excluded: {people(len(self.excluded))}"
            )
        return items

    @property
    def reading(self) -> pd.DataFrame | None:
        """After `read_histories`, the ``role`` of each column of the source, by its header."""
        return None if self._inner.reading is None else self._inner.reading.copy()

    @property
    def codebook(self) -> Codebook | None:
        """After `read_histories`, how the table was read. It also writes histories in that form."""
        rules = self._inner.rules
        return None if rules is None else codebook_of(rules)

    @property
    def excluded(self) -> pd.DataFrame:
        """The people whom ``invalid="drop"`` left out, by ``person``, ``row`` and ``reason``."""
        excluded = self._inner.excluded
        if excluded is None:
            return pd.DataFrame(columns=["person", "row", "reason"])
        return excluded.copy()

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

    def since_entry(self) -> Histories:
        """The same people, each timed from their own entry, as a trial is analysed.

        This is for staggered entry. Under late entry, time 0 is already each person's own origin,
        such as their diagnosis, and the estimators allow for the delay.

        Returns
        -------
        Histories

        Examples
        --------
        >>> import gemspy as gp
        >>> cohort = gp.models.illness_death().simulate(3, to=10, seed=1, start=[0, 2, 4])
        >>> cohort.since_entry().stays.groupby("person")["entry"].min().tolist()
        [0.0, 0.0, 0.0]
        """
        return wrap(Histories, since_entry(self._inner))

    @restarts_on_route_change
    def observe(self, *steps: Steps, seed: int | None = None) -> Observed:
        """What a study would have seen of these people, who stay as they are.

        Parameters
        ----------
        *steps
            Steps from `gemspy.study`, or lists of them, in order. A function of your own is given
            the `Observed` so far, and ``rng`` if it asks; it returns `Histories` or, as the last
            step, anything.
        seed : int, optional
            The same seed gives the same study. By default it is the cohort's own seed.

        Returns
        -------
        Observed

        Examples
        --------
        >>> import gemspy as gp
        >>> cohort = gp.models.illness_death().simulate(100, to=30, seed=1)
        >>> observed = cohort.observe(gp.study.censor(5))
        >>> float(observed.stays["exit"].max())
        5.0
        """
        return cast("Observed", _run_study(self._inner, steps, seed))


@entry_point
class Observed(Histories):
    """The `Histories` that a study has recorded, from `Histories.observe`.

    People keep the labels that they have in the cohort.

    Attributes
    ----------
    seed : int
        The seed of the study.
    flow : DataFrame
        The number of ``people`` after each step, and of those ``lost`` at it.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(100, to=30, seed=1)
    >>> observed = cohort.observe(gp.study.participate(0.5))
    >>> observed.flow["people"].tolist()
    [100, 40]
    """

    _inner: ObservedTable

    def __init__(self, table: ObservedTable) -> None:
        self._inner = table
        self.seed = table.seed
        self.flow = table.flow()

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


def _run_study(histories: HistoryTable, steps: Steps, seed: int | None) -> object:
    """Apply a study's steps in order. The result is `Observed`, or what a last function returns."""
    seed = choose_seed(histories.seed if seed is None else seed)
    sample = initial_sample(histories, seed)
    flat_steps = list(checked_steps(steps))
    for position, step in enumerate(flat_steps, 1):
        name = step.name if isinstance(step, Step) else getattr(step, "__name__", "function")
        sample = replace(sample, step=_unique_label(name, sample))
        if isinstance(step, Step):
            sample = step.run(sample)
        else:
            result = _call_user_step(step, sample)
            if position == len(flat_steps):
                sample.report_warnings()
                return result
            if not isinstance(result, Histories):
                raise GemspyError(f"The step {name!r} must return Histories, as others follow it.")
            # The function may have replaced or reordered the people, so later steps get a new seed.
            restarted = initial_sample(unwrap(result), seed + position)
            sample = replace(restarted, flow=sample.flow, step=sample.step)
        flow_row = (sample.step, sample.n)
        sample = replace(sample, flow=(*sample.flow, flow_row))
    sample.report_warnings()
    return Observed(ObservedTable.of_sample(sample))


def _unique_label(name: str, sample: StudySample) -> str:
    """The label that keys a step's random numbers: its name, or "dropout (2)" if it repeats."""
    earlier_names = [re.sub(r" \(\d+\)$", "", label) for label, _ in sample.flow]
    repeats = earlier_names.count(name)
    return f"{name} ({repeats + 1})" if repeats else name


def _call_user_step(function: UserFunction, sample: StudySample) -> object:
    """Call a user's function with the people observed so far, and with ``rng`` if it asks."""
    options = {}
    if "rng" in arguments_of(function, "step"):
        keys = sample.keys()
        options["rng"] = Rng(
            lambda count: uniform(keys, f"study\0{sample.step}\0{count}"), keys.shape
        )
    return function(Observed(ObservedTable.of_sample(sample)), **options)
