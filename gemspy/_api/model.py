"""`Model`: states, the transitions and events in them, and the ways to run the model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._api.cohort import Cohort
from gemspy._api.save import save_file
from gemspy._api.summary import Summary, summarize_model
from gemspy._basics.arrays import Value
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import FilePath, Numbers, OneOrMore, State, UserFunction
from gemspy._basics.states import FIRST_STATE, several
from gemspy._engine.request import FirstStates, GivenTimes, Request, Workers
from gemspy._engine.table import simulate
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._functions.arguments import Given
from gemspy._model.definition import Definition
from gemspy._model.describe import describe, printed
from gemspy._model.explain import explain
from gemspy._model.extension import extended
from gemspy._model.interventions import HazardRatios, TimerKey, intervene
from gemspy._model.population import GivenBaseline, Population
from gemspy._model.rewards import Rewards
from gemspy._model.shares import Shares
from gemspy._model.specification import Specification
from gemspy._model.timers import Event, Transition
from gemspy._model.uncertainty import GivenUncertainty, Uncertainty
from gemspy._plots.diagram import plot_diagram
from gemspy._results.display import Displayed
from gemspy._results.grouping import GivenGroups
from gemspy._solver.check import Check, check
from gemspy._solver.solution import Solution, solve
from gemspy._storage.resume import run_to_folder
from gemspy._workers.parallel import AnyExecutor

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@entry_point
class Model(Displayed):
    """A multistate model. It cannot be changed: the ``with_`` methods return new ones.

    Parameters
    ----------
    states : list of str, or int
        Their names, or how many there are. Elsewhere a state is its name or its number from 1.
        One in which nothing can happen is absorbing.
    transitions : list of Transition
        The moves. Of timers that are due together, the one listed first fires first.
    parameters : dict, optional
        Numbers or arrays that laws and functions ask for by name.
    uncertainty : list, optional
        Independent distributions of parameters: `MultivariateNormal`, `Dirichlet`, `Draws`, or a
        dict from names to frozen ``scipy.stats`` distributions.
    events : list of Event, optional
        Things that happen within a state. They rank after the transitions, unless you list them
        among those.
    variables : dict, optional
        The first value of each of a person's variables: a number, a truth value, text, or a
        function, which may read the variables listed before it.
    baseline : dict or Population, optional
        The default for `simulate`. A dict holds single values, for the columns that are not given.
    initial_state, elapsed : optional
        The defaults for `simulate`: one value, or a function of ``bl``; for the state, also
        `Shares`.
    rewards : dict, optional
        From the name of an outcome to its `Rewards`: the default for `Histories.outcomes`.
    order : {"listed", "random"}, default "listed"
        The order of transitions and events that are due together. A random order is keyed by
        person and time.
    unit : str, optional
        The unit of time, such as ``"years"``. It labels results and plots. Nothing is converted
        but a `LifeTable` on the age clock.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", gp.Fixed(2))])
    >>> model.simulate(3, to=5, seed=1).time_to_state["dead"].tolist()
    [2.0, 2.0, 2.0]
    """

    def __init__(
        self,
        states: int | Iterable[str],
        transitions: OneOrMore[Transition | Event] = (),
        parameters: Mapping[str, Numbers] | None = None,
        uncertainty: GivenUncertainty | None = None,
        *,
        events: OneOrMore[Event] = (),
        variables: Mapping[str, Given] | None = None,
        baseline: Mapping[str, object] | Population | None = None,
        initial_state: State | Shares | UserFunction = FIRST_STATE,
        elapsed: float | UserFunction = 0.0,
        rewards: Mapping[str, Rewards] | None = None,
        order: str = "listed",
        unit: str | None = None,
    ) -> None:
        specification = Specification(
            states=states,
            timers=_as_list(transitions) + _as_list(events),
            parameters=parameters,
            uncertainty=uncertainty,
            variables=variables,
            baseline=baseline,
            initial_state=initial_state,
            elapsed=elapsed,
            rewards=rewards,
            order=order,
            unit=unit,
        )
        self._inner = Definition(specification)

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return list(self._inner.states)

    @property
    def unit(self) -> str | None:
        """The unit of time, if it was named."""
        return self._inner.unit

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions, in the order in which they fire if they are due together."""
        timers = self._inner.timers
        return tuple(timer.given for timer in timers if isinstance(timer.given, Transition))

    @property
    def events(self) -> tuple[Event, ...]:
        """The events, in the order in which they fire if they are due together."""
        return tuple(timer.given for timer in self._inner.timers if isinstance(timer.given, Event))

    @property
    def parameters(self) -> Mapping[str, Value]:
        """The parameters' values."""
        return MappingProxyType(self._inner.parameters)

    @property
    def uncertainty(self) -> tuple[Uncertainty, ...]:
        """The distributions of the uncertain parameters."""
        return self._inner.uncertainty

    @property
    def variables(self) -> dict[str, Given]:
        """The variables' first values."""
        return self._inner.first_values

    @property
    def rewards(self) -> dict[str, Rewards]:
        """The rewards of each outcome, which `Histories.outcomes` uses by default."""
        return dict(self._inner.rewards)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return _comparable(self._inner) == _comparable(unwrap(other))

    def __hash__(self) -> int:
        return hash((self._inner.states, tuple(timer.name for timer in self._inner.timers)))

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A Model cannot be changed. To set {name}, make a new one.")
        super().__setattr__(name, value)

    def _display(self) -> list[str | pd.DataFrame]:
        return describe(self._inner)

    def __repr__(self) -> str:
        return printed(self._inner)

    def with_parameters(
        self, values: Mapping[str, Numbers] | None = None, /, **named: Numbers
    ) -> Model:
        """A model with other values of some parameters.

        A `MultivariateNormal` moves along with its parameters. Any other uncertainty of a
        parameter that is set here is dropped. An intervention's value gives way only if it is the
        one that `parameters` shows.

        Parameters
        ----------
        values : dict, optional
            New values by name.
        **named
            New values, as keywords.

        Returns
        -------
        Model

        Examples
        --------
        >>> import gemspy as gp
        >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
        >>> model = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.1})
        >>> float(model.with_parameters(rate=0.2).parameters["rate"])
        0.2
        """
        changes = {} if values is None else dict(values.items())
        changes.update(named)
        return wrap(Model, self._inner.with_parameters(changes))

    def with_uncertainty(self, uncertainty: GivenUncertainty | None) -> Model:
        """A model with this uncertainty in place of its own; with None, a certain one."""
        return wrap(Model, self._inner.with_uncertainty(uncertainty))

    def extend(
        self,
        transitions: OneOrMore[Transition | Event] = (),
        parameters: Mapping[str, Numbers] | None = None,
        uncertainty: GivenUncertainty | None = None,
        *,
        states: OneOrMore[str] = (),
        events: OneOrMore[Event] = (),
        variables: Mapping[str, Given] | None = None,
        rewards: Mapping[str, Rewards] | None = None,
    ) -> Model:
        """A model with further parts, such as a fitted one with background mortality and costs.

        All that the model has is kept, with its random numbers. A name that is taken is refused.

        Parameters
        ----------
        transitions, parameters, uncertainty, events, variables, rewards : optional
            What to add, as for `Model`.
        states : str or list of str, optional
            New states, which come after the model's own.

        Returns
        -------
        Model

        Examples
        --------
        >>> import gemspy as gp
        >>> fitted = gp.fit(gp.models.illness_death().simulate(500, to=10, seed=1))
        >>> other = gp.Transition(["well", "ill"], "accident", gp.Exponential("rate"))
        >>> model = fitted.model.extend([other], {"rate": 0.01}, states="accident")
        >>> model.states
        ['well', 'ill', 'dead', 'accident']
        """
        additions = Specification(
            states=several(states),
            timers=_as_list(transitions) + _as_list(events),
            parameters=parameters,
            uncertainty=uncertainty,
            variables=variables,
            rewards=rewards,
        )
        return wrap(Model, extended(self._inner, additions))

    def intervene(
        self,
        *,
        parameters: Mapping[str, Numbers | str] | None = None,
        hazard_ratios: HazardRatios | None = None,
        add: OneOrMore[Transition | Event] = (),
        remove: OneOrMore[TimerKey] = (),
        force: Mapping[str, Given] | None = None,
        start: float | None = None,
        who: Given | None = None,
        name: str | None = None,
        stop: float | None = None,
    ) -> Model:
        """A model with changes that hold for some time, or for some people.

        Running timers go on with what is left of their exponential draw, so with the same seed
        people stay paired with those of the unchanged model.

        Parameters
        ----------
        parameters : dict, optional
            New values. A value is certain; for an uncertain one, give another parameter's name.
        hazard_ratios : dict, optional
            From a timer's name, or a pair of states, to a number, parameter or function that
            multiplies the hazard.
        add : Transition, Event or list of them, optional
            New timers.
        remove : str or list of str, optional
            The names of timers to switch off.
        force : dict, optional
            From a variable or a baseline column to a value, or to a function that is called once.
            Whatever reads that name gets this value, and actions can no longer change it: this is
            the do-operator. The cohort's baseline keeps people's own values.
        start : float, optional
            When the changes begin; by default, and at the earliest, when a person joins.
        who : float, str or function, optional
            Whom they reach, decided once at that time: a truth value or a probability.
        name : str, optional
            With `start`, `stop` or `who`, the name of the variable that says whether the changes
            hold for a person; by default ``"intervention"``.
        stop : float, optional
            When the changes end, counted from time 0. Forced values then go back to what they
            were. A cycle that ends at this time is still treated.

        Returns
        -------
        Model

        Examples
        --------
        >>> import gemspy as gp
        >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
        >>> model = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.1})
        >>> treated = model.intervene(hazard_ratios={("alive", "dead"): 0.5})
        >>> model.simulate(3, seed=1)["dead"].round(1).tolist()
        [3.2, 17.0, 2.1]
        >>> treated.simulate(3, seed=1)["dead"].round(1).tolist()
        [6.4, 33.9, 4.3]
        """
        changed = intervene(
            self._inner,
            parameters=dict(parameters or {}),
            hazard_ratios=dict(hazard_ratios or {}),
            add=add,
            remove=remove,
            force=dict(force or {}),
            start=start,
            stop=stop,
            who=who,
            name=name,
        )
        return wrap(Model, changed)

    def simulate(
        self,
        n: int,
        *,
        to: float = np.inf,
        seed: int | None = None,
        baseline: GivenBaseline | None = None,
        initial_state: FirstStates | None = None,
        elapsed: GivenTimes | None = None,
        start: GivenTimes | None = None,
        draws: int | None = None,
        out: FilePath | None = None,
        workers: int | None = None,
        executor: AnyExecutor | None = None,
        progress: bool | None = None,
    ) -> Cohort:
        """Simulate a cohort.

        Parameters
        ----------
        n : int
            The number of people.
        to : float, default infinity
            The horizon. A move at exactly this time happens.
        seed : int, optional
            The same seed gives the same people. If there is none, one is chosen and recorded.
        baseline : DataFrame, path, dict, 2-D array or Population, optional
            Covariates, with a row per person. Single values in a dict hold for everybody.
        initial_state : state, sequence of states, Shares or function, optional
            Where people start; by default the model's, which is the first state.
        elapsed : float, array-like or function, optional
            The time already spent in that state, which the reset clock then shows.
        start : float, array-like or function, optional
            The time of joining; by default 0. The forward clock then shows this time, and the
            age clock shows ``bl["age"]``.
        draws : int, optional
            Share the people out among this many parameter draws, so that bands show parameter
            uncertainty. Without it, each person has a draw of their own.
        out : path, optional
            Write the cohort to this folder part by part, and keep none of it in memory. The same
            call resumes a run that was cut off. See `load`.
        workers : int, optional
            The number of threads; by default one per core, up to 8, on large runs.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Run the blocks there. Neither this nor `workers` changes the result.
        progress : bool, optional
            Whether to show a progress bar; by default on long runs in a terminal or notebook.

        Returns
        -------
        Cohort

        Notes
        -----
        The simulation is in continuous time. Each timer draws a standard exponential number and is
        due when its cumulative hazard reaches it, and the earliest fires. If a hazard changes on
        the way, the timer goes on with the rest of its draw, as in the modified next reaction
        method (Anderson 2007, J. Chem. Phys. 127, 214107, as cited by libRoadRunner).

        Examples
        --------
        >>> import gemspy as gp
        >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
        >>> cohort.time_to_state.count().to_dict()  # How many ever entered each state.
        {'well': 1000, 'ill': 637, 'dead': 622}
        """
        request = Request(
            n=n,
            to=to,
            seed=seed,
            baseline=baseline,
            initial_state=initial_state,
            elapsed=elapsed,
            start=start,
            draws=draws,
            workers=Workers(count=workers, executor=executor, progress=progress),
        )
        if out is None:
            return Cohort(simulate(self._inner, request), self)
        return Cohort(run_to_folder(self._inner, request, out), self)

    @restarts_on_route_change
    def summarize(
        self,
        n: int,
        *,
        times: Numbers | None = None,
        reports: Mapping[str, Callable[[Cohort], object]] | None = None,
        by: str | None = None,
        to: float = np.inf,
        seed: int | None = None,
        baseline: GivenBaseline | None = None,
        initial_state: FirstStates | None = None,
        elapsed: GivenTimes | None = None,
        start: GivenTimes | None = None,
        draws: int | None = None,
        workers: int | None = None,
        executor: AnyExecutor | None = None,
        progress: bool | None = None,
    ) -> Summary:
        """Simulate, keeping only totals, so that memory does not grow with `n`.

        The results are those that the cohort of `simulate` would give.

        Parameters
        ----------
        n : int
            The number of people.
        times : array-like, optional
            The times of the two sets of curves.
        reports : dict, optional
            From names to functions of the cohort, such as ``lambda cohort: cohort.outcomes()``.
            They share one pass over the people; each further estimator within a function costs
            another.
        by : str, optional
            A baseline column; each of its values gets its own curves.
        to, seed, baseline, initial_state, elapsed, start, draws, workers, executor, progress
            As for `simulate`. A `Population` as the baseline needs no memory either.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import gemspy as gp
        >>> model = gp.models.illness_death()
        >>> reports = {"stay": lambda cohort: cohort.length_of_stay()}
        >>> summary = model.summarize(1000, to=10, reports=reports, seed=1)
        >>> summary["stay"]["estimate"].round(1).tolist()
        [5.5, 1.7, 2.8]
        """
        request = Request(
            n=n,
            to=to,
            seed=seed,
            baseline=baseline,
            initial_state=initial_state,
            elapsed=elapsed,
            start=start,
            draws=draws,
            workers=Workers(count=workers, executor=executor, progress=progress),
        )
        return summarize_model(self, request, times, reports, by)

    @restarts_on_route_change
    def solve(
        self,
        times: Numbers,
        *,
        seed: int | None = None,
        baseline: GivenBaseline | None = None,
        initial_state: FirstStates | None = None,
        elapsed: GivenTimes | None = None,
        start: GivenTimes | None = None,
        given: OneOrMore[State] | None = None,
        draws: int | None = None,
        tolerance: float = 1e-5,
        progress: bool | None = None,
        states: GivenGroups | None = None,
    ) -> Solution:
        """The probability of each state, without simulation.

        Hazards, or the probabilities of a discrete model, may depend on any clock, on the baseline
        and on the time of entry to the current state. A model that needs more than that is refused.
        The result's ``outcomes`` gives costs and QALYs.

        Parameters
        ----------
        times : array-like
            When, counted from time 0.
        baseline, initial_state, elapsed, start, progress : optional
            As for `simulate`. Several rows give the average over those people.
        given : state or list of states, optional
            Condition on being there at `start`, as in `Histories.transition_probabilities`.
            People then begin at time 0.
        draws : int, optional
            Solve for this many parameter draws, and give the mean and the band across them.
            Without it, the parameters have their given values.
        seed : int, optional
            The same seed gives the same parameter draws, here and in `simulate`.
        tolerance : float, default 1e-5
            The error allowed in a probability, and as a share of an outcome. There is a warning if
            it is not reached.
        states : dict, optional
            Groups of states, as in `Histories.transition_probabilities`.

        Returns
        -------
        Solution

        Examples
        --------
        >>> import gemspy as gp
        >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
        >>> model = gp.Model(["alive", "dead"], [death], parameters={"rate": 0.1})
        >>> solution = model.solve([5, 10])
        >>> solution.probabilities["alive"].round(3).tolist()  # exp(-0.1 t)
        [0.607, 0.368]
        """
        # The solver takes the people from the baseline and the horizon from the times.
        request = Request(
            n=1,
            to=np.inf,
            seed=seed,
            baseline=baseline,
            initial_state=initial_state,
            elapsed=elapsed,
            start=start,
            draws=draws,
            workers=Workers(progress=progress),
        )
        return solve(self._inner, times, request, given, tolerance, states)

    @restarts_on_route_change
    def check(
        self,
        times: Numbers,
        n: int = 100_000,
        *,
        seed: int | None = None,
        baseline: GivenBaseline | None = None,
        initial_state: FirstStates | None = None,
        elapsed: GivenTimes | None = None,
        start: GivenTimes | None = None,
    ) -> Check:
        """Simulate and solve the model, at the parameters' given values, and compare.

        Parameters
        ----------
        times : array-like
            When to compare.
        n : int, default 100,000
            The least number of people to simulate; rows are repeated to make it up.
        seed, baseline, initial_state, elapsed, start : optional
            As for `solve`.

        Returns
        -------
        Check

        Examples
        --------
        >>> import gemspy as gp
        >>> gp.models.illness_death().check([5, 10], n=2000, seed=1).passed
        True
        """
        request = Request(
            n=n,
            to=np.inf,
            seed=seed,
            baseline=baseline,
            initial_state=initial_state,
            elapsed=elapsed,
            start=start,
        )
        return check(self._inner, times, request)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the model to a JSON file, which `load` opens. A seed then gives the same people.

        The file holds only data, so a model with a function of your own is refused.

        Parameters
        ----------
        path : path
            Such as ``"model.json"``.
        overwrite : bool, default False
            Whether to replace a file that is there.

        Examples
        --------
        >>> import tempfile
        >>> import gemspy as gp
        >>> model = gp.models.illness_death().with_parameters(onset_scale=6)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.json")
        ...     gp.load(f"{folder}/model.json").parameters["onset_scale"]
        6.0
        """
        save_file(self, path, overwrite)

    def explain(self, baseline: GivenBaseline | None = None) -> pd.DataFrame:
        """How each of your functions is run: on arrays, in branches, or person by person.

        The table tells what the latest run found. A function that no run has reached is tried on a
        few people.

        Parameters
        ----------
        baseline : DataFrame, path, dict, 2-D array or Population, optional
            Try all the functions on these people instead.

        Returns
        -------
        DataFrame
            A row for each function, with the columns ``function``, ``route``, ``reason`` and
            ``tracing_seconds``, the processor time that went on tracing and checking it.

        Examples
        --------
        >>> import gemspy as gp
        >>> law = gp.Hazard(lambda t: 0.1 if t < 2 else 0.3)
        >>> model = gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", law)])
        >>> model.explain()["route"].tolist()
        ['branches']
        """
        return explain(self._inner, baseline)

    def plot(self, *, labels: bool = True, ax: Axes | None = None) -> Axes:
        """Draw the state diagram.

        Parameters
        ----------
        labels : bool, default True
            Whether to write on each arrow the transition's name, or else its law.
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        matplotlib axes
        """
        return plot_diagram(self._inner, labels, ax)


def _as_list(timers: OneOrMore[Transition | Event]) -> list[Transition | Event]:
    """One transition or event, or several, as a list."""
    return list(timers) if isinstance(timers, Iterable) else [timers]


def _comparable(model: Definition) -> Specification:
    """A model's specification with its parameters as lists, which ``==`` can compare."""
    parameters = {name: np.asarray(value).tolist() for name, value in model.parameters.items()}
    return replace(model.given, parameters=parameters)
