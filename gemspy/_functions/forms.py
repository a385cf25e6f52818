"""How a recorded expression changes with time: where it switches, and what it is in between.

Every comparison, rounding and look-up of something that changes with time holds its value over a
piece of time. A `Form` is an expression on the piece that contains the symbol ``inside``: those
steps are read there once, what is left is smooth, and ``switch`` is the end of the piece.
"""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._expressions import operations as steps
from gemspy._expressions.nodes import TIME, Node, Read, Term, apply, topological_order
from gemspy._expressions.operations import Operation, where
from gemspy._expressions.traces import Traces
from gemspy._functions.bounds import MONOTONE, SCALES, Departure
from gemspy._people.subset import Subset

_HUGE = float(np.finfo(float).max)


class Kind(enum.Enum):
    """With ``u = offset + slope * t``, what a form is on a piece."""

    LEVEL = "factor"
    LINE = "u"
    EXPONENTIAL = "factor * exp(u)"
    POWER = "factor * u ** exponent"
    CURVE = "factor * core"


@dataclass(frozen=True, eq=False)
class Form:
    """An expression on one piece of time. All fields but ``core`` hold for the whole piece."""

    kind: Kind
    factor: Term = 1
    #: The part that changes with time.
    core: Term = 1
    offset: Term = 0
    slope: Term = 0
    exponent: Term = 1
    switch: Term = np.inf
    #: Whether it is known to only rise or only fall.
    monotone: Term = True
    #: Its values across a stretch of up to this length show all its bends.
    plain_length: Term = np.inf

    @property
    def term(self) -> Term:
        """Its value."""
        return _times(self.factor, self.core)

    @property
    def safe_length(self) -> Term:
        """No peak can hide in a stretch of up to this length: one steep rise shows at its ends."""
        return _either(self.monotone, np.inf, self.plain_length)

    @property
    def straight(self) -> bool:
        """Whether it is level or a line."""
        return self.kind in (Kind.LEVEL, Kind.LINE)

    @property
    def start(self) -> Term:
        """The offset of one that is straight."""
        return self.factor if self.kind is Kind.LEVEL else self.offset


class Marked:
    """Passes a value on, and adds the switches of other terms to its own."""

    def __init__(self, marks: Sequence[Term]) -> None:
        self.marks = marks

    def __call__(self, value: Value) -> Value:
        """The value."""
        return value


class Unseen(Read):
    """An input that changes with time in ways of which nothing is known."""

    #: Whether a call costs about the same for one of a person's times as for hundreds.
    prefers_many_times = False


def form_of(term: Term, traces: Traces) -> Form:
    """The form of a term."""
    return traces.notes(_Forms, lambda: _Forms(traces)).of(term)


def earliest(*times: Term) -> Term:
    """The least of some terms, of which NaN counts as infinity."""
    least: Term = np.inf
    for time in dict.fromkeys(time for time in times if not _is(time, np.inf)):
        least = time if _is(least, np.inf) else apply(np.fmin, least, time)
    return least


def _is(term: Term, number: float) -> bool:
    return type(term) is not Node and bool(term == number)


def _plus(a: Term, b: Term) -> Term:
    return b if _is(a, 0) else a if _is(b, 0) else apply(np.add, a, b)


def _times(a: Term, b: Term) -> Term:
    if _is(b, 1) and type(b) is int:
        return a
    return b if _is(a, 1) else apply(np.multiply, a, b)


def _over(a: Term, b: Term) -> Term:
    return a if _is(b, 1) else apply(np.divide, a, b)


def _minus(a: Term) -> Term:
    return apply(np.negative, a)


def _either(condition: Term, yes: Term, no: Term) -> Term:
    if type(condition) is not Node:
        return yes if condition else no
    same = yes is no or (type(no) is not Node and _is(yes, no))
    return yes if same else apply(where, condition, yes, no)


def _choice(test: Operation, *, second_on_nan: bool = False) -> Callable[[Term, Term], Term]:
    def chosen(a: Term, b: Term) -> Term:
        second = apply(test, b, a)
        if second_on_nan:
            second = apply(np.logical_or, second, apply(np.isnan, a))
        return apply(where, second, b, a)

    return chosen


def _quotient(a: Term, b: Term) -> Term:
    return apply(np.floor, apply(np.divide, a, b))


def _sign(x: Term) -> Term:
    return apply(np.greater, x, 0) - apply(np.less, x, 0)


def _size(x: Term) -> Term:
    return apply(where, apply(np.less, x, 0), -x, x)


