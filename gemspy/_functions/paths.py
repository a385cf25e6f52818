"""The ways through a function, each recorded when the first person takes it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Value, pick
from gemspy._basics.checks import GemspyError
from gemspy._expressions.nodes import Node, Term
from gemspy._expressions.operations import groups_of, is_valid_index
from gemspy._expressions.traces import ARRAYS, BRANCHES, PERSON_BY_PERSON, FunctionReport, Traces
from gemspy._functions.batch import Batch
from gemspy._functions.failures import line_of
from gemspy._functions.forms import earliest, form_of
from gemspy._functions.person import Person, PlainPerson, RecordedPerson, Style
from gemspy._functions.recorder import Lost, Recorder, Use
from gemspy._people.subset import Subset
from gemspy._workers.parallel import raise_if_cancelled

#: Past these, more recording would cost more than it saves.
_MOST_PATHS, _MOST_STEPS = 5000, 400_000
_DRAWS = (
    "It draws random numbers of its own, or keeps a state, so the seed does not reproduce the run. "
    "Give it an argument rng and draw from that."
)

#: A result as its single values, by a key that says which is which.
Entries: TypeAlias = dict[Hashable, Term]
#: The same once they are worked out and checked, for one person or several.
Values: TypeAlias = dict[Hashable, Value]


class Callee(Protocol):
    """What the paths need of a function."""

    token: str
    needs: frozenset[str]
    reads_time: bool

    def title(self, batch: Batch) -> str:
        """How messages refer to it."""

    def call(self, person: Person, timed: bool) -> Entries:
        """One call, in the person's style."""

    def call_alone(self, person: PlainPerson, timed: bool) -> Values:
        """One call, in whatever style suits. A bug is a `GemspyError`."""

    def checked(self, key: Hashable, value: Value, batch: Batch) -> Value:
        """An entry's values, if they are of the right kind."""


@dataclass
class Fork:
    """A condition, with the path for each value of it that has been met."""

    condition: Term
    style: Style
    #: How many decisions come before it in a call of that style; -1 for the start of one.
    depth: int
    paths: "dict[Hashable, Fork | End]" = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    """What the function returns on this path."""

    entries: Entries


@dataclass(frozen=True)
class Unfollowed:
    """From here on, the function has to be called for each person."""

    reason: str
    plain_truths: bool
    cautions: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Failure:
    """The function raises for everybody on this path, as it did for the first."""

    error: GemspyError
    plain_truths: bool


End: TypeAlias = Result | Unfollowed | Failure


