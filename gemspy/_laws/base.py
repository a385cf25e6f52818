"""What every timing law offers, and what is derived for a family from its formulas."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import ClassVar, Generic, TypeVarTuple, cast

import numpy as np

from gemspy._basics.arrays import Array, Index, Mask, Times, Value, is_zero, pick, spread
from gemspy._basics.checks import GemspyError, as_numbers, as_times, unknown
from gemspy._basics.inputs import Numbers
from gemspy._expressions.nodes import Read, apply
from gemspy._functions.arguments import Argument
from gemspy._functions.batch import Batch
from gemspy._functions.forms import Unseen
from gemspy._functions.function import Piece
from gemspy._laws.integration import Factor, at_each_time
from gemspy._laws.roots import first_crossing
from gemspy._people.baseline import BaselineTable, baseline_columns
from gemspy._people.block import TIMES, Baseline, Block, Setting
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import person_keys

_Values = TypeVarTuple("_Values")


class Law:
    """When a timer fires. Times are readings of the law's own clock."""

    #: Whether it has a cumulative hazard to spend an exponential draw on.
    has_hazard = True
    #: Whether it is worth knowing a rival's time first.
    costly = False
    #: Whether, of itself, it can fire at one time with a positive probability, and so can tie.
    has_atoms = True
    #: Whether its hazard can have no narrow peak between its breaks.
    smooth = False
    #: The arguments that may read a clock.
    timed: ClassVar[tuple[str, ...]] = ()

    arguments: dict[str, Argument]
    underlying: "Law | None" = None
    #: The name of its public class, which may be a user's subclass.
    title = ""

    @property
    def name(self) -> str:
        """As users call it."""
        return self.title or type(self).__name__.removesuffix("Law")

    def __repr__(self) -> str:
        shown = [f"{name}={argument!r}" for name, argument in self.arguments.items()]
        return f"{self.name}({', '.join(shown + self._details())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self.identity() == other.identity()

    def __hash__(self) -> int:
        return hash(self.identity())

    def evaluate(
        self,
        method: Callable[[Subset, Array], Value],
        points: Numbers,
        baseline: BaselineTable | None,
        parameters: Mapping[str, Numbers],
        bounded: bool = True,
    ) -> Array:
        """One of its methods at some points, for one person."""
        if not self.has_hazard:
            raise GemspyError(f"{self!r} has no hazard to evaluate. Simulate it instead.")
        values = {name: as_numbers(name, value)[()] for name, value in parameters.items()}
        for name in values.keys() - self.inputs(values):
            raise unknown("parameter", name, self.inputs(values) - TIMES, repr(self))
        self.check(values, repr(self))
        given = np.asarray(points)
        flat = as_times(given.ravel())
        to = float(flat.max() or 1) if bounded else np.inf
        block = Block(
            person_keys(0, np.arange(1)),
            Past(1, 0, 0.0),
            Setting(parameters=values, to=to, span=to),
            baseline=Baseline(baseline_columns(baseline, 1)),
        )
        subset = Subset(block, np.zeros(len(flat), np.intp), repr(self))
        with np.errstate(all="ignore"):
            result = spread(method(subset, flat), len(flat))
        block.traces.findings.report()
        return result.reshape(given.shape).copy()

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        """The time at which the hazard gathered from ``since`` equals ``budget``.

        Where that is past ``limit``, any time past ``limit`` will do.
        """
        raise NotImplementedError

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        """The hazard gathered after ``since``, up to and including ``until``."""
        raise NotImplementedError

    def rate(self, subset: Subset, t: Array) -> Value:
        """The hazard itself."""
        raise GemspyError(
            f"The hazard of {self!r} in {subset.place} is not known at single times. Write it as "
            "a Hazard function."
        )

    def factors(self) -> list[Factor]:
        """The hazard as a product, to be integrated."""
        return [self._pieces]

    def _pieces(self, batch: Batch) -> Iterator[Piece]:
        traces = batch.subset.block.traces
        if (Law, id(self)) not in traces.kept:
            read = (Read if self.smooth else Unseen)(at_each_time, self.rate)
            traces.kept[Law, id(self)] = apply(read, traces.time)
        yield batch, traces.kept[Law, id(self)], np.inf

    def breaks(self) -> Times:
        """Times at which the hazard is known to jump."""
        return np.empty(0) if self.underlying is None else self.underlying.breaks()

    def switches(self, subset: Subset, since: Value, until: Value) -> Times:
        """Those, and the ones that some people's functions show between two times."""
        return (
            self.breaks()
            if self.underlying is None
            else self.underlying.switches(subset, since, until)
        )

    def _details(self) -> list[str]:
        """What it prints after its arguments."""
        return [] if self.underlying is None else [repr(self.underlying)]

    def identity(self) -> tuple[object, ...]:
        """What two equal laws have in common."""
        arguments = tuple(argument.identity() for argument in self.arguments.values())
        details = tuple(self.breaks()), tuple(self._details())
        return type(self), self.name, arguments, self.underlying, details

    def layers(self) -> Iterator["Law"]:
        """The law itself, and those that it is made from."""
        yield self
        if self.underlying is not None:
            yield from self.underlying.layers()

    def inputs(self, known: Collection[str] = ()) -> frozenset[str]:
        """Every name that the law asks for."""
        return frozenset().union(*(law.own_inputs(known) for law in self.layers()))

    def own_inputs(self, known: Collection[str]) -> frozenset[str]:
        """The names that this layer needs, and the known ones that it would take."""
        return frozenset().union(*(a.inputs(known) for a in self.arguments.values()))

    def check(self, parameters: Mapping[str, Value], place: str) -> None:
        """Refuse what is wrong already before a run."""
        for law in self.layers():
            known = {}
            for name, argument in law.arguments.items():
                clocks = (argument.inputs() & TIMES) - parameters.keys()
                if clocks and name not in law.timed:
                    raise GemspyError(
                        f"The {argument.role} of {place} asks for {min(clocks)!r}, but the "
                        "arguments of a law do not change as time passes. Use gp.Hazard for a "
                        'hazard that does, or bl["age"] for the age at the start.'
                    )
                if (value := argument.lookup(parameters, {}, place)) is not None:
                    argument.check(value, place)
                    known[name] = value
            law.check_together(place, known)

    def _check_constants(self, place: str) -> None:
        given = self.arguments.items()
        self.check_together(place, {k: a.constant for k, a in given if a.constant is not None})

    def check_together(self, place: str, known: Mapping[str, Value]) -> None:
        """Refuse arguments that do not fit each other, as far as their values are known."""

    def admits(self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]) -> Mask | bool:
        """Which draws of the parameters lie inside the law's domain."""
        inside: Mask | bool = True
        for law in self.layers():
            for argument in law.arguments.values():
                for leaf in argument.leaves():
                    if leaf.name is not None and leaf.name in drawn:
                        holds = leaf.domain.holds(drawn[leaf.name])
                        inside = inside & np.asarray(np.atleast_2d(holds).all(axis=0))
            inside = inside & law.admits_together(parameters, drawn)
        return inside

    def admits_together(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]
    ) -> Mask | bool:
        """Which draws give arguments that fit each other."""
        return True


