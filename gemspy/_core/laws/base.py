"""What every timing law offers, and what is derived for a family from its formulas."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from gemspy._core.arguments import Argument
from gemspy._core.arrays import Array, Value, is_zero, pick, spread
from gemspy._core.baseline import baseline_columns
from gemspy._core.checks import GemspyError, as_numbers, as_times, unknown
from gemspy._core.functions.batch import Batch
from gemspy._core.functions.expressions import Read, apply
from gemspy._core.functions.forms import Unseen
from gemspy._core.functions.function import Piece
from gemspy._core.laws.integration import Factor, at_each_time
from gemspy._core.laws.roots import first_crossing
from gemspy._core.past import Past
from gemspy._core.scope import TIMES, Scope, World
from gemspy._core.streams import person_keys


class Timing:
    """A law for the time at which a timer fires; the base of all the timing laws.

    Any argument of a law may be a number, the name of a parameter, or a function. The methods
    evaluate the law for one person.
    """

    #: Whether it has a cumulative hazard to spend an exponential draw on.
    _has_hazard = True
    #: Whether it is worth knowing a rival's time first.
    _costly = False
    #: Whether, of itself, it can fire at one time with a positive probability, and so can tie.
    _has_atoms = True
    #: Whether its hazard can have no narrow peak between its breaks.
    _smooth = False
    #: The arguments that may read a clock.
    _timed: ClassVar[tuple[str, ...]] = ()

    _arguments: dict[str, Argument]
    _inner: "Timing | None" = None

    def __repr__(self) -> str:
        shown = [f"{name}={argument!r}" for name, argument in self._arguments.items()]
        return f"{type(self).__name__}({', '.join(shown + self._details())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timing) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A timing law cannot be changed. Make a new one to set {name}.")
        super().__setattr__(name, value)

    def hazard(self, times: Any, *, baseline: Any = None, **parameters: Any) -> Array:
        """The hazard.

        Parameters
        ----------
        times : float or array-like
            Readings of the law's clock.
        baseline : dict, optional
            One person's covariates, if the law uses any.
        **parameters
            Values of the parameters that the law names.

        Returns
        -------
        numpy.ndarray
            In the shape of `times`.
        """
        return self._evaluate(self._rate, times, baseline, parameters)

    def cumulative_hazard(self, times: Any, *, baseline: Any = None, **parameters: Any) -> Array:
        """The hazard integrated from 0. The arguments are those of `hazard`."""
        return self._evaluate(lambda s, t: self._spent(s, 0.0, t), times, baseline, parameters)

    def survival(self, times: Any, *, baseline: Any = None, **parameters: Any) -> Array:
        """The probability of not having fired. The arguments are those of `hazard`."""
        return np.exp(-self.cumulative_hazard(times, baseline=baseline, **parameters))

    def quantile(self, shares: Any, *, baseline: Any = None, **parameters: Any) -> Array:
        """The time by which these shares have fired; infinite if they never do.

        The other arguments are those of `hazard`.
        """
        if not np.all((as_numbers("shares", shares) > 0) & (np.asarray(shares) < 1)):
            raise GemspyError("shares must lie strictly between 0 and 1.")
        return self._evaluate(
            lambda scope, p: self._reach(scope, 0.0, -np.log1p(-p), np.inf),
            *(shares, baseline, parameters),
            bounded=False,
        )

    def _evaluate(
        self,
        method: Callable[[Scope, Array], Value],
        points: Any,
        baseline: Any,
        parameters: Mapping[str, Any],
        bounded: bool = True,
    ) -> Array:
        if not self._has_hazard:
            raise GemspyError(f"{self!r} has no hazard to evaluate. Simulate it instead.")
        values = {name: as_numbers(name, value)[()] for name, value in parameters.items()}
        for name in values.keys() - self._inputs(values):
            raise unknown("parameter", name, self._inputs(values) - TIMES, repr(self))
        self._check(values, repr(self))
        flat = as_times(np.ravel(points))
        to = float(flat.max() or 1) if bounded else np.inf
        world = World(
            person_keys(0, np.arange(1)), Past(1, 0, 0.0), parameters=values, to=to, span=to
        )
        world.baseline = baseline_columns(baseline, 1)
        scope = Scope(world, np.zeros(len(flat), np.intp), repr(self))
        with np.errstate(all="ignore"):
            result = spread(method(scope, flat), len(flat))
        world.traces.findings.report()
        return result.reshape(np.shape(points)).copy()

    # The engine and the solver use what follows. Times are readings of the law's clock.

    def _reach(self, scope: Scope, since: Value, budget: Array, limit: Value) -> Array:
        """The time at which the hazard gathered from ``since`` equals ``budget``.

        Where that is past ``limit``, any time past ``limit`` will do.
        """
        raise NotImplementedError

    def _spent(self, scope: Scope, since: Value, until: Array) -> Value:
        """The hazard gathered after ``since``, up to and including ``until``."""
        raise NotImplementedError

    def _rate(self, scope: Scope, t: Array) -> Value:
        """The hazard itself."""
        raise GemspyError(
            f"The hazard of {self!r} in {scope.place} is not known at single times. Write it as "
            "a Hazard function."
        )

    def _factors(self) -> list[Factor]:
        """The hazard as a product, to be integrated."""
        return [self._pieces]

    def _pieces(self, batch: Batch) -> Iterator[Piece]:
        traces = batch.scope.world.traces
        if (Timing, id(self)) not in traces.kept:
            read = (Read if self._smooth else Unseen)(at_each_time, self._rate)
            traces.kept[Timing, id(self)] = apply(read, traces.time)
        yield batch, traces.kept[Timing, id(self)], np.inf

    def _breaks(self) -> Array:
        """Times at which the hazard is known to jump."""
        return np.empty(0) if self._inner is None else self._inner._breaks()

    def _switches(self, scope: Scope, since: float, until: float) -> Array:
        """Those, and the ones that one person's functions show between two times."""
        return self._breaks() if self._inner is None else self._inner._switches(scope, since, until)

    def _details(self) -> list[str]:
        return [] if self._inner is None else [repr(self._inner)]

    def _identity(self) -> Any:
        arguments = tuple(argument.identity() for argument in self._arguments.values())
        return type(self), arguments, self._inner, tuple(self._breaks()), tuple(self._details())

    def _layers(self) -> Iterator["Timing"]:
        yield self
        if self._inner is not None:
            yield from self._inner._layers()

    def _inputs(self, known: Any = ()) -> frozenset[str]:
        """Every name that the law asks for."""
        return frozenset().union(*(law._own_inputs(known) for law in self._layers()))

    def _own_inputs(self, known: Any) -> frozenset[str]:
        return frozenset().union(*(a.inputs(known) for a in self._arguments.values()))

    def _check(self, parameters: Mapping[str, Value], place: str) -> None:
        """Refuse what is wrong already before a run."""
        for law in self._layers():
            values = []
            for name, argument in law._arguments.items():
                clocks = (argument.inputs() & TIMES) - parameters.keys()
                if clocks and name not in law._timed:
                    raise GemspyError(
                        f"The {argument.role} of {place} asks for {min(clocks)!r}, but the "
                        "arguments of a law do not change as time passes. Use gp.Hazard for a "
                        'hazard that does, or bl["age"] for the age at the start.'
                    )
                values.append(argument.lookup(parameters, {}, place))
                if values[-1] is not None:
                    argument.check(values[-1], place)
            law._check_together(place, *values)

    def _check_together(self, place: str, *values: Value) -> None:
        """Refuse arguments that do not fit each other. Those not yet known are None."""

    def _admits(self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]) -> Value:
        """Which draws of the parameters lie inside the law's domain."""
        inside: Value = True
        for law in self._layers():
            for argument in law._arguments.values():
                for leaf in argument.leaves():
                    if leaf.name is not None and leaf.name in drawn:
                        holds = leaf.domain.holds(drawn[leaf.name])
                        inside = inside & np.atleast_2d(holds).all(axis=0)
            inside = inside & law._admits_together(parameters, drawn)
        return inside

    def _admits_together(
        self, parameters: Mapping[str, Value], drawn: Mapping[str, Array]
    ) -> Value:
        return True


