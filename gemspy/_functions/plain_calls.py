"""Calling a user's function for one person at a time, with Python's own values.

Nothing is traced here, so this route is right by construction. Every trace is checked against it,
and a function whose trace fails that check is run this way.
"""

import enum
import inspect
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise, repeat
from typing import cast

import numpy as np

from gemspy._basics.arrays import Array, Times, Value, pick, read_only
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import tidy
from gemspy._functions.batch import Batch
from gemspy._functions.callee import Callee, Values
from gemspy._functions.failures import failure, furthest
from gemspy._functions.person import LazyTraits, Style
from gemspy._functions.plain_person import PlainPerson
from gemspy._functions.verification import agree
from gemspy._people.subset import Subset
from gemspy._workers.parallel import raise_if_cancelled

#: How many of a vector's times are also tried one by one.
_TIMES_COMPARED = 7
#: A vector of times is also tried with only one in so many of them.
_THINNING = 3


class OnVector(enum.Enum):
    """What a hazard does when ``t`` is a vector of many times."""

    FAILS = enum.auto()
    #: It gives each time the value that it gives that time alone.
    ELEMENTWISE = enum.auto()
    #: It gives a value for each time, which depends on the other times.
    MIXES_TIMES = enum.auto()
    #: It gives one value, although its values at single times differ.
    ONE_VALUE = enum.auto()


