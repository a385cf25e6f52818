"""A user's function, which gives each person what it would give that person alone."""

import inspect
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from types import EllipsisType
from typing import TYPE_CHECKING, ClassVar, Generic, TypeAlias, cast

import numpy as np

from gemspy._basics.arrays import Array, Index, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import UserFunction
from gemspy._basics.times import tidy
from gemspy._expressions.nodes import Node, Term, apply
from gemspy._expressions.operations import results_as_array
from gemspy._expressions.traces import FUNCTIONS, FunctionReport
from gemspy._functions.batch import Batch
from gemspy._functions.failures import WrongResult, failure, furthest
from gemspy._functions.forms import Unseen
from gemspy._functions.items import Items
from gemspy._functions.paths import Entries, Failure, Paths, Result, Unfollowed, Values
from gemspy._functions.person import Person, PlainPerson, Style, nested
from gemspy._functions.recorder import Use
from gemspy._functions.standins import items_of
from gemspy._functions.views import BaselineView, HistoryView, StatusView
from gemspy._people.block import CLOCK_INPUTS, RESERVED
from gemspy._people.subset import Subset

#: Some people of a batch, a term for a value on their piece of time, and when that piece ends.
Piece: TypeAlias = tuple[Batch, Term, Term]
#: Some people's positions in a subset, or None for all, and their results.
Share: TypeAlias = tuple[Index | None, Values]


if TYPE_CHECKING:
    from typing_extensions import TypeVar

    #: What a call gives for many people. Python's own TypeVar takes no default before 3.13.
    Joined = TypeVar("Joined", covariant=True, default=Value)
else:
    from typing import TypeVar

    Joined = TypeVar("Joined", covariant=True)


