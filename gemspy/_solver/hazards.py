"""The transitions that a block of cases faces in continuous time, and their cumulative hazards.

Two kinds of irregular time matter to the methods. At a *breakpoint* a hazard jumps or bends. At an
*atom* the waiting time has a positive probability, as with a fixed delay.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from gemspy._basics.arrays import Array, Times, spread
from gemspy._basics.fronts import unwrap
from gemspy._basics.times import earliest, latest, tidy
from gemspy._laws.base import Law
from gemspy._laws.composite import ProportionalHazardsLaw
from gemspy._laws.functional import FixedLaw
from gemspy._laws.parametric import (
    Exponential,
    ExponentialLaw,
    GompertzLaw,
    LogLogisticLaw,
    LogNormalLaw,
    WeibullLaw,
)
from gemspy._laws.piecewise import PiecewiseLaw
from gemspy._laws.steps import Steps, steps_of
from gemspy._model.graph import reachable
from gemspy._model.timers import Timer
from gemspy._people.subset import Subset
from gemspy._solver.case_laws import ValuesByCase, is_constant_hazard, with_evaluated_arguments
from gemspy._solver.cases import Cases, common_value
from gemspy._solver.limits import CasesDifferError, refuse
from gemspy._solver.questions import Requirements
from gemspy._solver.trajectory import ExitRoute

#: Laws with smooth closed forms, and laws whose hazard is constant between its breakpoints.
_SMOOTH_LAWS = (ExponentialLaw, WeibullLaw, GompertzLaw, LogNormalLaw, LogLogisticLaw)
_PIECEWISE_CONSTANT_LAWS = (ExponentialLaw, PiecewiseLaw, Steps)
#: These take times of any shape whose last axis runs over the cases, so nothing need be flattened.
_BROADCASTING_LAWS = _SMOOTH_LAWS + _PIECEWISE_CONSTANT_LAWS
#: The most breakpoints × distinct clock origins in one block, which bounds memory.
_MAX_SHIFTED_BREAKPOINTS = 10**6
#: A block may have twice the breakpoints of its first case, and so many more, before it is split.
SPARE_BREAKPOINTS = 16


@dataclass(frozen=True, kw_only=True)
class EpochHazard:
    """A transition's hazard while no intervention starts or stops: `ratio` times that of `law`."""

    law: Law
    #: By case, the product of the constant hazard ratios; 0 where the transition is switched off.
    ratio: Array
    #: For how many cases the law itself must be evaluated: one, or all.
    n_cases: int
    #: The names of what the law reads.
    inputs: frozenset[str]


@dataclass(frozen=True, kw_only=True)
class TransitionHazard:
    """A transition, with the properties of its hazard that decide how it can be solved."""

    timer: Timer
    route: ExitRoute
    #: One for each epoch, or one for all of them.
    by_epoch: list[EpochHazard]
    #: By case, the time at which its clock showed 0. None if the clock starts at each entry.
    origin: Array | None
    #: Whether the hazard is independent of the time of entry to the state.
    is_markov: bool
    #: Whether it is Markov, and constant between its breakpoints.
    is_piecewise_constant: bool
    #: The readings of its clock at which it fires with a positive probability.
    atoms: tuple[float, ...]
    #: Times if it has an origin, and otherwise times since entry.
    breakpoints: Times
    #: The baseline cumulative hazard, if this is a Cox model.
    cox_baseline: Steps | None

    @property
    def atom_times(self) -> list[float]:
        """The times of the atoms. It is empty if they depend on the time of entry."""
        if self.origin is None:
            return []
        return [common_value(self.origin) + atom for atom in self.atoms]

    def breakpoint_times(self, entered: float) -> Times:
        """The times of the breakpoints, for a stay that began at `entered`."""
        return self.breakpoints + (entered if self.origin is None else 0)