class Paths:
    """A tree of the decisions that a function takes."""

    def __init__(self, function: Callee, traces: Traces, use: Use) -> None:
        self.function, self.traces, self.use = function, traces, use
        self.timed, self.on_pieces = use is not Use.TIMELESS, use is Use.PIECES
        self.start = Fork(True, Style(), -1)
        self.results = self.recordings = self.steps = 0
        #: Whether its results are not settled by its inputs.
        self.draws_elsewhere = False

    def ends(self, batch: Batch) -> Iterator[tuple[Batch, End, Term]]:
        """Groups of a batch's people with their path's end, and until when they stay on it."""
        waiting: list[tuple[Batch, Fork | End, Term]] = [(batch, self.start, np.inf)]
        while waiting:
            batch, path, switch = waiting.pop()
            if not isinstance(path, Fork):
                yield batch, path, switch
                continue
            condition = path.condition
            if self.on_pieces:
                form = form_of(condition, self.traces)
                condition, switch = form.term, earliest(switch, form.switch)
            for key, which in groups_of(batch.value(condition)):
                some = batch.take(which)
                if key not in path.paths:
                    raise_if_cancelled()
                    path.paths[key] = self._recorded(some.first(), path, key)
                waiting.append((some, path.paths[key], switch))

    def constants(self) -> dict[Hashable, float]:
        """The known entries of the result, if the only other paths are errors."""
        path: Fork | End = self.start
        while isinstance(path, Fork) and len(path.paths) == 1:
            step = getattr(path.condition, "operation", is_valid_index)
            if (
                step is not is_valid_index
                and getattr(step, "function", None) is not Subset.is_missing
            ):
                break
            (path,) = path.paths.values()
        entries = path.entries if isinstance(path, Result) else {}
        return {key: term for key, term in entries.items() if type(term) is not Node}

    def note(self, batch: Batch, route: str, reason: str, cautions: frozenset[str]) -> None:
        """Keep what was found, for the user."""
        finding = FunctionReport(self.function.title(batch), route, reason, cautions)
        self.traces.findings.add({self.function.token: finding})

    def _recorded(self, one: Batch, fork: Fork, key: Hashable) -> Fork | End:
        """The rest of one person's path."""
        style, traces = fork.style, self.traces
        if self.recordings >= _MOST_PATHS or self.steps >= _MOST_STEPS:
            reason = f"People take too many different paths through it: over {self.recordings:,}."
            return Unfollowed(reason, style.plain_truths)
        time = one.value(traces.inside if self.on_pieces else traces.time) if self.timed else np.nan
        witness = Batch(one.subset, {traces.time: time})
        recorder = Recorder(
            traces,
            witness,
            one if self.on_pieces else None,
            self.use,
            plain_truths=style.plain_truths,
        )
        outcome = self._called(recorder, style)
        self.recordings, self.steps = self.recordings + 1, self.steps + recorder.steps
        if recorder.tests_identity and not (recorder.negates or style.plain_truths):
            return Fork(True, style._replace(plain_truths=True), -1)
        person = PlainPerson(witness, 0, style.plain_truths)
        person.time = float(np.ravel(time)[0])
        decisions = list(recorder.decisions.items())
        if fork.depth >= 0 and [value for _, value in decisions[fork.depth :][:1]] != [key]:
            recorder.lost = recorder.lost or "does not take the same steps each time"
            decisions = []
        path = self._end(recorder, outcome, style, person)
        for depth in range(len(decisions) - 1, fork.depth, -1):
            condition, value = decisions[depth]
            path = Fork(condition, style, depth, {value: path})
        return path

    def _called(self, recorder: Recorder, style: Style) -> Entries | Exception | None:
        try:
            entries = self.function.call(RecordedPerson(recorder, style), self.timed)
            for key, term in entries.items():
                self.function.checked(key, recorder.witness.value(term), recorder.witness)
        except Lost:
            return None
        except Exception as error:
            return error
        finally:
            recorder.active = False
        return entries

    def _end(
        self,
        recorder: Recorder,
        outcome: Entries | Exception | None,
        style: Style,
        person: PlainPerson,
    ) -> Fork | End:
        cautions = frozenset(recorder.cautions)

        def unfollowed(reason: str) -> Unfollowed:
            self.draws_elsewhere |= recorder.draws_elsewhere
            reason = _DRAWS if recorder.draws_elsewhere else reason
            return Unfollowed(reason, style.plain_truths, cautions)

        if recorder.lost is not None or outcome is None:
            if not recorder.draws_elsewhere and self.recordings == 1:
                recorder.draws_elsewhere = not self._repeats(person, self._plainly(person))
            return unfollowed(f"It {recorder.lost}.")
        following = style.following(self.timed and self.function.reads_time)
        if isinstance(outcome, Exception) and following and not isinstance(outcome, GemspyError):
            return Fork(True, following, -1)
        plain = self._plainly(person)
        if isinstance(outcome, Exception):
            if isinstance(plain, GemspyError):
                return Failure(plain, style.plain_truths)
            return unfollowed(
                f"It does not work on stand-ins ({type(outcome).__name__}{line_of(outcome)})."
            )
        witness = recorder.witness
        values = {
            k: self.function.checked(k, witness.value(v), witness) for k, v in outcome.items()
        }
        agrees = not recorder.comparable or _alike(values, plain)
        if (not agrees or not self.results) and not self._repeats(person, plain):
            recorder.draws_elsewhere, agrees = True, False
        if not agrees:
            return unfollowed("Its record gives another result than a plain call does.")
        self.results += 1
        route, reason = ARRAYS, "Everybody takes the same steps."
        if self.results > 1:
            route, reason = BRANCHES, f"People take {self.results:,} paths, each on arrays."
        self.note(witness, route, reason, cautions)
        return Result(outcome)

    def _plainly(self, person: PlainPerson) -> Values | GemspyError:
        try:
            return self.function.call_alone(person, self.timed)
        except GemspyError as error:
            return error

    def _repeats(self, person: PlainPerson, first: Values | GemspyError) -> bool:
        return isinstance(first, GemspyError) or _alike(first, self._plainly(person))

    def alone(self, batch: Batch, end: Unfollowed | Failure, t: Value) -> Iterator[Values]:
        """Each person's result from a call of their own."""
        for who, person in enumerate(self._people(batch, end)):
            person.time = float(pick(t, who)) if self.timed else np.nan
            entries = self.function.call_alone(person, self.timed)
            if isinstance(end, Failure):
                raise end.error
            yield entries
        if isinstance(end, Unfollowed):
            self.note(batch, PERSON_BY_PERSON, end.reason, end.cautions)

    def at_times(self, batch: Batch, end: Unfollowed, t: Value) -> Array:
        """The same for a number at times with a column per person; NaN where it fails."""
        values = []
        for person, times in zip(
            self._people(batch, end), np.atleast_2d(t).T.tolist(), strict=True
        ):
            for person.time in times:
                result = self._plainly(person)
                values.append(np.nan if isinstance(result, GemspyError) else result[None])
        self.note(batch, PERSON_BY_PERSON, end.reason, end.cautions)
        return np.array(values, float).reshape(np.shape(t)[::-1]).T

    def _people(self, batch: Batch, end: Unfollowed | Failure) -> Iterator[PlainPerson]:
        block = batch.subset.block
        if "status" in self.function.needs:
            # It may read another variable at a later time.
            block.variables.reads[batch.subset.label].update([*block.variables, "state"])
        for who in range(len(batch)):
            raise_if_cancelled()
            yield PlainPerson(batch, who, end.plain_truths)


def _alike(one: Values, other: Values | GemspyError) -> bool:
    """Whether two results differ by rounding at most."""
    if isinstance(other, GemspyError) or one.keys() != other.keys():
        return False
    for key, value in one.items():
        a, b = (np.asarray(x).item() for x in (value, other[key]))
        if a != b and not (a != a and b != b):
            numeric = all(isinstance(x, int | float) for x in (a, b))
            if not (numeric and abs(a - b) <= 1e-7 * min(abs(a), abs(b)) + 1e-14):
                return False
    return True
