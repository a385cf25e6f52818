"""Calling users' functions, whether they were written for arrays or for one person."""

import inspect
import random
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gemspy._core.arrays import Array, Value, pick, spread
from gemspy._core.checks import GemspyError
from gemspy._core.rng import Rng
from gemspy._core.scope import RESERVED, TIMES, Scope
from gemspy._core.views import BaselineView, DrawnVector, HistoryView, Lens, StatusView, Vector

_VIEWS = {"bl": BaselineView, "status": StatusView, "history": HistoryView}
_ONE_BY_ONE = "so it is called for one person at a time"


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
        self.unkeyed = _draws_elsewhere(function, "rng" in self.needs)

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
        if calls <= 3 or calls % 23 == 0:
            self._probe(scope, t, result, calls)
        return result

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
        for argument, name in self._names.items():
            value: Any
            if name in world.parameters:
                value = scope.parameter(name)
                if name in world.drawn or name in world.variables:
                    value = lens(value) if value.ndim == 1 else _drawn_vector(value, who)
                elif isinstance(value, np.ndarray):
                    value = value.view(Vector)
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
                value = value.copy() if who is None else lens(value)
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
            lenses.insert(0, _python_lens(who))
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
        raise GemspyError(
            f"The {self._title(scope)} failed for {scope.person(who)}{when} with "
            f"{type(cause).__name__}: {cause}"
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
            inputs = self._inputs(scope, t[0], who, _python_lens(who))
            for time in times:
                if "t" in inputs:
                    inputs["t"] = time
                values.append(float(self._apply(inputs)))
        return np.array(values).reshape(t.shape[::-1]).T

    def _probe(self, scope: Scope, t: Value, result: Any, calls: int) -> None:
        last = len(scope) - 1
        for who in {0, last, int(calls * 0.618 % 1 * last), *self._extremes(result)}:
            alone = self._collect([self._alone(scope, t, who, python=False)], scope.take(_at(who)))
            if self._agree(self._select(result, _at(who)), alone):
                continue
            again = self._collect([self._alone(scope, t, who, python=False)], scope.take(_at(who)))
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


def same_values(one: Value, other: Value) -> bool:
    """Whether two results differ by rounding at most."""
    one, other = np.asarray(one), np.asarray(other)
    if (one == other).all():
        return True
    if one.dtype.kind not in "fiub" or other.dtype.kind not in "fiub":
        return False
    return bool(np.allclose(one, other, rtol=1e-7, atol=1e-14, equal_nan=True))


def _at(who: int) -> Array:
    return np.array([who])


def _python_lens(who: int) -> Lens:
    # NumPy's truth values stay, since ~True is -2 in Python.
    return lambda column: column[who] if column.dtype.kind == "b" else column.item(who)


def _drawn_vector(values: Array, who: int | None) -> Array:
    return values.view(DrawnVector) if who is None else values[..., who].view(Vector)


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


def _draws_elsewhere(function: Callable[..., Any], has_rng: bool) -> bool:
    """Whether the code plainly uses a generator other than ``rng``.

    A probe alone would miss a draw that seldom changes the result.
    """
    if not inspect.isfunction(function):
        return False
    names = function.__code__.co_names
    try:
        values = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # A cell that is not filled yet.
        values = []
    values += [function.__globals__.get(name) for name in names]
    generators = np.random.Generator | np.random.RandomState | random.Random
    if any(isinstance(value, generators) for value in values):
        return True
    return not has_rng and not {"random", "rvs"}.isdisjoint(names)