class CaseHazards:
    """The transitions out of all the states that a block of cases can reach.

    Attributes
    ----------
    transitions
        Each transition once, though it may have several sources.
    out_of
        The transitions by source, for the reachable states that can be left.
    later_states
        The states that can be entered after the start.
    """

    def __init__(self, cases: Cases, requirements: Requirements) -> None:
        self.cases = cases
        self.requirements = requirements
        self.graph = cases.graph
        self.n_states = len(cases.model.states)
        self.start = cases.start
        self.initial = self.graph.initial
        self.initial_entry = self.graph.initial_entry
        #: The start, or just after it if Cox models jump then: by this time those jumps are over.
        self.after_first_jumps = self.start + self._length_of_first_jumps()
        self.end = max(cases.end, self.after_first_jumps)
        self.transitions = [
            self._transition(timer)
            for timer in cases.model.timers
            if timer.target >= 0 and not self.graph.reachable.isdisjoint(timer.sources)
        ]
        self.out_of = {
            state: [one for one in self.transitions if state in one.timer.sources]
            for state in sorted(self.graph.reachable)
            if self.graph.successors[state]
        }
        self.later_states = sorted(self.graph.after(self.initial))
        self._refuse_instant_loop()

    @property
    def is_smooth(self) -> bool:
        """Whether it is certain that no kink falls between the points of a mesh."""
        for transition in self.transitions:
            if transition.origin is None and len(transition.breakpoints):
                return False
            if not all(isinstance(hazard.law, _SMOOTH_LAWS) for hazard in transition.by_epoch):
                return False
        return self.requirements.smooth

    @property
    def only_cox(self) -> bool:
        """Whether people move only at the jumps of Cox models."""
        return all(transition.cox_baseline is not None for transition in self.transitions)

    def routes(self, state: int) -> list[ExitRoute]:
        """The distinct routes out of a state, in the order of the transitions."""
        return list(dict.fromkeys(transition.route for transition in self.out_of.get(state, ())))

    def integrated(
        self, transition: TransitionHazard, state: int, entered: Times, since: Times, times: Times
    ) -> Array:
        """The integral of a transition's hazard from `since` to each of `times`.

        Parameters
        ----------
        transition, state
            Which hazard, and the source state of the people who face it.
        entered, since
            Of shape (stays,): when each stay began, and where its integral begins.
        times
            Of shape (stays, times), with each row sorted.

        Returns
        -------
        Array
            Of shape (stays, times, cases). The last axis has length 1 if the cases agree.
        """
        if len(transition.by_epoch) == 1:
            return self._integrated_in_epoch(transition, 0, state, entered, since, times)
        parts = [np.zeros((*times.shape, 1))]
        edges = np.append(self.cases.epoch_starts, np.inf)
        for epoch in range(len(transition.by_epoch)):
            low, high = edges[epoch : epoch + 2]
            overlaps = (times >= earliest(low)) & (since[:, None] < high)
            if overlaps.any():
                lower = np.clip(since, low, high)
                upper = np.clip(times, low, high)
                entry = np.minimum(entered, lower)
                part = self._integrated_in_epoch(transition, epoch, state, entry, lower, upper)
                parts.append(np.where(overlaps[..., None], part, 0))
        return np.asarray(reduce(np.add, parts))

    def _integrated_in_epoch(
        self,
        transition: TransitionHazard,
        epoch: int,
        state: int,
        entered: Times,
        since: Times,
        times: Times,
    ) -> Array:
        """`integrated`, for limits that all lie within one epoch."""
        hazard = transition.by_epoch[epoch]
        law = hazard.law
        inputs = hazard.inputs
        place = transition.timer.place
        origin = entered[:, None, None] if transition.origin is None else transition.origin
        # The limits of the integral, as readings of the transition's own clock.
        lower = since[:, None, None] - origin
        upper = times[..., None] - origin
        for atom in transition.atoms:
            # On a clock that is far ahead, such as the age, a left limit would be the same time.
            before_atom = times[..., None] < earliest(origin + atom)
            upper = np.where(before_atom, np.minimum(upper, earliest(earliest(atom))), upper)

        if isinstance(law, _BROADCASTING_LAWS) and "history" not in inputs:
            subset = self.cases.subset(place, epoch, state, entered[:1], inputs, hazard.n_cases)
            total = np.asarray(law.integrated_hazard(subset, lower if lower.any() else 0.0, upper))
        else:
            n_cases = max(hazard.n_cases, upper.shape[2])
            shape = (*times.shape, n_cases)
            subset = self.cases.subset(
                place, epoch, state, entered, inputs, n_cases, repeats=times.shape[1]
            )
            if not inputs.isdisjoint(["time", "age"]):
                subset.origin = np.broadcast_to(origin, shape).ravel()
            total = _integrate_flat(hazard, subset, lower, upper, shape)
            self._refuse_reading_state(transition.timer)
        total = np.maximum(total, 0)
        return _times_ratio(total, hazard.ratio)

    def _length_of_first_jumps(self) -> float:
        """How long Cox models' jumps at 0 take, if the first stay can end at one; or else 0."""
        ends = {}
        for timer in self.cases.model.timers:
            steps = steps_of(timer.law)
            if steps is not None and np.any(steps.times[:1] == 0):
                ends[timer] = float(steps.over_by[0])
        ends_first_stay = any(self.initial in timer.sources for timer in ends)
        return max(ends.values()) if ends_first_stay else 0.0

    def _transition(self, timer: Timer) -> TransitionHazard:
        """Evaluate and classify the hazard of one timer."""
        epochs = self.cases.epochs_evaluated(timer.inputs)
        by_epoch = [self._epoch_hazard(timer, epoch) for epoch in epochs]
        self._refuse_reading_state(timer)
        layers = [layer for hazard in by_epoch for layer in hazard.law.layers()]
        is_constant = all(map(is_constant_hazard, layers))
        origin = self._clock_origin(timer, is_constant)
        atoms = _atoms(timer, by_epoch)
        is_markov = "history" not in timer.inputs and (is_constant or origin is not None)
        has_flat_pieces = all(
            isinstance(layer, _PIECEWISE_CONSTANT_LAWS) or is_constant_hazard(layer)
            for layer in layers
        )
        breakpoints = [self._breakpoints(timer, epoch, by_epoch[epoch], origin) for epoch in epochs]
        told_apart = timer.code in self.requirements.timers
        return TransitionHazard(
            timer=timer,
            route=ExitRoute(timer.target, timer.code if told_apart else None),
            by_epoch=by_epoch,
            origin=origin,
            is_markov=is_markov,
            is_piecewise_constant=is_markov and has_flat_pieces,
            atoms=atoms,
            breakpoints=np.unique(np.concatenate(breakpoints)),
            cox_baseline=next(filter(None, (steps_of(one.law) for one in by_epoch)), None),
        )

    def _sample_stay(self, timer: Timer, epoch: int, inputs: frozenset[str], n: int) -> Subset:
        """The first `n` cases, in a stay in one of the timer's sources that begins at the start."""
        state = min(self.graph.reachable.intersection(timer.sources))
        entered = np.array([self.initial_entry if state == self.initial else self.start])
        return self.cases.subset(timer.place, epoch, state, entered, inputs, n)

    def _epoch_hazard(self, timer: Timer, epoch: int) -> EpochHazard:
        """A timer's law in one epoch, with its conditions and constant hazard ratios taken out."""
        cases = self.cases
        subset = self._sample_stay(timer, epoch, timer.inputs, cases.n_evaluated(timer.inputs))
        ratio = np.ones(1)
        for condition in timer.conditions:
            ratio = ratio * np.not_equal(condition(subset), 0)
        # A law that is switched off for everybody need not have valid arguments.
        law = with_evaluated_arguments(timer.law, subset) if ratio.any() else unwrap(Exponential(0))
        while (
            isinstance(law, ProportionalHazardsLaw)
            and "history" not in law.arguments["ratio"].inputs()
        ):
            ratio = ratio * law.arguments["ratio"](subset)
            law = law.underlying
        inputs = law.inputs(cases.model.parameters)
        varies_by_case = any(
            isinstance(argument.function, ValuesByCase)
            for layer in law.layers()
            for argument in layer.arguments.values()
        )
        n_cases = cases.n if varies_by_case else cases.n_evaluated(inputs)
        return EpochHazard(law=law, ratio=ratio, n_cases=n_cases, inputs=inputs)

    def _clock_origin(self, timer: Timer, is_constant: bool) -> Array | None:
        """By case, when a timer's clock showed 0; None if that differs from stay to stay."""
        if timer.clock == "age":
            n_cases = self.cases.n_evaluated(frozenset(["age"]))
            births = timer.birth(self._sample_stay(timer, 0, frozenset(), n_cases))
            return births if np.ptp(births) else births[:1]
        if timer.clock == "forward":
            return np.zeros(1)
        if len(timer.sources) > 1 and not is_constant:
            return self._shared_clock_origin(timer)
        if self.initial in timer.sources and self.initial not in self.graph.recurring:
            return np.array([self.initial_entry])
        return None

    def _shared_clock_origin(self, timer: Timer) -> Array | None:
        """The origin of a reset clock with several sources, which runs on through moves among them.

        Such a move hides when the clock started, unless that can only have been the first entry.
        """
        sources = self.graph.reachable.intersection(timer.sources)

        def lead_to_sources(states: set[int]) -> bool:
            return any(sources.intersection(self.graph.successors[state]) for state in states)

        if not lead_to_sources(sources):
            return None
        if timer.target in sources or lead_to_sources(self.graph.reachable - sources):
            refuse(
                f"the reset clock of {timer.place} runs on through several states, so it depends "
                "on more than the current stay (a forward or age clock would not)"
            )
        return np.array([self.initial_entry])

    def _breakpoints(
        self, timer: Timer, epoch: int, hazard: EpochHazard, origin: Array | None
    ) -> Times:
        """The breakpoints of all the cases: times, or without an origin, times since entry."""

        def find(origins: Array, n_cases: int) -> Times:
            subset = self._sample_stay(timer, epoch, hazard.inputs, n_cases)
            subset.origin = float(origins[0]) if len(origins) == 1 else origins
            readings = hazard.law.switches(
                subset, self.start - subset.origin, self.end - subset.origin
            )
            if origin is None:
                return readings[readings < self.end - self.start]
            distinct_origins = np.unique(origins)
            if len(readings) * len(distinct_origins) > _MAX_SHIFTED_BREAKPOINTS:
                raise CasesDifferError
            times = np.ravel(distinct_origins[:, None] + readings)
            if len(distinct_origins) > 1:
                times = np.asarray(tidy(times, distinct_origins[0]))
            return np.unique(np.compress((times > self.start) & (times < self.end), times))

        origins = np.array([self.start]) if origin is None else origin
        n_cases = max(hazard.n_cases, len(origins))
        breakpoints = find(origins, n_cases)
        if n_cases > 1 and len(breakpoints) > SPARE_BREAKPOINTS:
            of_first_case = find(origins[:1], 1)
            if len(breakpoints) > 2 * len(of_first_case) + SPARE_BREAKPOINTS:
                raise CasesDifferError
        return breakpoints

    def _refuse_reading_state(self, timer: Timer) -> None:
        """Refuse a timer whose functions have read the current state."""
        if any("state" in block.variables.reads[timer.place] for block in self.cases.blocks):
            refuse(f"the {timer.place} reads status (a transition for each state would not)")

    def _refuse_instant_loop(self) -> None:
        """Refuse a loop of transitions that take no time: delays of 0, or fixed times now past."""
        instant = [
            transition.timer
            for transition in self.transitions
            if (0 in transition.atoms and transition.origin is None)
            or any(time <= latest(self.end) for time in transition.atom_times)
        ]
        successors = [
            [timer.target for timer in instant if state in timer.sources]
            for state in range(self.n_states)
        ]
        for state in self.graph.reachable:
            if state in reachable(successors, successors[state]):
                name = self.cases.model.states[state]
                refuse(f"fixed times lead from {name!r} back to it at once")


