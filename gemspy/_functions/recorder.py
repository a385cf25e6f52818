"""One call of a function on tracers: the decisions that it takes, for one real person."""

import enum
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._basics.times import SAME_TIME, snapped_to
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import TIME, Node, Term, apply, level_of
from gemspy._expressions.traces import Traces
from gemspy._functions.batch import Batch
from gemspy._functions.forms import Kind, form_of

#: Whatever a user's code hands to an operator or function that we intercept, or gets back from one.
#: It may be anything, and is passed on for Python or NumPy to accept or refuse.
Intercepted: TypeAlias = Any

_ROUNDINGS = (np.floor, np.ceil, np.trunc, steps.to_whole)
_DIVISIONS = (np.floor_divide, np.remainder)
#: The steps whose result can turn on the last digit of a time.
_JUMPING = {*steps.COMPARISONS, *_ROUNDINGS, *_DIVISIONS}
#: A call that takes more steps than this is not worth recording.
_MOST_STEPS = 50_000

MIXES_PEOPLE = (
    "It takes a sum, mean, maximum or the like of a single value, which on a column mixes people "
    "up. A function sees one person at one time: if it is meant to use the whole cohort, as in "
    "centring on a mean, the results are wrong, so compute that figure beforehand."
)
DROPS_FRACTION = (
    "It assigns to an array of whole numbers, which drops any fraction. Make the array with 0.0 in "
    "place of 0."
)


class Use(enum.Enum):
    """How a function is read in time."""

    #: Without a time, as for an argument of a law.
    TIMELESS = enum.auto()
    #: When something happens. Its comparisons and roundings then follow the rule for equal times.
    MOMENT = enum.auto()
    #: At any time, which is not rounded.
    CURVE = enum.auto()
    #: For integration, over each piece of time on which it is smooth.
    PIECES = enum.auto()


class TraceAborted(BaseException):
    """The function did something that cannot be recorded. Its own handlers must not catch this."""


class Handlers(NamedTuple):
    """The code that traces what is done to arrays.

    It makes tracers, and tracers call it, so they find it here and do not import it.
    """

    ufunc: Callable[..., Intercepted]
    function: Callable[..., Intercepted]
    get_item: Callable[..., Intercepted]
    set_item: Callable[..., None]