class Family(Law, Generic[*_Values]):
    """A law with formulas, which take a value for each argument, in order.

    A family lists the types of those values, as in ``Family[Value, Value]``, and gives
    `cumulative` and `hazard`. `inverse` is optional.
    """

    has_atoms = False

    def __init__(self, *arguments: Argument) -> None:
        self.arguments = {argument.role: argument for argument in arguments}
        self._check_constants(self.name)

    def cumulative(self, t: Value, *values: *_Values) -> Value:
        """The hazard integrated from 0."""
        raise NotImplementedError

    def hazard(self, t: Value, *values: *_Values) -> Value:
        """The hazard at a time."""
        raise NotImplementedError

    def inverse(self, total: Array, *values: *_Values) -> Array:
        """When the cumulative hazard reaches each total; by a search, unless a family knows."""
        return first_crossing(lambda t, who: self.cumulative(t, *self._pick(values, who)), total)

    def _values(self, subset: Subset) -> tuple[*_Values]:
        """What the formulas take for these people."""
        return cast("tuple[*_Values]", tuple([one(subset) for one in self.arguments.values()]))

    def _pick(self, values: tuple[*_Values], who: Index) -> tuple[*_Values]:
        return cast("tuple[*_Values]", tuple([pick(value, who) for value in values]))

    def reach(self, subset: Subset, since: Value, budget: Array, limit: Value) -> Array:
        values = self._values(subset)
        if is_zero(since):
            return self.inverse(budget, *values)
        before = self.cumulative(since, *values)
        times: Array = np.maximum(self.inverse(before + budget, *values), since)
        # Past the end of the law's support, the timer is overdue.
        return times if np.all(before < np.inf) else np.where(before < np.inf, times, since)

    def spent(self, subset: Subset, since: Value, until: Array) -> Value:
        values = self._values(subset)
        after = self.cumulative(until, *values)
        if is_zero(since):
            return after
        return np.where(after < np.inf, after - self.cumulative(since, *values), np.inf)

    def rate(self, subset: Subset, t: Array) -> Value:
        return self.hazard(t, *self._values(subset))