def _atoms(timer: Timer, by_epoch: list[EpochHazard]) -> tuple[float, ...]:
    """The finite fixed times in a timer's law, which must be the same in all cases and epochs."""
    atoms = [_fixed_times(timer, hazard.law) for hazard in by_epoch]
    if any(in_epoch != atoms[0] for in_epoch in atoms):
        refuse(f"an intervention starts or stops the fixed time of {timer.place}, or moves it")
    return tuple(sorted(atoms[0]))


def _fixed_times(timer: Timer, law: Law) -> set[float]:
    """The finite times of the `Fixed` layers of a law."""
    times = set()
    for layer in law.layers():
        if isinstance(layer, FixedLaw):
            time = layer.arguments["time"]
            if isinstance(time.function, ValuesByCase):
                raise CasesDifferError
            if time.constant is None:
                refuse(f"the fixed time of {timer.place} depends on the history")
            times.add(float(time.constant))
    return times - {np.inf}


def _integrate_flat(
    hazard: EpochHazard, subset: Subset, lower: Array, upper: Array, shape: tuple[int, ...]
) -> Array:
    """Integrate a hazard for a subset with one person for each element of (stays, times, cases)."""
    lower = np.broadcast_to(lower, shape)
    upper = np.broadcast_to(upper, shape)
    # Quadrature for each person is costly, so go from each time to the next and add up.
    stepwise = hazard.law.is_slow_to_invert and not subset.block.is_shared(hazard.inputs)
    if stepwise:
        lower = np.concatenate([lower[:, :1], upper[:, :-1]], axis=1)
    flat = hazard.law.integrated_hazard(
        subset, lower.ravel() if lower.any() else 0.0, upper.ravel()
    )
    total = spread(flat, len(subset)).reshape(shape)
    return np.cumsum(total, axis=1) if stepwise else total


def _times_ratio(cumulative_hazard: Array, ratio: Array) -> Array:
    """Apply a hazard ratio by case. A ratio of 0 also cancels an infinite cumulative hazard."""
    if len(ratio) == 1 and ratio[0] == 1:
        return np.asarray(cumulative_hazard)
    if ratio.all():
        return np.asarray(cumulative_hazard * ratio)
    return np.where(ratio > 0, cumulative_hazard * ratio, 0)