class Recorder:
    """Follows a call for one real person, the *witness*, whose values decide each branch.

    Parameters
    ----------
    witness
        The person at one time, or with ``piece`` at a time just inside it.
    piece
        Where the function is being integrated, the same person on their piece of time.
    """

    def __init__(
        self, traces: Traces, witness: Batch, piece: Batch | None, use: Use, handlers: Handlers
    ) -> None:
        self.traces = traces
        self.handlers = handlers
        self.witness = witness
        self.piece = piece
        self.use = use
        #: Each condition that the path rests on, with its value.
        self.decisions: dict[Node, Hashable] = {}
        #: What could not be recorded, if anything.
        self.aborted: str | None = None
        self.warnings: set[str] = set()
        #: The baseline columns that were read although the witness has a gap in them.
        self.gaps: dict[Node, Hashable] = {}
        #: Steps that follow the rule for equal times, each beside the step as Python takes it.
        self.tie_rules: list[tuple[Term, Term]] = []
        #: Whether it drew from a random generator other than ``rng``.
        self.uses_generator = False
        #: Whether it used ``+`` or ``~`` on truth values, where NumPy and Python differ.
        self.adds_truths = False
        self.inverts = False
        #: Whether the code catches errors, and so may count on Python raising one.
        self.catches = False
        #: Whether the call is still going on. A tracer may outlive it, in an error for example.
        self.active = True
        self.steps = 0

    def sample(self, term: Term) -> Array:
        """The witness's value of a term, as an array of one."""
        return np.asarray(self.witness.value(term)).ravel()

    def step(self, operation: steps.Operation, *arguments: Term) -> Term:
        """Record a step, and take it for the witness, so that an error comes at its own line."""
        self.steps += 1
        if self.steps > _MOST_STEPS:
            self.abort(f"takes more than {_MOST_STEPS:,} steps")
        if operation is np.add and all(self.sample(a).dtype.kind == "b" for a in arguments):
            self.adds_truths = True
        self.inverts |= operation is np.invert
        term = apply(operation, *arguments)
        self.witness.value(term)
        jumps = operation in _JUMPING or isinstance(operation, steps.SearchSorted)
        if jumps and self._is_on_a_time(term, arguments) and self._are_numbers(arguments):
            by_rule = _by_rule_for_equal_times(operation, arguments, term)
            self.tie_rules.append((by_rule, term))
            return by_rule
        return term

    def _is_on_a_time(self, term: Term, arguments: tuple[Term, ...]) -> bool:
        """Whether a step acts on the time of something that happens, or on one in the history."""
        if type(term) is not Node or term.level == TIME:
            return self.use is Use.MOMENT and level_of(term) == TIME
        # Nothing is near 0 by the rule, and scripts compare the history with 0 all the time.
        if not term.from_history:
            return False
        return not any(type(one) is not Node and one == 0 for one in arguments)

    def _are_numbers(self, terms: tuple[Term, ...]) -> bool:
        return all(self.sample(term).dtype.kind in "fi" for term in terms)

    def decide(self, term: Term) -> Hashable:
        """The witness's value of a term. People with another value take another path."""
        if type(term) is not Node:
            return term
        value = steps.key_of(self.sample(term))
        if self.piece is not None and term.level == TIME:
            value = steps.key_of(self.piece.value(form_of(term, self.traces).term))
        return self.decisions.setdefault(term, value) if self.active else value

    def holds(self, term: Term) -> bool:
        """Decide on a term's truth."""
        if type(term) is Node and term.operation not in steps.COMPARISONS:
            term = apply(steps.to_truth, term)
        return bool(self.decide(term))

    def runs_with_time(self, term: Term) -> bool:
        """Whether a term has another value at every time of an integration."""
        timed = self.piece is not None and level_of(term) == TIME
        return timed and form_of(term, self.traces).kind is not Kind.LEVEL

    def value_of(self, term: Term, use: str, *, any_number: bool = False) -> Intercepted:
        """The plain value of a term, with a path for each value.

        The trace is aborted if the value runs with time, or if it has a fraction, since nearly
        everybody would then need a path. ``any_number`` allows a fraction, as in a dict's key.
        """
        if self.active and type(term) is Node:
            if self.runs_with_time(term):
                self.abort(use)
            if not any_number and self.sample(term).dtype.kind == "f":
                rounded = term.operation in (np.floor, np.ceil, np.rint, np.trunc)
                if not rounded and not self.holds(apply(np.equal, term, apply(np.floor, term))):
                    self.abort(use)
        return self.decide(term)

    def abort(self, use: str) -> NoReturn:
        """Give up the trace. ``use`` says what the function did, and follows the word "It"."""
        self.aborted = self.aborted or use
        raise TraceAborted


def _by_rule_for_equal_times(
    operation: steps.Operation, given: tuple[Term, ...], plainly: Term
) -> Term:
    """A step on a time, for which what differs by rounding alone is equal: 0.3 / 0.1 is 3."""
    if operation in steps.COMPARISONS:
        return apply(operation, apply(snapped_to, *given), given[1])
    if operation in _ROUNDINGS:
        return apply(operation, _snapped_to_whole(given[0]))
    if operation in _DIVISIONS:
        ratio = _snapped_to_whole(apply(np.divide, *given))
        exact = ratio if operation is np.floor_divide else 0
        return apply(_unless_whole, plainly, ratio, exact)
    if isinstance(operation, steps.SearchSorted):
        nudge = 1 + SAME_TIME if operation.side == "right" else 1 - SAME_TIME
        return apply(operation, given[0] * nudge)
    return plainly


def _snapped_to_whole(term: Term) -> Term:
    """The nearest whole number if a term differs from it by rounding alone, else the term."""
    return apply(snapped_to, term, apply(np.rint, term))


def _unless_whole(value: Value, ratio: Value, otherwise: Value) -> Value:
    """The value of ``//`` or ``%`` on floats, or ``otherwise`` where the division is exact."""
    if np.asarray(value).dtype.kind != "f":
        return value
    return np.where(ratio == np.rint(ratio), otherwise, value)