class Family(Timing):
    """A law with formulas. Only `_cumulative` must be given."""

    _has_atoms = False

    def __init__(self, *arguments: Argument) -> None:
        self._arguments = {argument.role: argument for argument in arguments}
        self._check_together(type(self).__name__, *(a.constant for a in arguments))

    def _cumulative(self, t: Value, *values: Any) -> Value:
        raise NotImplementedError

    def _hazard(self, t: Value, *values: Any) -> Value:
        raise NotImplementedError

    def _inverse(self, total: Array, *values: Any) -> Array:
        return first_crossing(
            lambda t, who: self._cumulative(t, *(pick(value, who) for value in values)), total
        )

    def _values(self, scope: Scope) -> list[Value]:
        return [argument(scope) for argument in self._arguments.values()]

    def _reach(self, scope: Scope, since: Value, budget: Array, limit: Value) -> Array:
        values = self._values(scope)
        if is_zero(since):
            return self._inverse(budget, *values)
        before = self._cumulative(since, *values)
        times: Array = np.maximum(self._inverse(before + budget, *values), since)
        # Past the end of the law's support, the timer is overdue.
        return times if np.all(before < np.inf) else np.where(before < np.inf, times, since)

    def _spent(self, scope: Scope, since: Value, until: Array) -> Value:
        values = self._values(scope)
        after = self._cumulative(until, *values)
        if is_zero(since):
            return after
        return np.where(after < np.inf, after - self._cumulative(since, *values), np.inf)

    def _rate(self, scope: Scope, t: Array) -> Value:
        return self._hazard(t, *self._values(scope))
