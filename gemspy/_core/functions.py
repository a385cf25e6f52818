"""Calling users' functions, whether they were written for arrays or for one person."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gemspy._core.arrays import Array, Value, pick, spread
from gemspy._core.checks import GemspyError
from gemspy._core.probing import (
    ADDS_TRUTHS,
    draws_elsewhere,
    negates_bits,
    same_values,
    telling_people,
    watched,
)
from gemspy._core.rng import Rng
from gemspy._core.scope import RESERVED, TIMES, Scope
from gemspy._core.views import BaselineView, DrawnVector, HistoryView, Lens, StatusView, Vector

_VIEWS = {"bl": BaselineView, "status": StatusView, "history": HistoryView}
_ONE_BY_ONE = "so it is called for one person at a time"
_HINTS = {
    "ndarray' object has no attribute": ". Columns are NumPy arrays, not pandas Series.",
    "to seed a": ". To draw from a SciPy distribution, use its ppf(rng.random()).",
}


class Restart(BaseException):
    """A function was caught mixing people up, so what it gave before cannot be trusted."""


class Function:
    """A user's function, called with the inputs that its argument names ask for.

    It is tried on arrays first, and a few people are tried alone as well. If it fails on arrays
    or the two ways disagree, it is called person by person from then on.

    Parameters
    ----------
    function
        The user's function.
    role
        What it computes. It also names the function's random stream within its timer.
    rename
        The parameter that an argument stands for, where the names differ.
    """

    def __init__(
        self, function: Callable[..., Any], role: str, rename: Mapping[str, str] | None = None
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
        self.unkeyed = draws_elsewhere(function, "rng" in self.needs)
        specs = inspect.signature(function).parameters.values()
        #: Whether it takes all the parameters, through ``**``.
        self.takes_rest = rename is None and any(s.kind is s.VAR_KEYWORD for s in specs)
        self._negates = negates_bits(function)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "<lambda>")
        return f"{'function' if name == '<lambda>' else name}({', '.join(self.arguments)})"

    def __call__(self, scope: Scope, t: Value = None) -> Any:
        """The result for a scope's people at one time each: shared, or one per person."""
        world = scope.world
        if self.unkeyed and self not in world.slow:
            world.slow[self] = self._unkeyed_note(scope)
        if self in world.slow:
            return self._one_by_one(scope, t)
        if len(scope) == 1 and not world.calls[self]:
            # An array of one would let code for one person pass as code for arrays.
            twice = np.zeros(2, np.intp)
            return self._select(self(scope.take(twice), pick(t, twice)), twice[:1])
        try:
            result = self._for_all(self._apply(self._inputs(scope, t)), scope)
        except GemspyError:
            raise
        except Exception as error:
            result = self._one_by_one(scope, t)
            world.slow[self] = (
                f"The {self._title(scope)} does not run on arrays ({type(error).__name__}), "
                f"{_ONE_BY_ONE}. The results are right; to make it fast, use np.where in place "
                "of if, and NumPy's functions in place of math, min and max."
            )
            return result
        world.calls[self] += 1
        calls = world.calls[self]
        if calls == 1:
            self._inspect(scope, t)
        doubtful = self in world.doubted or (self._is_shared(result) and self._has_own(scope, t))
        if calls <= (60 if doubtful else 3) or calls % 23 == 0:
            self._probe(scope, t, result, calls, doubtful)
        return result

    def _has_own(self, scope: Scope, t: Value) -> bool:
        """Whether it was given, or has read, anything that may differ between people."""
        return bool(scope.gathered()) or (np.ndim(t) > 0 and not self.needs.isdisjoint(TIMES))

    def _inspect(self, scope: Scope, t: Value) -> None:
        """Watch one call, for operations that a probe of a few people could miss."""
        seen: set[str] = set()
        few = np.arange(min(len(scope), 17))
        with contextlib.suppress(Exception):
            self._apply(
                self._inputs(scope.take(few), pick(t, few), None, lambda c: watched(c, seen))
            )
        if ADDS_TRUTHS in seen:
            if self._negates:
                raise GemspyError(
                    f"The {self._title(scope)} adds truth values, which on arrays means 'or' and "
                    "for one person counts them. Write 1 * (a) + 1 * (b) to count, or a | b."
                )
            scope.world.slow[self] = (
                f"The {self._title(scope)} adds truth values, which arrays do not count, "
                f"{_ONE_BY_ONE}. To make it fast, write 1 * (a) + 1 * (b); if you meant 'or', "
                "write a | b."
            )
            raise Restart
        if seen:
            scope.world.doubted.add(self)

    def _plain_lens(self, who: int) -> Lens:
        numpy = "b" if self._negates else ""
        return lambda column: column[who] if column.dtype.kind in numpy else column.item(who)

    def at_times(self, scope: Scope, t: Array) -> Array:
        """The results at several times for each person: ``t`` has a column per person."""
        rows, n = t.shape
        if self in scope.world.slow and self.needs.isdisjoint({"rng", "time", "age"}):
            try:
                return self._down_columns(scope, t)
            except Exception:  # The careful way mends it, or names the person.
                pass
        if n < 2048 and rows > 1:
            tiled = scope.take(np.tile(np.arange(n), rows))
            return spread(self(tiled, t.ravel()), t.size).reshape(t.shape)
        values = np.empty(t.shape)
        for row in range(rows):
            values[row] = self(scope, t[row])
        return values

    def _title(self, scope: Scope) -> str:
        return f"function for the {self.role} of {scope.place}"

    def _unkeyed_note(self, scope: Scope) -> str:
        return (
            f"The {self._title(scope)} draws random numbers of its own, {_ONE_BY_ONE} and the "
            "seed does not reproduce the run. Give it an argument rng and draw from that."
        )

    def _inputs(
        self, scope: Scope, t: Value, who: int | None = None, lens: Lens = lambda column: column
    ) -> dict[str, Any]:
        world, inputs = scope.world, {}
        rest = {name: name for name in world.parameters} if self.takes_rest else {}
        for argument, name in (rest | self._names).items():
            value: Any
            if name in world.parameters:
                value = scope.parameter(name)
                if world.varies(name):
                    value = lens(value) if value.ndim == 1 else _drawn_vector(value, who)
                elif isinstance(value, np.ndarray):
                    value = value.copy().view(Vector)
            elif name in _VIEWS:
                value = _VIEWS[name](scope, lens)
            elif name == "rng":
                one = scope if who is None else scope.take(np.array([who]))
                alone = who is not None and np.ndim(lens(scope.index)) == 0
                value = Rng(one.keys(), f"{scope.label}\0{self.role}", one.occurrence, alone=alone)
            elif name not in self.needs:
                continue
            elif name in TIMES and t is not None:
                value = t if name == "t" else t + scope.origin
                value = spread(value - scope.birth() if name == "age" else value, len(scope))
                value = lens(value.copy() if who is None else value)
            else:
                value = scope.parameter(name)
                value = lens(value)
            inputs[argument] = value
        return inputs

    def _apply(self, inputs: dict[str, Any]) -> Any:
        if not self._by_position:
            return self.function(**inputs)
        rest = dict(inputs)
        return self.function(
            *[rest.pop(name) for name in self._by_position if name in rest], **rest
        )

    def _alone(self, scope: Scope, t: Value, who: int, *, python: bool) -> Any:
        """Call for one person: with plain numbers, else NumPy's, else arrays of one."""
        lenses: list[Lens] = [lambda column: column[who], lambda column: column[who : who + 1]]
        if python:
            lenses.insert(0, self._plain_lens(who))
        errors = []
        for lens in lenses:
            try:
                return self._for_one(self._apply(self._inputs(scope, t, who, lens)), scope)
            except GemspyError:
                raise
            except Exception as error:
                errors.append(error)
        # Code for arrays fails on numbers for that reason alone; its real fault comes last.
        unsuited = isinstance(errors[0], AttributeError) or "has no len" in str(errors[0])
        cause = errors[-1 if unsuited else 0]
        when = "" if t is None else f" at t = {spread(t, len(scope))[who]:.6g}"
        hint = next((text for words, text in _HINTS.items() if words in str(cause)), "")
        raise GemspyError(
            f"The {self._title(scope)} failed for {scope.person(who)}{when} with "
            f"{type(cause).__name__}: {cause}{hint}"
        ) from cause

    def _one_by_one(self, scope: Scope, t: Value) -> Any:
        scope.world.reads[scope.label].update(
            [*scope.world.variables, "state"] if "status" in self.needs else []
        )
        results = []
        for who in range(len(scope)):
            scope.world.heed_stop()
            results.append(self._alone(scope, t, who, python=True))
        return self._collect(results, scope)

    def _down_columns(self, scope: Scope, t: Array) -> Array:
        values = []
        for who, times in enumerate(t.T.tolist()):
            scope.world.heed_stop()
            inputs = self._inputs(scope, t[0], who, self._plain_lens(who))
            for time in times:
                if "t" in inputs:
                    inputs["t"] = time
                values.append(float(self._apply(inputs)))
        return np.array(values).reshape(t.shape[::-1]).T

    def _probe(self, scope: Scope, t: Value, result: Any, calls: int, closely: bool) -> None:
        last = len(scope) - 1
        chosen = {0, last, int(calls * 0.618 % 1 * last), *self._extremes(result)}
        if closely:
            # A column may go unread for the group and yet be read for one person.
            unread = [c[scope.index] for c in list(scope.world.baseline.values())[:12]]
            columns = [*scope.gathered(), *unread * ("bl" in self.needs), np.asarray(t)]
            chosen |= telling_people(columns, len(scope))

        def by_itself(who: int) -> Any:
            one = self._alone(scope, t, who, python=not self._negates)
            return self._collect([one], scope.take(_at(who)))

        for who in chosen:
            alone = by_itself(who)
            if self._agree(self._select(result, _at(who)), alone):
                continue
            again = by_itself(who)
            scope.world.slow[self] = (
                f"The {self._title(scope)} gives a person another result in a group than alone: "
                f"it mixes people up, as np.max, sum or mean over a column do, {_ONE_BY_ONE}. If "
                "it is meant for one person, the results are right, and np.maximum and the like "
                "make it fast. If it is meant to use the whole cohort, as in centring on a mean, "
                "they are wrong: compute that figure beforehand."
                if self._agree(alone, again)
                else self._unkeyed_note(scope)
            )
            raise Restart

    # What follows says what a result is. Subclasses return other things than numbers.

    def _for_all(self, result: Any, scope: Scope) -> Any:
        values = _as_real(result)
        if values.shape == (len(scope),):
            return values
        return self._for_one(values, scope)

    def _for_one(self, result: Any, scope: Scope) -> Any:
        if isinstance(result, float):
            return float(result)
        values = _as_real(result)
        if values.size != 1:
            raise TypeError(f"it returned {values.size} values where one per person is needed")
        return values.item()

    def _collect(self, results: list[Any], scope: Scope) -> Any:
        return np.array(results, dtype=float)

    def _select(self, result: Any, which: Array) -> Any:
        return pick(result, which)

    def _is_shared(self, result: Any) -> bool:
        return np.ndim(result) == 0 or np.shape(result)[-1] == 1

    def _extremes(self, result: Any) -> list[int]:
        return [int(result.argmin()), int(result.argmax())] if np.ndim(result) == 1 else []

    def _agree(self, one: Any, other: Any) -> bool:
        return same_values(one, other)


