"""A user's function, which gives each person what it would give that person alone.

It takes one of three routes. Usually it is traced, and its steps are repeated on arrays
(`paths`). If that cannot be done or fails a check, it is called for each person (`plain_calls`).
The user may also declare that it takes whole columns (`column_calls`).
"""

import functools
import inspect
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from types import EllipsisType
from typing import TYPE_CHECKING, ClassVar, Generic, TypeAlias, cast

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, Value, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import UserFunction
from gemspy._basics.times import tidy
from gemspy._expressions.nodes import Node, Term, apply
from gemspy._expressions.operations import results_as_array
from gemspy._expressions.routes import COLUMNS, FUNCTIONS, GRID, FunctionReport, Verdict
from gemspy._functions.batch import Batch
from gemspy._functions.bytecode import traits_of
from gemspy._functions.callee import Entries, Values
from gemspy._functions.column_calls import ColumnCalls
from gemspy._functions.declarations import Declared, Untraced, Vectorized
from gemspy._functions.ends import Group, Result, UntestedGap, Untraceable
from gemspy._functions.failures import WrongResult
from gemspy._functions.forms import Unseen
from gemspy._functions.history import HistoryView
from gemspy._functions.items import Items
from gemspy._functions.paths import Paths
from gemspy._functions.person import Person
from gemspy._functions.plain_calls import PlainCalls
from gemspy._functions.recorder import Use
from gemspy._functions.tracer import items_of
from gemspy._functions.tracing import plain_route
from gemspy._functions.views import BaselineView, StatusView
from gemspy._people.block import CLOCK_INPUTS, RESERVED, Block
from gemspy._people.subset import Subset
from gemspy._workers.parallel import raise_if_cancelled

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
    time_grid
        For a hazard of the gems front, the times that gems would pass as ``t``.
    """

    views: ClassVar[dict[str, Callable[[Person], object]]] = {
        "bl": BaselineView,
        "status": StatusView,
        "history": HistoryView,
    }
    #: Whether the result has several numbers for each person.
    gives_vector: ClassVar[bool] = False
    #: How the latest run called it.
    report: FunctionReport | None = None
    #: What a check has shown about the route that it must take. It holds for all later runs.
    verdict: Verdict | None = None

    def __init__(
        self,
        function: UserFunction,
        role: str,
        rename: Mapping[str, str] | None = None,
        *,
        time_grid: Times | None = None,
    ) -> None:
        self.function = function
        self.role = role
        self.time_grid = time_grid
        self.is_untraced = isinstance(function, Untraced)
        self.arguments = arguments_of(function, role)
        #: By argument, the name of the input that it asks for.
        self._names = {name: (rename or {}).get(name, name) for name in self.arguments}
        self._by_position = [
            name for name, spec in self.arguments.items() if spec.kind is spec.POSITIONAL_ONLY
        ]
        #: The inputs that it must have.
        self.needs = frozenset(
            name
            for argument, name in self._names.items()
            if name in RESERVED or self.arguments[argument].default is inspect.Parameter.empty
        )
        #: The inputs for which it has defaults of its own.
        self.accepts = frozenset(self._names.values()) - self.needs
        self.reads_time = not self.needs.isdisjoint(CLOCK_INPUTS)
        specs = inspect.signature(function).parameters.values()
        #: Whether it takes all the parameters, through ``**``.
        self.takes_rest = rename is None and any(s.kind is s.VAR_KEYWORD for s in specs)
        #: Identifies it in other processes too.
        self.token = uuid.uuid4().hex
        FUNCTIONS[self.token] = self

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "<lambda>")
        return f"{'function' if name == '<lambda>' else name}({', '.join(self.arguments)})"

    @property
    def undeclared(self) -> UserFunction:
        """The user's function, without the wrapper of `untraced` or `vectorized`."""
        return self.function.function if isinstance(self.function, Declared) else self.function

    def title(self, batch: Batch) -> str:
        """How messages refer to the function."""
        return f"function for the {self.role} of {batch.subset.place}"

    # The results for many people.

    def __call__(self, subset: Subset, t: Value | None = None) -> Joined:
        """The result for a subset's people at one time each: shared, or one per person."""
        if t is not None and self.reads_time:
            t = tidy(t, subset.origin)
        return self._evaluated(subset, t, Use.TIMELESS if t is None else Use.MOMENT, strict=True)

    def on_curve(self, subset: Subset, t: Value, *, strict: bool = True) -> Joined:
        """The result at times that are not rounded. Unless ``strict``, an error gives NaN."""
        return self._evaluated(subset, t, Use.CURVE, strict=strict)

    def _evaluated(self, subset: Subset, t: Value | None, use: Use, *, strict: bool) -> Joined:
        batch = Batch(subset, {subset.block.traces.time: np.nan if t is None else t})
        if isinstance(self.function, Vectorized):
            calls = self._column_calls(batch, timed=t is not None)
            return self._joined([(None, calls.values(batch, np.nan if t is None else t))], subset)
        paths = self._paths(subset.block, use)
        groups = paths.groups(self, batch)
        shares = [share for group in groups for share in self._shares(group, paths, strict)]
        return self._joined(shares, subset)

    def _shares(self, group: Group, paths: Paths, strict: bool) -> list[Share]:
        """The results of the people who take one path."""
        batch, end, _, values = group
        if isinstance(end, Result):
            return [(batch.positions, values)]
        if not strict and not isinstance(end, Untraceable):
            return [(batch.positions, {None: np.nan})]
        if isinstance(end, UntestedGap):
            raise batch.subset.missing_value_error(end.column, 0)
        # Where the trace fails, a plain call raises the error with the user's own line in it.
        calls = end.calls if isinstance(end, Untraceable) else paths.plain_calls
        t = batch.value(paths.traces.time)
        if strict:
            return _by_keys(batch.positions, calls.each(batch, t))
        numbers = calls.at_times(calls.people(batch.subset), spread(t, len(batch)))
        return [(batch.positions, {None: numbers})]

    def pieces(self, batch: Batch) -> Iterator[Piece]:
        """The function's value on each person's current piece of time; NaN where it fails."""
        traces = batch.subset.block.traces
        if isinstance(self.function, Vectorized):
            columns = self._column_calls(batch, timed=True)
            term = traces.notes(
                (self, Unseen), lambda: apply(Unseen(columns.at_times), traces.time)
            )
            yield batch, term, np.inf
            return
        for some, end, switch, _ in self._paths(batch.subset.block, Use.PIECES).groups(self, batch):
            if isinstance(end, Result):
                yield some, end.entries[None], switch
            elif isinstance(end, Untraceable):
                self.refuse_own_draws(some.subset)
                yield (
                    some,
                    traces.notes(end, functools.partial(_plain_term, end.calls, some)),
                    switch,
                )
            else:
                yield some, np.nan, switch

    def on_grid(self, subset: Subset) -> Iterator[Array]:
        """Each person's values at the times of `time_grid`, from one call with all of them."""
        assert self.time_grid is not None
        assert self.verdict is not None
        batch = Batch(subset)
        warnings = frozenset({self.verdict.warning} - {""})
        report = FunctionReport(
            self.title(batch), GRID, self.verdict.reason, warnings, verdict=self.verdict
        )
        subset.block.traces.reports.add({self.token: report})
        traits = self._paths(subset.block, Use.PIECES).traits
        calls = plain_route(self, traits, Use.PIECES, "").calls
        for position in range(len(subset)):
            raise_if_cancelled()
            yield calls.on_grid(calls.person(batch, position), self.time_grid)

    def draws_elsewhere(self, subset: Subset) -> bool:
        """Whether its calls so far have shown that its inputs do not settle its result."""
        return any(paths.draws_elsewhere for paths in self._all_paths(subset.block).values())

    def refuse_own_draws(self, subset: Subset) -> None:
        """Raise if the function has no one value at a time, and so cannot be integrated."""
        if self.draws_elsewhere(subset):
            raise GemspyError(
                f"The {self.role} of {subset.place} draws random numbers of its own, so it cannot "
                "be integrated. Give it an argument rng and draw from that, or use gp.Sampler if "
                "it returns a waiting time."
            )

    def constants(self, subset: Subset, t: Value) -> dict[Hashable, float]:
        """The entries of the result that a trace shows to be the same whatever the inputs are."""
        self(subset, t)
        return self._paths(subset.block, Use.MOMENT).constants()

    def _paths(self, block: Block, use: Use) -> Paths:
        by_use = self._all_paths(block)
        if use not in by_use:
            by_use[use] = Paths(self, block.traces, use)
        return by_use[use]

    def _all_paths(self, block: Block) -> dict[Use, Paths]:
        """The paths for each way of reading the function, which equal functions share."""
        traces = block.traces
        return traces.notes(self, lambda: traces.notes((Paths, self._trace_key(block)), dict))

    def _trace_key(self, block: Block) -> Hashable:
        """Equal for functions that are sure to have the same traces."""
        if type(self) is not Function:
            return self.token
        parameters = block.setting.parameters
        inputs = [
            repr(np.asarray(parameters[name]).tolist())
            if name in parameters and not block.varies(name)
            else name
            for name in self._names.values()
        ]
        grid = None if self.time_grid is None else len(self.time_grid)
        return id(self.function), self.role, self.takes_rest, grid, *inputs

    def _column_calls(self, batch: Batch, *, timed: bool) -> ColumnCalls:
        traces = batch.subset.block.traces

        def new() -> ColumnCalls:
            report = FunctionReport(self.title(batch), COLUMNS, "It is declared vectorized.")
            traces.reports.add({self.token: report})
            traits = functools.cache(functools.partial(traits_of, self.function))
            return ColumnCalls(self, traits, timed=timed)

        return traces.notes((self, ColumnCalls, timed), new)

    # One call.

    def keyword_arguments(self, person: Person, timed: bool) -> dict[str, object]:
        """The arguments for one call, by name."""
        parameters = person.subset.setting.parameters
        names = self._names
        if self.takes_rest:
            names = {name: name for name in parameters} | names
        inputs = {}
        for argument, name in names.items():
            if name in self.views:
                inputs[argument] = self.views[name](person)
            elif name in parameters:
                inputs[argument] = _parameter(person, name)
            elif name == "rng":
                inputs[argument] = person.rng(self.role)
            elif name in self.needs and name in CLOCK_INPUTS and timed:
                inputs[argument] = person.reading(name)
            elif name in self.needs:
                inputs[argument] = person.read(Subset.parameter, name)
        return inputs

    def clocks(self, person: Person) -> dict[str, str]:
        """By the name of an argument, the clock that it reads."""
        clocks = (self.needs & CLOCK_INPUTS).difference(person.subset.setting.parameters)
        return {argument: name for argument, name in self._names.items() if name in clocks}

    def result(self, person: Person, timed: bool) -> object:
        """What one call returns."""
        inputs = self.keyword_arguments(person, timed)
        leading = [inputs.pop(name) for name in self._by_position if name in inputs]
        return person.adapt(self.undeclared)(*leading, **inputs)

    def call(self, person: Person, timed: bool) -> Entries:
        """The single values in what one call returns."""
        result = person.finished(self.result(person, timed), vector=self.gives_vector)
        return self._entries(result, person.subset)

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
        self.function = self
        self.role = text
        self.needs = needs
        self.accepts = frozenset()
        self.takes_rest = False

    def __repr__(self) -> str:
        return self.role

    def __call__(self, subset: Subset, t: Value | None = None) -> Joined:
        """Its result for a subset's people."""
        raise NotImplementedError

    def on_curve(self, subset: Subset, t: Value, *, strict: bool = True) -> Joined:
        """The result at times that are not rounded."""
        return self(subset, t)

    def functions(self) -> list[Function | None]:
        """The functions that it calls."""
        return []


def _plain_term(calls: PlainCalls, batch: Batch) -> Term:
    """A term for a function of time that is known only by plain calls."""
    traces = batch.subset.block.traces

    def at_times(_: Subset, people: Array, times: Array) -> Array:
        return calls.at_times(people, times)

    curve = Unseen(at_times)
    curve.prefers_many_times = calls.passes_vectors
    return apply(curve, traces.read(calls.people), traces.time)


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
    return person.array(_nested(components, shape), parameter=True)


def _nested(values: Sequence[object], shape: tuple[int, ...]) -> list[object]:
    """Flat values as nested lists of a shape."""
    if len(shape) == 1:
        return list(values)
    step = len(values) // shape[0]
    return [_nested(values[k : k + step], shape[1:]) for k in range(0, len(values), step)]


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