class PlainCalls:
    """Makes the plain calls of one function.

    Parameters
    ----------
    traits
        Gives the traits of the function's code.
    timed
        Whether the people have a time, which the function may read.
    numpy_like
        Whether to begin with numbers that act like NumPy's, and not with Python's own.
    """

    def __init__(
        self, function: Callee, traits: LazyTraits, *, timed: bool, numpy_like: bool = False
    ) -> None:
        self._function = function
        self._traits = traits
        self._timed = timed
        self._first_style = Style(numpy_like=numpy_like)
        #: Whether `at_times` may pass each person's times as one vector.
        self.passes_vectors = False

    def person(self, batch: Batch, position: int, t: Value = np.nan) -> PlainPerson:
        """One of a batch's people, at a time."""
        person = PlainPerson(batch, position, self._first_style, self._traits)
        person.time = t
        return person

    def people(self, subset: Subset) -> Array:
        """The people of a subset as objects, which keep their inputs from call to call."""
        self._note_variables(subset)
        batch = Batch(subset)
        people = np.empty(len(subset), object)
        people[:] = [self.person(batch, position) for position in range(len(subset))]
        return people

    def _note_variables(self, subset: Subset) -> None:
        """Tell the engine that any variable may matter: a later time may take another branch."""
        if "status" in self._function.needs:
            variables = subset.block.variables
            variables.reads[subset.label].update([*variables, "state"])

    # One call for each person and time.

    def call(self, person: PlainPerson) -> Values:
        """One person's result, in the first style that suits the function."""
        function = self._function
        errors: list[Exception] = []
        style: Style | None = self._first_style
        while style is not None:
            person.style = style
            try:
                # A plain call records nothing, so its entries are values and not terms.
                values = cast("Values", function.call(person, self._timed))
                return {k: function.checked(k, v, person.batch) for k, v in values.items()}
            except (GemspyError, MemoryError):
                raise
            except Exception as error:
                errors.append(error)
            style = self._style_after(style, errors[-1])
        when = f" at t = {person.time:.6g}" if self._timed else ""
        who = person.subset.person(person.position)
        opening = f"The {function.title(person.batch)} failed for {who}{when}"
        raise failure(function.undeclared, function.arguments, opening, furthest(errors))

    def _style_after(self, style: Style, error: Exception) -> Style | None:
        if isinstance(error, AttributeError) and not style.numpy_like:
            return style._replace(numpy_like=True)
        return style.with_more_arrays(self._timed and self._function.reads_time)

    def outcome(self, person: PlainPerson) -> Values | GemspyError:
        """One person's result, or the error in its place."""
        try:
            return self.call(person)
        except GemspyError as error:
            return error

    def each(self, batch: Batch, t: Value) -> Iterator[Values]:
        """The results of a batch's people, at one time each."""
        self._note_variables(batch.subset)
        for position in range(len(batch)):
            raise_if_cancelled()
            yield self.call(self.person(batch, position, float(pick(t, position))))

    def repeats(self, person: PlainPerson, calls: int) -> bool:
        """Whether so many further calls all give a person the result of the first."""
        first = self.outcome(person)
        if isinstance(first, GemspyError):
            return True
        return all(agree(first, self.outcome(person)) for _ in range(calls))

    # One number at many times.

    def at_times(self, people: Array, times: Array) -> Array:
        """The results at times that have a column for each of some `people`; NaN where it fails."""
        raise_if_cancelled()
        table = np.atleast_2d(times)
        persons = people.tolist()
        if self.passes_vectors:
            values = self._by_vectors(persons, table)
        else:
            values = self._by_numbers(persons, table.T).T
        return values.reshape(times.shape)

    def _by_numbers(self, people: list[PlainPerson], times: Array) -> Array:
        """A call for each time. ``times`` has a row for each person."""
        values = self._in_one_loop(people, times)
        if values is not None:
            return values
        if len(people) > 1:
            each = zip(people, times, strict=True)
            return np.concatenate([self._by_numbers([one], row[None]) for one, row in each])
        return np.array([[self._number(people[0], t) for t in times[0].tolist()]])

    def _number(self, person: PlainPerson, t: float) -> float:
        raise_if_cancelled()
        person.time = t
        outcome = self.outcome(person)
        return np.nan if isinstance(outcome, GemspyError) else float(outcome[None])

    def _in_one_loop(self, people: list[PlainPerson], times: Array) -> Array | None:
        """The calls with nothing of ours between them; None unless all give a plain number."""
        try:
            rows = [person.arguments or self._reusable_arguments(person) for person in people]
            columns: list[Iterable[object]] = [
                chain.from_iterable(map(repeat, column, repeat(times.shape[1])))
                for column in zip(*rows, strict=True)
            ]
            names = list(self._function.arguments)
            for name, clock in self._function.clocks(people[0]).items():
                columns[names.index(name)] = _readings(people, clock, times).ravel().tolist()
            values = np.array(list(map(self._function.undeclared, *columns)))
        except Exception:  # The calls are made again one by one, which tries other styles.
            return None
        if values.dtype.kind not in "fiub" or values.size != times.size:
            return None
        return values.astype(float).reshape(times.shape)

    def _reusable_arguments(self, person: PlainPerson) -> tuple[object, ...]:
        """A person's arguments by position, if they can serve for every call; else a TypeError."""
        function = self._function
        person.style = self._first_style
        inputs = function.keyword_arguments(person, timed=True)
        specs = function.arguments.values()
        by_position = all(spec.kind is not inspect.Parameter.KEYWORD_ONLY for spec in specs)
        # A random stream starts afresh at each call.
        if not by_position or "rng" in function.needs or person.style.numpy_like:
            raise TypeError
        if not inputs.keys() <= function.arguments.keys():
            raise TypeError
        arguments = (inputs.get(spec.name, spec.default) for spec in specs)
        # A function that changes a parameter fails here, and then gets a copy for each call.
        person.arguments = tuple(
            read_only(value) if isinstance(value, np.ndarray) else value for value in arguments
        )
        return person.arguments

    def _by_vectors(self, people: list[PlainPerson], times: Array) -> Array:
        """A call for each person, who may have several columns of rising times."""
        positions = np.array([person.position for person in people])
        order = np.lexsort((times[0], positions))
        rows = np.ascontiguousarray(times.T[order])
        starts = np.flatnonzero(np.diff(positions[order], prepend=-1)).tolist()
        values = np.empty(rows.shape)
        for start, stop in pairwise([*starts, len(rows)]):
            own = self._checked_vector(people[order[start]], rows[start:stop].ravel())
            values[order[start:stop]] = own.reshape(stop - start, -1)
        return values.T

    def _checked_vector(self, person: PlainPerson, times: Times) -> Array:
        """One person's results at many times. Their first vector is checked at its last time."""
        values = self.on_vector(person, times) if person.takes_vectors is not False else None
        if values is not None and values.size == times.size and person.takes_vectors is None:
            alone = self._number(person, float(times[-1]))
            person.takes_vectors = agree({None: values[-1]}, {None: alone})
        if values is None or values.size != times.size or not person.takes_vectors:
            return self._by_numbers([person], times[None]).ravel()
        return values

    def on_vector(self, person: PlainPerson, times: Times) -> Array | None:
        """What the function returns if ``t`` is a vector: a number for each time, or one for all.

        The result is None if the function fails, or returns anything else.
        """
        person.time = times
        for numpy_like in dict.fromkeys([self._first_style.numpy_like, True]):
            person.style = Style(time_as_array=True, numpy_like=numpy_like)
            try:
                values = np.asarray(self._function.result(person, timed=True)).ravel()
            except AttributeError:
                continue
            except Exception:
                return None
            if values.dtype.kind in "fiub" and values.size in (1, times.size):
                return values.astype(float)
            break
        return None

    def on_grid(self, person: PlainPerson, grid: Times) -> Array:
        """A person's value at each time of a grid, from one call if the function takes it."""
        values = self.on_vector(person, grid)
        if values is not None:
            return np.broadcast_to(values, grid.shape)
        # This person's path was written for single times, or has an error that this will show.
        alone = [self.call(self.person(person.batch, person.position, t)) for t in grid.tolist()]
        return np.array([result[None] for result in alone])

    def try_vector(self, person: PlainPerson, times: Times) -> OnVector:
        """Compare a call on a vector of times with calls at some of those times alone."""
        values = self.on_vector(person, times)
        if values is None:
            return OnVector.FAILS
        together = np.broadcast_to(values, times.shape)
        # The first time is left out, as hazards that are infinite at 0 are often mended there.
        positions = np.linspace(1, len(times) - 1, _TIMES_COMPARED).astype(int).tolist()
        for k in [*positions, *self._first_changed_by_thinning(person, times, together)]:
            alone = self._number(person, float(times[k]))
            overflows = np.isnan(alone) and not np.isfinite(together[k])
            if not overflows and not agree({None: together[k]}, {None: alone}):
                return OnVector.ONE_VALUE if values.size == 1 else OnVector.MIXES_TIMES
        return OnVector.ELEMENTWISE if values.size > 1 else OnVector.FAILS

    def _first_changed_by_thinning(
        self, person: PlainPerson, times: Times, values: Array
    ) -> list[int]:
        """The positions around the first time whose value changes if other times are left out.

        A lag or a moving average shows only near a jump, which a few single times would miss.
        """
        thinned = self.on_vector(person, times[::_THINNING])
        if thinned is None or thinned.shape != values[::_THINNING].shape or len(thinned) < 3:
            return []
        changes = np.nan_to_num(np.abs(thinned - values[::_THINNING]))
        changes[0] = 0
        if not changes.any():
            return []
        first = _THINNING * int(np.argmax(changes > changes.max() / 1000))
        return list(range(max(first - _THINNING, 1), min(first + _THINNING, len(times))))


def _readings(people: Sequence[PlainPerson], clock: str, times: Array) -> Array:
    """What ``t``, ``time`` or ``age`` shows at times that have a row for each person."""
    if clock == "t":
        return times
    offsets = np.array([[float(person.single(Subset.clock_offset, clock))] for person in people])
    return np.asarray(tidy(times + offsets, offsets))
