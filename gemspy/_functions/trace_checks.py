"""Checking a traced path against plain calls, for a sample of the people who take it."""

import numpy as np

from gemspy._basics.arrays import Array, Index, Times, pick, spread
from gemspy._basics.checks import GemspyError
from gemspy._functions.batch import Batch
from gemspy._functions.callee import Callee, Values
from gemspy._functions.ends import Failure, Group, Result
from gemspy._functions.forms import earliest, form_of
from gemspy._functions.person import LazyTraits
from gemspy._functions.plain_calls import PlainCalls
from gemspy._functions.plain_person import PlainPerson
from gemspy._functions.recorder import Use
from gemspy._functions.verification import agree

#: In each of the first so many pieces of time on a path, at least one person is checked.
_PIECES_CHECKED = 128
#: A path's first piece is checked at no fewer times than this, however few people take it.
_FIRST_TIMES = 6
#: Multiples of the golden ratio fall evenly over a piece, and on no round time.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
#: A piece that is shorter, as a share of the time, is an effect of rounding.
_SHORTEST_PIECE = 1e-8


class TraceRefuted(Exception):
    """A trace does not give somebody what a plain call does. The message says how."""


class TraceCheck:
    """Compares the traced paths of one function with plain calls."""

    def __init__(self, function: Callee, traits: LazyTraits, use: Use) -> None:
        timed = use is not Use.TIMELESS
        self._on_pieces = use is Use.PIECES
        self.calls = PlainCalls(function, traits, timed=timed)
        self._numpy_calls = PlainCalls(function, traits, timed=timed, numpy_like=True)

    def check(self, group: Group) -> list[PlainPerson]:
        """Raise `TraceRefuted` on any difference. Gives the people who were checked."""
        end = group.end
        assert isinstance(end, Result | Failure)
        sampling = end.sampling
        positions = sampling.choose(group.batch, end.inputs)
        if self._on_pieces and sampling.batches == 1:
            positions = np.resize(positions, max(len(positions), _FIRST_TIMES)).tolist()
        elif self._on_pieces and not positions and sampling.batches <= _PIECES_CHECKED:
            positions = [sampling.batches % len(group.batch)]
        people = self._compare(group, np.array(positions)) if positions else []
        # The plain calls may have read inputs that the trace did not.
        untraced = {node: None for person in people for node in person.inputs}
        more = [node for node in untraced if node not in end.inputs]
        end.inputs += more
        if positions := sampling.unusual(group.batch, more):
            people += self._compare(group, np.unique(positions))
        return people

    def _compare(self, group: Group, positions: Index) -> list[PlainPerson]:
        """Compare the people at some positions of a group, each at one time."""
        if self._on_pieces:
            positions, times = self._times_inside(group, positions)
            if not len(positions):
                return []
        else:
            time = group.batch.value(group.batch.subset.block.traces.time)
            times = spread(pick(time, positions), len(positions))
        few = group.batch.take(positions)
        people = [self.calls.person(few, k, t) for k, t in enumerate(times.tolist())]
        if isinstance(group.end, Result):
            self._compare_results(group, positions, few, times, people)
        elif not all(isinstance(self.calls.outcome(one), GemspyError) for one in people):
            raise TraceRefuted("It fails when it is traced, but not in a plain call.")
        return people

    def _times_inside(self, group: Group, positions: Index) -> tuple[Index, Times]:
        """A time inside each person's piece, for those whose piece has a length."""
        batch = group.batch
        traces = batch.subset.block.traces
        switch = group.switch
        if isinstance(group.end, Result):
            switch = earliest(switch, form_of(group.end.entries[None], traces).switch)
        first = spread(pick(batch.value(traces.inside), positions), len(positions))
        last = np.fmin(
            pick(batch.value(switch), positions), pick(batch.value(traces.end), positions)
        )
        span = batch.subset.setting.span
        width = np.minimum(last - first, span if span < np.inf else 100 + first)
        assert isinstance(group.end, Result | Failure)
        counts = np.arange(len(positions)) + group.end.sampling.batches
        shares = 0.01 + 0.98 * (counts * _GOLDEN_RATIO % 1)
        has_length = width > _SHORTEST_PIECE * (1 + first)
        return positions[has_length], (first + shares * width)[has_length]

    def _compare_results(
        self, group: Group, positions: Index, few: Batch, times: Array, people: list[PlainPerson]
    ) -> None:
        end = group.end
        assert isinstance(end, Result)
        traces = few.subset.block.traces
        at_times = Batch(few, {traces.time: times})
        if self._on_pieces:
            # This is the expression that is integrated, and not merely the one that was traced.
            on_piece = at_times.value(form_of(end.entries[None], traces).term)
            values: Values = {None: np.asarray(on_piece, float)}
        else:
            values = {key: pick(value, positions) for key, value in group.values.items()}
        columns = {key: spread(value, len(few)).tolist() for key, value in values.items()}
        for k, person in enumerate(people):
            traced = {key: column[k] for key, column in columns.items()}
            plain = self.calls.outcome(person)
            if not agree(traced, plain) and not self._is_excused(
                end, at_times, person, traced, plain
            ):
                raise TraceRefuted("Its trace gives another result than a plain call does.")

    def _is_excused(
        self,
        end: Result,
        batch: Batch,
        person: PlainPerson,
        traced: Values,
        plain: Values | GemspyError,
    ) -> bool:
        """Whether a difference is one of those that the manual promises."""
        if isinstance(plain, GemspyError) and _goes_on_in_numpy(traced, plain):
            return True
        for by_rule, by_python in end.tie_rules:
            if np.any(pick(batch.value(by_rule) != batch.value(by_python), person.position)):
                return True
        if not end.computes_with_truths:
            return False
        numpy_like = self._numpy_calls.person(person.batch, person.position, person.time)
        return agree(traced, self._numpy_calls.outcome(numpy_like))


def _goes_on_in_numpy(traced: Values, error: GemspyError) -> bool:
    """Whether Python raised where NumPy, like R, goes on with infinity or NaN."""
    if isinstance(error.__cause__, ArithmeticError):
        return True
    return any(isinstance(value, float) and not np.isfinite(value) for value in traced.values())