class Function(Generic[Joined]):
    """A function that gives a number, called with the inputs that its argument names ask for.

    Parameters
    ----------
    function
        The user's function.
    role
        What it computes. It also names the function's random stream within its timer.
    rename
        The parameter that an argument stands for, where the names differ.
    """

    views: ClassVar[dict[str, Callable[[Person], object]]] = {
        "bl": BaselineView,
        "status": StatusView,
        "history": HistoryView,
    }
    #: How the latest run found that it has to be called.
    finding: FunctionReport | None = None

    def __init__(
        self, function: UserFunction, role: str, rename: Mapping[str, str] | None = None
    ) -> None:
        self.function, self.role = function, role
        self.arguments = arguments_of(function, role)
        self._names = {
            argument: (rename or {}).get(argument, argument) for argument in self.arguments
        }
        self._by_position = [
            name for name, spec in self.arguments.items() if spec.kind is spec.POSITIONAL_ONLY
        ]
        #: The inputs that it must have, and those for which it has defaults of its own.
        self.needs = frozenset(
            name
            for argument, name in self._names.items()
            if name in RESERVED or self.arguments[argument].default is inspect.Parameter.empty
        )
        self.accepts = frozenset(self._names.values()) - self.needs
        self.reads_time = not self.needs.isdisjoint(CLOCK_INPUTS)
        specs = inspect.signature(function).parameters.values()
        #: Whether it takes all the parameters, through ``**``.
        self.takes_rest = rename is None and any(s.kind is s.VAR_KEYWORD for s in specs)
        self.token = uuid.uuid4().hex
        FUNCTIONS[self.token] = self

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "<lambda>")
        return f"{'function' if name == '<lambda>' else name}({', '.join(self.arguments)})"

    def title(self, batch: Batch) -> str:
        """How messages refer to it."""
        return f"function for the {self.role} of {batch.subset.place}"

    def __call__(self, subset: Subset, t: Value | None = None) -> Joined:
        """The result for a subset's people at one time each: shared, or one per person."""
        if t is not None and self.reads_time:
            t = tidy(t, subset.origin)
        return self._evaluated(subset, t, Use.TIMELESS if t is None else Use.MOMENT, strict=True)

    def on_curve(self, subset: Subset, t: Value, *, strict: bool = True) -> Joined:
        """The same at any time as it is, unrounded. Unless ``strict``, a bug gives NaN."""
        return self._evaluated(subset, t, Use.CURVE, strict=strict)

    def _evaluated(self, subset: Subset, t: Value | None, use: Use, *, strict: bool) -> Joined:
        paths = self._paths(subset, use)
        time = subset.block.traces.time
        shares: list[Share] = []
        for some, end, _ in paths.ends(Batch(subset, {time: np.nan if t is None else t})):
            if isinstance(end, Result):
                values = {k: self.checked(k, some.value(v), some) for k, v in end.entries.items()}
                shares.append((some.positions, values))
            elif strict:
                shares += _by_keys(some.positions, paths.alone(some, end, some.value(time)))
            elif isinstance(end, Failure):
                shares.append((some.positions, {None: np.nan}))
            else:
                times = np.broadcast_to(some.value(time), len(some))
                shares.append((some.positions, {None: paths.at_times(some, end, times)}))
        return self._joined(shares, subset)

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        """Its value from just inside each person's piece of time on; NaN where it fails."""
        paths = self._paths(batch.subset, Use.PIECES)
        traces = paths.traces
        for some, end, switch in paths.ends(batch):
            if isinstance(end, Result):
                yield some, end.entries[None], switch
            elif isinstance(end, Failure):
                yield some, np.nan, switch
            else:
                self.refuse_own_draws(some.subset)
                if (self, end) not in traces.cached_terms:
                    traces.cached_terms[self, end] = apply(
                        Unseen(_at_times, paths, end), traces.time
                    )
                yield some, traces.cached_terms[self, end], switch

    def draws_elsewhere(self, subset: Subset) -> bool:
        """Whether its calls so far have shown that its inputs do not settle its result."""
        trees = subset.block.traces.notes(self, _Trees)
        return any(paths.draws_elsewhere for paths in trees.values())

    def refuse_own_draws(self, subset: Subset) -> None:
        """Raise if it has no one value at a time."""
        if self.draws_elsewhere(subset):
            raise GemspyError(
                f"The {self.role} of {subset.place} draws random numbers of its own, so it cannot "
                "be integrated. Give it an argument rng and draw from that, or use gp.Sampler if "
                "it returns a waiting time."
            )

    def constants(self, subset: Subset, t: Value) -> dict[Hashable, float]:
        """The entries of its result that a call shows to be the same whatever its inputs are."""
        self(subset, t)
        return self._paths(subset, Use.MOMENT).constants()

    def _paths(self, subset: Subset, use: Use) -> Paths:
        traces = subset.block.traces
        trees = traces.notes(self, _Trees)
        if use not in trees:
            trees[use] = Paths(self, traces, use)
        return trees[use]

    # One call.

    def call(self, person: Person, timed: bool) -> Entries:
        """One call, in the person's style."""
        return self._entries(self._result(person, timed), person.subset)

    def _result(self, person: Person, timed: bool) -> object:
        block, inputs = person.subset.block, {}
        names = (
            {name: name for name in block.setting.parameters} | self._names
            if self.takes_rest
            else None
        )
        for argument, name in (names or self._names).items():
            if name in self.views:
                inputs[argument] = self.views[name](person)
            elif name in block.setting.parameters:
                inputs[argument] = _parameter(person, name)
            elif name == "rng":
                inputs[argument] = person.rng(self.role)
            elif name in self.needs and name in CLOCK_INPUTS and timed:
                reading = person.clock(name)
                inputs[argument] = (
                    person.array([reading]) if person.style.time_as_array else reading
                )
            elif name in self.needs:
                inputs[argument] = person.read(Subset.parameter, name)
        leading = [inputs.pop(name) for name in self._by_position if name in inputs]
        return person.adapt(self.function)(*leading, **inputs)

    def call_alone(self, person: PlainPerson, timed: bool) -> Values:
        """One call, in the first style that suits the function."""
        errors: list[Exception] = []
        style: Style | None = Style(plain_truths=person.style.plain_truths)
        while style is not None:
            person.style = style
            try:
                values = cast("Values", self.call(person, timed))  # A plain call records nothing.
                return {k: self.checked(k, v, person.batch) for k, v in values.items()}
            except GemspyError:
                raise
            except Exception as error:
                errors.append(error)
            style = style.following(timed and self.reads_time)
        when = f" at t = {person.time:.6g}" if timed else ""
        opening = (
            f"The {self.title(person.batch)} failed for {person.subset.person(person.who)}{when}"
        )
        raise failure(self.function, self.arguments, opening, furthest(errors))

    # What a result is. Subclasses return other things than numbers.

    def _entries(self, result: object, subset: Subset) -> Entries:
        return {None: single(result)}

    def checked(self, key: Hashable, value: Value, batch: Batch) -> Value:
        """An entry's values, if they are of the right kind."""
        if type(value) is float:
            return value
        values = np.asarray(value)
        real = values.dtype.kind in "fiub" or (
            values.dtype.kind == "O" and all(isinstance(v, int | float) for v in values.flat)
        )
        if not real:
            raise WrongResult(f"it returned {values.item(0)!r:.60} where a real number is needed")
        return values.astype(float, copy=False) if values.ndim else float(values)

    def _joined(self, shares: Sequence[Share], subset: Subset) -> Joined:
        return cast("Joined", column_of(None, shares, len(subset)))