class VectorFunction(Function):
    """A function that gives each person a vector or matrix. People are on the last axis."""

    def __call__(self, scope: Scope, t: Value = None) -> Any:
        """The result, with a last axis of length 1 where it is shared."""
        n = len(scope)
        shape = self._shape(scope, t)
        if n in shape or n == 1:
            # With as many people as entries there is no telling which axis is which.
            more = np.arange(max(*shape, 1) + 1) % n
            return pick(super().__call__(scope.take(more), pick(t, more)), np.arange(n))
        return super().__call__(scope, t)

    def _shape(self, scope: Scope, t: Value = None) -> tuple[int, ...]:
        tables = scope.world.tables
        if self not in tables:
            tables[self] = self._alone(scope, t, 0, python=True).shape
        return tuple(tables[self])

    def _for_all(self, result: Any, scope: Scope) -> Any:
        shape, n = self._shape(scope), len(scope)
        values = _stacked(result)
        if values.shape == (n, *shape):
            return np.moveaxis(values, 0, -1)
        if values.shape not in (shape, (*shape, 1), (*shape, n)):
            raise TypeError(f"it returned shape {values.shape}")
        return values.reshape(*shape, -1)

    def _for_one(self, result: Any, scope: Scope) -> Any:
        return np.atleast_1d(_stacked(result).squeeze())

    def _collect(self, results: list[Any], scope: Scope) -> Any:
        if len({result.shape for result in results}) > 1:
            raise GemspyError(f"The {self._title(scope)} must give everybody as many values.")
        return np.stack(results, axis=-1)


def arguments_of(function: Callable[..., Any], role: str) -> dict[str, inspect.Parameter]:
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


def _at(who: int) -> Array:
    return np.array([who])


def _drawn_vector(values: Array, who: int | None) -> Array:
    return values.view(DrawnVector) if who is None else values[..., who].copy().view(Vector)


def _as_real(result: Any) -> Array:
    values = np.asarray(result)
    if values.dtype.kind == "O" and all(np.isreal(v) and v is not None for v in values.flat):
        return values.astype(float)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"it returned {result!r:.60} where a real number is needed")
    return values.astype(float, copy=False)


def _stacked(result: Any) -> Array:
    """Nested lists whose entries are numbers or arrays over people, as one array."""
    if not isinstance(result, list | tuple):
        return _as_real(result)
    parts = [_stacked(part) for part in result]
    depth = max(part.ndim for part in parts)
    return np.array(
        np.broadcast_arrays(*[p.reshape(p.shape + (1,) * (depth - p.ndim)) for p in parts])
    )