#: Steps in terms of others.
_SPELLED_OUT: dict[Operation, Callable[..., Term]] = {
    steps.larger: _choice(np.greater),
    steps.smaller: _choice(np.less),
    np.fmax: _choice(np.greater, second_on_nan=True),
    np.fmin: _choice(np.less, second_on_nan=True),
    np.absolute: _size,
    np.fabs: _size,
    np.sign: _sign,
    np.signbit: lambda x: apply(np.less, x, 0),
    np.copysign: lambda x, y: apply(where, apply(np.less, y, 0), -1, 1) * apply(np.absolute, x),
    np.heaviside: lambda x, at: apply(where, apply(np.equal, x, 0), at, apply(np.greater, x, 0)),
    np.floor_divide: _quotient,
    np.remainder: lambda a, b: a - b * _quotient(a, b),
    np.fmod: lambda a, b: a - b * apply(np.trunc, apply(np.divide, a, b)),
    np.negative: lambda x: -1 * x,
    np.positive: lambda x: x,
    steps.to_real: lambda x: x,
    steps.to_truth: lambda x: apply(np.not_equal, x, 0),
    np.sqrt: lambda x: apply(np.power, x, 0.5),
    np.square: lambda x: apply(np.power, x, 2),
    np.float_power: lambda x, p: apply(np.power, x, p),
    np.reciprocal: lambda x: 1 / x,
    np.hypot: lambda a, b: apply(np.sqrt, apply(np.square, a) + apply(np.square, b)),
    np.exp2: lambda x: apply(np.exp, x * np.log(2)),
    np.cosh: lambda x: (apply(np.exp, x) + apply(np.exp, -x)) / 2,
    np.tan: lambda x: apply(np.sin, x) / apply(np.cos, x),
    np.radians: lambda x: x * (np.pi / 180),
    np.deg2rad: lambda x: x * (np.pi / 180),
}
#: Roundings, with how far below a whole number they switch.
_ROUNDINGS: dict[Operation, float] = {
    **dict.fromkeys([np.floor, np.ceil, np.trunc, steps.to_whole], 0.0),
    np.rint: 0.5,
}
_EXTREMES: dict[Operation, Operation] = {
    **dict.fromkeys([np.maximum, np.fmax, steps.larger], np.greater),
    **dict.fromkeys([np.minimum, np.fmin, steps.smaller], np.less),
}