class Routine(Function[Joined]):
    """Code of our own that stands where a user's function could, and reads the subset directly."""

    def __init__(self, text: str, needs: frozenset[str]) -> None:
        self.function, self.role, self.needs = self, text, needs
        self.accepts, self.takes_rest = frozenset(), False

    def __repr__(self) -> str:
        return self.role

    def __call__(self, subset: Subset, t: Value | None = None) -> Joined:
        """Its result for a subset's people."""
        raise NotImplementedError

    def on_curve(self, subset: Subset, t: Value, *, strict: bool = True) -> Joined:
        """The same."""
        return self(subset, t)

    def functions(self) -> list[Function | None]:
        """The functions that it calls."""
        return []


class _Trees(dict[Use, Paths]):
    """One function's paths, for each way in which it is read."""


def _at_times(subset: Subset, paths: Paths, end: Unfollowed, t: Array) -> Value:
    return paths.at_times(Batch(subset), end, t)


def _component(subset: Subset, name: str, at: tuple[int, ...]) -> Value:
    component: Value = np.asarray(subset.parameter(name))[at]
    return component


def _parameter(person: Person, name: str) -> object:
    block = person.subset.block
    shape = np.shape(block.setting.parameters[name])
    if not block.varies(name):
        return person.shared(block.setting.parameters[name])
    if not shape:
        return person.read(Subset.parameter, name)
    components = [person.single(_component, name, at) for at in np.ndindex(shape)]
    return person.array(nested(components, shape), parameter=True)


def single(result: object) -> Term:
    """The one term in a result."""
    if type(result) is float:
        return result
    items: Items = items_of(result)
    if not isinstance(items, np.ndarray):
        return items
    if items.size != 1:
        raise WrongResult(f"it returned {items.size} values where one per person is needed")
    only = items.item()
    term: Term = only if type(only) is Node else items_of(only)
    return term


def _by_keys(positions: Index | None, results: Iterator[Values]) -> list[Share]:
    """Single people's results, as shares of those who gave the same entries."""
    groups: dict[tuple[Hashable, ...], tuple[list[int], list[Values]]] = {}
    for who, entries in enumerate(results):
        people, rows = groups.setdefault(tuple(entries), ([], []))
        people.append(who)
        rows.append(entries)
    return [
        (
            np.array(people) if positions is None else positions[people],
            {key: results_as_array([row[key] for row in rows]) for key in keys},
        )
        for keys, (people, rows) in groups.items()
    ]


def column_of(
    key: Hashable, shares: Sequence[Share], n: int, default: Callable[[], Value] = float
) -> Value:
    """Everybody's values of an entry. Those who gave none get the default."""
    if shares[0][0] is None:
        return shares[0][1][key]
    parts: list[tuple[Index | EllipsisType | None, Array]] = [
        (where, np.asarray(values[key])) for where, values in shares if key in values
    ]
    if len(parts) < len(shares):
        parts.insert(0, (..., np.asarray(default())))
    kinds = {values.dtype for _, values in parts}
    text = any(kind.kind in "OU" for kind in kinds)
    column = np.empty(n, object if text else np.result_type(*kinds))
    for where, values in parts:
        column[where] = values
    return column


def arguments_of(function: object, role: str) -> dict[str, inspect.Parameter]:
    """The named arguments of a function."""
    if not callable(function):
        raise GemspyError(f"The {role} must be a function; got {function!r:.80}.")
    try:
        specs = inspect.signature(function).parameters
    except (TypeError, ValueError):
        specs = None
    named = {
        name: spec
        for name, spec in (specs or {}).items()
        if spec.kind not in (spec.VAR_POSITIONAL, spec.VAR_KEYWORD)
    }
    if specs is None or (specs and not named):
        raise GemspyError(
            f"The function for the {role} has no named arguments, so it cannot ask for its "
            "inputs. Wrap it, as in lambda t: function(t)."
        )
    return named
