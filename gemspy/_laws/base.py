"""The interface of every timing law, and what a parametric family derives from its formulas.

Event times are simulated by inverting the cumulative hazard (the method of R's simsurv). A person
who becomes at risk at ``since`` has a standard exponential draw, and the event comes when the
hazard integrated from ``since`` equals it. Delayed entry therefore needs no rejection.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import ClassVar, Generic, TypeVarTuple, cast

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, is_zero, pick, spread
from gemspy._basics.checks import GemspyError, as_numbers, as_times, unknown
from gemspy._basics.inputs import Numbers
from gemspy._expressions.nodes import Read, apply
from gemspy._expressions.routes import restarts_on_route_change
from gemspy._functions.arguments import Argument
from gemspy._functions.batch import Batch
from gemspy._functions.forms import Unseen
from gemspy._functions.function import Piece
from gemspy._laws.integration import Factor, at_each_time
from gemspy._laws.roots import first_crossing
from gemspy._people.baseline import BaselineTable, baseline_columns
from gemspy._people.block import CLOCK_INPUTS, Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import person_keys

_Values = TypeVarTuple("_Values")


class Law:
    """The distribution of the time at which a timer fires.

    All times are readings of the law's own clock. Methods that take a subset work for all its
    people at once, and each of their values is one number for all or an array with one for each.

    A law may be made from an ``underlying`` one, as a hazard ratio or a cure fraction is. The law
    and those below it are its *layers*.
    """

    #: Whether it has a cumulative hazard to invert. Samplers and schedules have none.
    has_hazard = True
    #: Whether inverting it is so slow that it pays to know the time of a competing event first.
    is_slow_to_invert = False
    #: Whether this layer can give one time a positive probability, so that events can tie.
    has_atoms = True
    #: Whether its hazard is known to have no narrow peak between its breaks.
    smooth = False
    #: The names of the arguments that may be functions of time.
    time_varying_arguments: ClassVar[tuple[str, ...]] = ()

    arguments: dict[str, Argument]
    underlying: "Law | None" = None
    #: The name of its public class, which may be a user's subclass.
    public_name = ""

    @property
    def name(self) -> str:
        """The name by which users know the law, such as ``"Weibull"``."""
        return self.public_name or type(self).__name__.removesuffix("Law")

    def __repr__(self) -> str:
        shown = [f"{name}={argument!r}" for name, argument in self.arguments.items()]
        return f"{self.name}({', '.join(shown + self._details())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self.identity() == other.identity()

    def __hash__(self) -> int:
        return hash(self.identity())

    @restarts_on_route_change
    def evaluate(
        self,
        method: Callable[[Subset, Array], Value],
        points: Numbers,
        baseline: BaselineTable | None,
        parameters: Mapping[str, Numbers],
        bounded: bool = True,
    ) -> Array:
        """Call one of the law's methods for one person at some points, outside a simulation.

        The result has the shape of ``points``. If ``bounded``, the points are times, and the last
        of them serves as the horizon.
        """
        if not self.has_hazard:
            raise GemspyError(f"{self!r} has no hazard to evaluate. Simulate it instead.")
        if "bl" in parameters:
            raise GemspyError(
                "A law's methods take one person's covariates as baseline=, and not as bl=."
            )
        values = {name: as_numbers(name, value)[()] for name, value in parameters.items()}
        unused = values.keys() - self.inputs(values)
        if unused:
            raise unknown("parameter", unused.pop(), self.inputs(values) - CLOCK_INPUTS, repr(self))
        self.check(values, repr(self))

        given = np.asarray(points)
        flat = as_times(given.ravel())
        horizon = float(flat.max() or 1) if bounded else np.inf
        # The person needs a key and a history, which a user's function may ask for.
        block = Block(
            keys=person_keys(0, np.arange(1)),
            past=Past(n=1, initial=0, entered=0.0),
            setting=Setting(parameters=values, to=horizon, span=horizon),
            baseline=Baseline(baseline_columns(baseline, 1)),
        )
        once_per_point = Subset(block, np.zeros(len(flat), np.intp), repr(self))
        with np.errstate(all="ignore"):
            result = spread(method(once_per_point, flat), len(flat))
        block.traces.reports.emit()
        return result.reshape(given.shape).copy()

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        """The event time: when the hazard integrated from ``since`` equals the exponential draw.

        It is infinite if the event never happens. Where it is past ``limit``, a law may save work
        and give any time past ``limit``.
        """
        raise NotImplementedError

    def exact_times(self, readings: Array) -> Array:
        """When events happen, given the times from `inverse_cumulative_hazard`.

        The two differ only for a step function, whose times are a little early to order its ties.
        """
        return readings if self.underlying is None else self.underlying.exact_times(readings)

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        """The hazard integrated over ``(since, until]``."""
        raise NotImplementedError

    def hazard_at(self, subset: Subset, t: Array) -> Value:
        """The hazard at one time for each person."""
        raise GemspyError(
            f"The hazard of {self!r} in {subset.place} is not known at single times. Write it as "
            "a Hazard function."
        )

    def factors(self) -> list[Factor]:
        """The hazard as a product of functions of time, in the form that `integrate` takes."""
        return [self._hazard_as_one_piece]

    def _hazard_as_one_piece(self, batch: Batch) -> Iterator[Piece]:
        """The hazard as a factor that has no switches, and is known only by its values."""
        traces = batch.subset.block.traces
        key = Law, id(self)
        if key not in traces.cached_terms:
            kind_of_input = Read if self.smooth else Unseen
            traces.cached_terms[key] = apply(
                kind_of_input(at_each_time, self.hazard_at), traces.time
            )
        yield batch, traces.cached_terms[key], np.inf

    def breaks(self) -> Times:
        """The times, the same for everybody, at which the hazard is known to jump."""
        return np.empty(0) if self.underlying is None else self.underlying.breaks()

    def switches(self, subset: Subset, since: Value, until: Value) -> Times:
        """The law's breaks, and the times between two others at which anybody's hazard switches."""
        if self.underlying is None:
            return self.breaks()
        return self.underlying.switches(subset, since, until)

    def _details(self) -> list[str]:
        """What defines the law besides its arguments, as text for its repr and its identity."""
        return [] if self.underlying is None else [repr(self.underlying)]

    def identity(self) -> tuple[object, ...]:
        """A hashable value that is the same for two laws exactly if they are equal."""
        arguments = tuple(argument.identity() for argument in self.arguments.values())
        details = tuple(self.breaks()), tuple(self._details())
        return type(self), self.name, arguments, self.underlying, details

    def layers(self) -> Iterator["Law"]:
        """The law itself, and then those that it is made from."""
        yield self
        if self.underlying is not None:
            yield from self.underlying.layers()

    def inputs(self, known: Collection[str] = ()) -> frozenset[str]:
        """The names that the law asks for. Optional ones count only if they are ``known``."""
        return frozenset().union(*(law.own_inputs(known) for law in self.layers()))

    def own_inputs(self, known: Collection[str]) -> frozenset[str]:
        """The names that this layer needs, and those of the ``known`` ones that it would take."""
        return frozenset().union(*(argument.inputs(known) for argument in self.arguments.values()))

    def check(self, parameters: Mapping[str, Value], place: str) -> None:
        """Refuse arguments that can be seen to be wrong before a run, in any layer."""
        for law in self.layers():
            known = {}
            for name, argument in law.arguments.items():
                clocks = (argument.inputs() & CLOCK_INPUTS) - parameters.keys()
                if clocks and name not in law.time_varying_arguments:
                    raise GemspyError(
                        f"The {argument.role} of {place} asks for {min(clocks)!r}, but the "
                        "arguments of a law do not change as time passes. Use gp.Hazard for a "
                        'hazard that does, or bl["age"] for the age at the start.'
                    )
                value = argument.lookup(parameters, {}, place)
                if value is not None:
                    argument.check(value, place)
                    known[name] = value
            law.check_together(place, known)

    def _check_constants(self, place: str) -> None:
        """Check together the arguments that were given as plain numbers."""
        constants = {
            name: argument.constant
            for name, argument in self.arguments.items()
            if argument.constant is not None
        }
        self.check_together(place, constants)

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        """Refuse arguments that do not fit each other, as far as their values are ``known``."""

    def valid_draws(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]
    ) -> Mask | bool:
        """Which draws of the uncertain parameters lie inside the law's domain.

        The draws are on the last axis of each array in ``drawn``.
        """
        inside: Mask | bool = True
        for law in self.layers():
            for argument in law.arguments.values():
                for leaf in argument.leaves():
                    if leaf.name is not None and leaf.name in drawn:
                        holds = leaf.domain.holds(drawn[leaf.name])
                        inside = inside & np.asarray(np.atleast_2d(holds).all(axis=0))
            inside = inside & law.jointly_valid_draws(parameters, drawn)
        return inside

    def jointly_valid_draws(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]
    ) -> Mask | bool:
        """Which draws of the uncertain parameters give this layer arguments that fit each other."""
        return True


class Family(Law, Generic[*_Values]):
    """A parametric law, whose formulas take a value for each of its arguments, in order.

    A family lists the types of those values, as in ``Family[Value, Value]``, and gives
    `cumulative` and `hazard`. `inverse` is optional. Delayed entry is derived from these.
    """

    has_atoms = False

    def __init__(self, *arguments: Argument) -> None:
        self.arguments = {argument.role: argument for argument in arguments}
        self._check_constants(self.name)

    def cumulative(self, t: Value, *values: *_Values) -> Value:
        """The cumulative hazard, from 0 to ``t``."""
        raise NotImplementedError

    def hazard(self, t: Value, *values: *_Values) -> Value:
        """The hazard at ``t``."""
        raise NotImplementedError

    def inverse(self, total: Array, *values: *_Values) -> Array:
        """The time at which the cumulative hazard equals ``total``; by default, a root search."""
        return first_crossing(lambda t, who: self.cumulative(t, *self._pick(values, who)), total)

    def _values(self, subset: Subset) -> tuple[*_Values]:
        """The values that the formulas take for these people."""
        values = [argument(subset) for argument in self.arguments.values()]
        return cast("tuple[*_Values]", tuple(values))

    def _values_from(self, subset: Subset, since: Value) -> tuple[*_Values]:
        """Values that give the law's hazard from ``since`` on, though perhaps not before."""
        return self._values(subset)

    def _pick(self, values: tuple[*_Values], who: Index) -> tuple[*_Values]:
        """The formulas' values for some of the people."""
        return cast("tuple[*_Values]", tuple([pick(value, who) for value in values]))

    def inverse_cumulative_hazard(
        self, subset: Subset, since: Value, exponential_draw: Array, limit: Value
    ) -> Array:
        values = self._values_from(subset, since)
        if is_zero(since):
            return self.inverse(exponential_draw, *values)
        at_entry = self.cumulative(since, *values)
        times: Array = np.maximum(self.inverse(at_entry + exponential_draw, *values), since)
        if np.all(at_entry < np.inf):
            return times
        # Whoever enters past the end of the law's support has the event at once.
        return np.where(at_entry < np.inf, times, since)

    def integrated_hazard(self, subset: Subset, since: Value, until: Array) -> Value:
        values = self._values_from(subset, since)
        at_exit = self.cumulative(until, *values)
        if is_zero(since):
            return at_exit
        return np.where(at_exit < np.inf, at_exit - self.cumulative(since, *values), np.inf)

    def hazard_at(self, subset: Subset, t: Array) -> Value:
        return self.hazard(t, *self._values(subset))