class _Forms:
    def __init__(self, traces: Traces) -> None:
        self.traces = traces
        self.known = {traces.time: self.line(0, 1)}
        self.read_inside: dict[Term, Term] = {traces.time: traces.inside}

    def of(self, term: Term) -> Form:
        if type(term) is not Node or term.level < TIME:
            return Form(Kind.LEVEL, term)
        if term not in self.known:
            for node in topological_order([term], TIME, self.known):
                if node not in self.known:
                    self.known[node] = self.derived(node)
        return self.known[term]

    def line(self, offset: Term, slope: Term) -> Form:
        core = _plus(offset, _times(slope, self.traces.time))
        return Form(Kind.LINE, 1, core, offset, slope)

    def inside(self, form: Form) -> Term:
        """The form's value just inside the piece."""
        known, term = self.read_inside, form.term
        for node in topological_order([term], TIME, known):
            known[node] = apply(node.operation, *(known.get(a, a) for a in node.arguments))
        return known.get(term, term)

    def derived(self, node: Node) -> Form:
        operation, given = node.operation, node.arguments
        forms = [self.of(argument) for argument in given]
        if isinstance(operation, Marked):
            marks = (self.of(mark).switch for mark in operation.marks)
            return replace(forms[0], switch=earliest(forms[0].switch, *marks))
        if isinstance(operation, Read) and operation.function is Subset.clock:
            return self.line(self.traces.read(Subset.clock_offset, *operation.settings), 1)
        if isinstance(operation, Read):
            return Form(Kind.CURVE, core=node, monotone=False)
        if operation is where:
            return self.selected(self.of(apply(steps.to_truth, given[0])), *forms[1:])
        if operation in _EXTREMES and (capped := _capped(operation, given)) is not None:
            return self.of(capped)
        if all(form.kind is Kind.LEVEL for form in forms):
            form = Form(Kind.LEVEL, apply(operation, *(form.factor for form in forms)))
        elif operation in _SPELLED_OUT:
            return self.of(_SPELLED_OUT[operation](*given))
        elif operation in steps.LOGICAL:
            return self.of(apply(operation, *(apply(steps.to_truth, one) for one in given)))
        elif operation in (np.maximum, np.minimum):
            return self.extreme(operation, given, forms)
        else:
            form = self.switching(operation, forms) or self.smooth(operation, forms)
        return replace(form, switch=earliest(form.switch, *(one.switch for one in forms)))

    def selected(self, condition: Form, yes: Form, no: Form) -> Form:
        def either(a: Term, b: Term) -> Term:
            return _either(condition.factor, a, b)

        if yes.kind is no.kind is Kind.LEVEL:
            form = Form(Kind.LEVEL, either(yes.factor, no.factor))
        elif yes.straight and no.straight:
            form = self.line(either(yes.start, no.start), either(yes.slope, no.slope))
        elif yes.core is no.core:
            form = replace(yes, factor=either(yes.factor, no.factor))
        elif {yes.kind, no.kind} <= {Kind.LEVEL, Kind.EXPONENTIAL}:
            line = self.line(either(yes.offset, no.offset), either(yes.slope, no.slope))
            form = self.exponential(either(yes.factor, no.factor), line)
        else:
            form = Form(
                Kind.CURVE,
                core=either(yes.term, no.term),
                monotone=either(yes.monotone, no.monotone),
                plain_length=either(yes.plain_length, no.plain_length),
            )
        return replace(form, switch=earliest(condition.switch, either(yes.switch, no.switch)))

    def extreme(self, operation: Operation, given: Sequence[Term], forms: list[Form]) -> Form:
        """NumPy's maximum or minimum, which passes a NaN on."""
        a, b = given
        second = apply(_EXTREMES[operation], b, a)
        if forms[1].straight:
            second = apply(np.logical_or, second, apply(np.isnan, b))
            return self.of(apply(where, second, b, a))
        if forms[0].straight:
            return self.of(apply(operation, b, a))
        return replace(self.curve(operation, forms), switch=self.of(second).switch)

    def switching(self, operation: Operation, forms: list[Form]) -> Form | None:
        """A step whose value holds while its argument stays between two limits."""
        if operation in steps.COMPARISONS:
            switch = earliest(*(form.switch for form in forms))
            return self.compared(operation, replace(self.smooth(np.subtract, forms), switch=switch))
        tested = operation in (np.isnan, np.isinf, np.isfinite)
        if not (tested or operation in _ROUNDINGS or isinstance(operation, steps.SearchSorted)):
            return None
        (form,) = forms
        now = self.inside(form)
        value = apply(operation, now)
        if tested:
            switch = np.inf if form.straight else self.departure(form, -_HUGE, _HUGE)
            return Form(Kind.LEVEL, value, switch=switch)
        if isinstance(operation, steps.SearchSorted):
            edges = steps.TableLookup(np.concatenate([[-np.inf], operation.edges, [np.inf]]))
            low, high = apply(edges, value), apply(edges, value + 1)
        else:
            shift = _ROUNDINGS[operation]
            low = _plus(apply(np.floor, _plus(now, shift)), -shift)
            high = low + 1
            if operation is not np.floor:
                # ceil(50) holds at 50 alone, so that piece ends as soon as the value moves.
                holds_inside = apply(np.equal, value, apply(operation, low + 0.5))
                high = _either(holds_inside, high, low)
        return Form(Kind.LEVEL, value, switch=self.departure(form, low, high))

    def compared(self, operation: Operation, gap: Form) -> Form:
        if not gap.straight:
            now = self.inside(gap)
            low = apply(where, apply(np.less, now, 0), -np.inf, 0.0)
            high = apply(where, apply(np.greater, now, 0), np.inf, 0.0)
            return Form(Kind.LEVEL, apply(operation, now, 0), switch=self.departure(gap, low, high))
        # The side comes from the root itself, so that rounding cannot set the two at odds.
        root = _minus(_over(gap.offset, gap.slope))
        ahead = apply(np.less, self.traces.inside, root)
        before, after = (
            apply(operation, _either(apply(np.isfinite, root), sign, gap.offset), 0)
            for sign in (_minus(gap.slope), gap.slope)
        )
        switch = _either(ahead, root, np.inf)
        return Form(Kind.LEVEL, _either(ahead, before, after), switch=switch)

    def departure(self, form: Form, low: Term, high: Term) -> Term:
        """When a form first leaves the limits that it is between."""
        inside = self.traces.inside
        if not form.straight:
            end = earliest(self.traces.end, form.switch)
            return apply(Departure(form.term, self.traces.time), inside, end, low, high)
        limit = _either(apply(np.less, form.slope, 0), low, high)
        time = _over(apply(np.subtract, limit, form.offset), form.slope)
        # Far from 0, a line needs this long to change by one digit.
        least = 4e-16 * apply(np.absolute, _over(form.offset, form.slope))
        time = apply(np.maximum, time, _plus(inside, least))
        return _either(apply(np.equal, form.slope, 0), np.inf, time)

    def smooth(self, operation: Operation, forms: list[Form]) -> Form:
        a, b = forms[0], forms[-1]
        if operation in (np.add, np.subtract) and a.straight and b.straight:
            start, slope = (x if operation is np.add else _minus(x) for x in (b.start, b.slope))
            return self.line(_plus(a.start, start), _plus(a.slope, slope))
        if operation in (np.add, np.subtract) and a.core is b.core:
            return replace(a, factor=apply(operation, a.factor, b.factor))
        if operation is np.multiply:
            return self.product(a, b)
        if operation is np.divide:
            return self.quotient(a, b)
        if operation is steps.times_hazard_ratio:
            if a.kind is Kind.LEVEL and b.kind is not Kind.LINE:
                return replace(b, factor=apply(operation, a.factor, b.factor))
            if a.kind is Kind.EXPONENTIAL and b.kind in (Kind.LEVEL, Kind.EXPONENTIAL):
                return replace(self.product(a, b), factor=apply(operation, a.factor, b.factor))
        if operation is np.exp and a.straight:
            return self.exponential(1, a)
        if operation is np.power and a.straight and b.kind is Kind.LEVEL:
            return self.power(1, a, b.factor)
        if operation is np.power and b.straight and type(a.term) is not Node and a.term > 0:
            return self.exponential(1, self.product(Form(Kind.LEVEL, np.log(a.term)), b))
        return self.curve(operation, forms)

    def exponential(self, factor: Term, line: Form) -> Form:
        core = apply(np.exp, line.core)
        length = _length(np.exp, line)
        return Form(Kind.EXPONENTIAL, factor, core, line.offset, line.slope, plain_length=length)

    def power(self, factor: Term, line: Form, exponent: Term) -> Form:
        core, polynomial = apply(np.power, line.core, exponent), exponent in (1, 2, 3)
        return Form(
            *(Kind.POWER, factor, core, line.offset, line.slope, exponent),
            monotone=apply(np.greater_equal, _times(line.offset, line.slope), 0),
            plain_length=np.inf if polynomial else 0.0,
        )

    def product(self, a: Form, b: Form) -> Form:
        if b.kind is Kind.LEVEL:
            a, b = b, a
        if a.kind is Kind.LEVEL and b.kind is Kind.LINE:
            offset = 0 if _is(b.offset, 0) else _times(a.factor, b.offset)
            return self.line(offset, _times(a.factor, b.slope))
        factor = _times(a.factor, b.factor)
        if a.kind is Kind.LEVEL:
            return replace(b, factor=factor)
        if a.kind is b.kind is Kind.EXPONENTIAL:
            line = self.line(_plus(a.offset, b.offset), _plus(a.slope, b.slope))
            return self.exponential(factor, line)
        cores = [replace(form, factor=1) for form in (a, b)]
        return replace(self.curve(np.multiply, cores), factor=factor)

    def quotient(self, a: Form, b: Form) -> Form:
        if b.kind is Kind.LEVEL and a.kind is Kind.LINE:
            return self.line(_over(a.offset, b.factor), _over(a.slope, b.factor))
        if b.kind is Kind.LEVEL:
            return replace(a, factor=_over(a.factor, b.factor))
        if b.kind is Kind.EXPONENTIAL:
            line = self.line(_minus(b.offset), _minus(b.slope))
            return self.product(a, self.exponential(_over(1, b.factor), line))
        if a.kind is Kind.LEVEL and b.kind in (Kind.LINE, Kind.POWER):
            line = self.line(b.offset, b.slope)
            return self.power(_over(a.factor, b.factor), line, _minus(b.exponent))
        return self.curve(np.divide, [a, b])

    def curve(self, operation: Operation, forms: list[Form]) -> Form:
        changing = [form for form in forms if form.kind is not Kind.LEVEL]
        first = changing[0]
        monotone = first.monotone if len(changing) == 1 and operation in MONOTONE else False
        length: Term = 0.0
        if operation in (np.add, np.subtract, np.multiply, steps.times_hazard_ratio):
            length = earliest(*(form.plain_length for form in changing))
        elif operation in SCALES and len(changing) == 1 and first.straight:
            length = _length(operation, first)
        core = apply(operation, *(form.term for form in forms))
        return Form(Kind.CURVE, core=core, monotone=monotone, plain_length=length)


def _length(operation: Operation, line: Form) -> Term:
    return apply(np.divide, SCALES[operation], apply(np.absolute, line.slope))


def _capped(operation: Operation, given: Sequence[Term]) -> Term | None:
    """A rounded value with a whole limit, as the rounding of the limited: that stops switching."""
    rounded: Term | None
    for rounded, limit in (given, given[::-1]):
        whole = isinstance(limit, int) or (isinstance(limit, float) and limit.is_integer())
        if whole and type(rounded) is Node and rounded.operation in _EXTREMES:
            rounded = _capped(rounded.operation, rounded.arguments)
        if whole and type(rounded) is Node and rounded.operation in _ROUNDINGS:
            return apply(rounded.operation, apply(operation, rounded.arguments[0], limit))
    return None
