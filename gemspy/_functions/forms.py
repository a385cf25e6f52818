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
from gemspy._functions.bounds import MONOTONE, SCALES
from gemspy._functions.departure import Departure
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


# Arithmetic on terms, which leaves out the steps that change nothing.


def _is(term: Term, number: float) -> bool:
    """Whether a term is a constant with this value."""
    return type(term) is not Node and bool(term == number)


def _plus(a: Term, b: Term) -> Term:
    if _is(a, 0):
        return b
    return a if _is(b, 0) else apply(np.add, a, b)


def _times(a: Term, b: Term) -> Term:
    if _is(b, 1) and type(b) is int:
        return a
    return b if _is(a, 1) else apply(np.multiply, a, b)


def _over(a: Term, b: Term) -> Term:
    return a if _is(b, 1) else apply(np.divide, a, b)


def _minus(a: Term) -> Term:
    return apply(np.negative, a)


def _either(condition: Term, yes: Term, no: Term) -> Term:
    """``yes if condition else no``, for each person."""
    if type(condition) is not Node:
        return yes if condition else no
    same = yes is no or (type(no) is not Node and _is(yes, no))
    return yes if same else apply(where, condition, yes, no)


def _extreme_as_choice(
    test: Operation, *, second_on_nan: bool = False
) -> Callable[[Term, Term], Term]:
    """A maximum or minimum, as a choice of the second value if it passes a test with the first."""

    def chosen(a: Term, b: Term) -> Term:
        second = apply(test, b, a)
        if second_on_nan:
            second = apply(np.logical_or, second, apply(np.isnan, a))
        return apply(where, second, b, a)

    return chosen


def _floor_of_ratio(a: Term, b: Term) -> Term:
    return apply(np.floor, apply(np.divide, a, b))


def _sign(x: Term) -> Term:
    return apply(np.greater, x, 0) - apply(np.less, x, 0)


def _absolute(x: Term) -> Term:
    return apply(where, apply(np.less, x, 0), -x, x)


#: Steps in terms of simpler ones, which show where they switch.
_SPELLED_OUT: dict[Operation, Callable[..., Term]] = {
    steps.larger: _extreme_as_choice(np.greater),
    steps.smaller: _extreme_as_choice(np.less),
    np.fmax: _extreme_as_choice(np.greater, second_on_nan=True),
    np.fmin: _extreme_as_choice(np.less, second_on_nan=True),
    np.absolute: _absolute,
    np.fabs: _absolute,
    np.sign: _sign,
    np.signbit: lambda x: apply(np.less, x, 0),
    np.copysign: lambda x, y: apply(where, apply(np.less, y, 0), -1, 1) * apply(np.absolute, x),
    np.heaviside: lambda x, at: apply(where, apply(np.equal, x, 0), at, apply(np.greater, x, 0)),
    np.floor_divide: _floor_of_ratio,
    np.remainder: lambda a, b: a - b * _floor_of_ratio(a, b),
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
#: Maxima and minima, with the comparison that the chosen value passes.
_EXTREMES: dict[Operation, Operation] = {
    **dict.fromkeys([np.maximum, np.fmax, steps.larger], np.greater),
    **dict.fromkeys([np.minimum, np.fmin, steps.smaller], np.less),
}


class _Forms:
    """Derives the form of each node from those of its arguments, and keeps it."""

    def __init__(self, traces: Traces) -> None:
        self.traces = traces
        self.known = {traces.time: self.line(0, 1)}
        #: For each term, the same term with ``inside`` in place of the time.
        self.read_inside: dict[Term, Term] = {traces.time: traces.inside}

    def of(self, term: Term) -> Form:
        """The form of a term."""
        if type(term) is not Node or term.level < TIME:
            return Form(Kind.LEVEL, term)
        if term not in self.known:
            for node in topological_order([term], TIME, self.known):
                if node not in self.known:
                    self.known[node] = self.derived(node)
        return self.known[term]

    def line(self, offset: Term, slope: Term) -> Form:
        """``offset + slope * t``."""
        core = _plus(offset, _times(slope, self.traces.time))
        return Form(Kind.LINE, core=core, offset=offset, slope=slope)

    def inside(self, form: Form) -> Term:
        """The form's value just inside the piece."""
        known = self.read_inside
        term = form.term
        for node in topological_order([term], TIME, known):
            known[node] = apply(node.operation, *(known.get(a, a) for a in node.arguments))
        return known.get(term, term)

    def derived(self, node: Node) -> Form:
        """The form of a node that changes with time."""
        operation = node.operation
        given = node.arguments
        forms = [self.of(argument) for argument in given]
        if isinstance(operation, Marked):
            marks = (self.of(mark).switch for mark in operation.marks)
            return replace(forms[0], switch=earliest(forms[0].switch, *marks))
        if isinstance(operation, Read):
            return self.of_input(node, operation)
        if operation is where:
            return self.selected(self.of(apply(steps.to_truth, given[0])), *forms[1:])
        if operation in _EXTREMES and (capped := _capped(operation, given)) is not None:
            return self.of(capped)
        return self.of_step(operation, given, forms)

    def of_input(self, node: Node, read: Read) -> Form:
        """The form of an input. A clock is a line, and of any other nothing is known."""
        if read.function is Subset.clock:
            return self.line(self.traces.read(Subset.clock_offset, *read.settings), 1)
        return Form(Kind.CURVE, core=node, monotone=False)

    def of_step(self, operation: Operation, given: Sequence[Term], forms: list[Form]) -> Form:
        """The form of an operation on some terms, which have these forms."""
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
        """``np.where``, in the simplest kind of form that holds both choices."""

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
        """A step whose value holds while its argument stays between two limits; else None."""
        if operation in steps.COMPARISONS:
            switch = earliest(*(form.switch for form in forms))
            difference = replace(self.smooth(np.subtract, forms), switch=switch)
            return self.compared(operation, difference)
        tests_finiteness = operation in (np.isnan, np.isinf, np.isfinite)
        is_stepwise = operation in _ROUNDINGS or isinstance(operation, steps.SearchSorted)
        if not (tests_finiteness or is_stepwise):
            return None
        (form,) = forms
        now = self.inside(form)
        value = apply(operation, now)
        if tests_finiteness:
            switch = np.inf if form.straight else self.departure(form, -_HUGE, _HUGE)
            return Form(Kind.LEVEL, value, switch=switch)
        if isinstance(operation, steps.SearchSorted):
            edges = steps.TableLookup(np.concatenate([[-np.inf], operation.edges, [np.inf]]))
            low = apply(edges, value)
            high = apply(edges, value + 1)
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
        """A comparison with 0 of ``gap``, the difference of the two sides."""
        if not gap.straight:
            now = self.inside(gap)
            low = apply(where, apply(np.less, now, 0), -np.inf, 0.0)
            high = apply(where, apply(np.greater, now, 0), np.inf, 0.0)
            return Form(Kind.LEVEL, apply(operation, now, 0), switch=self.departure(gap, low, high))
        # The side comes from the root itself, so that rounding cannot set the two at odds.
        root = _minus(_over(gap.offset, gap.slope))
        ahead = apply(np.less, self.traces.inside, root)
        has_root = apply(np.isfinite, root)
        before = apply(operation, _either(has_root, _minus(gap.slope), gap.offset), 0)
        after = apply(operation, _either(has_root, gap.slope, gap.offset), 0)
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
        """A step that does not switch, in a closed form if it has one."""
        a = forms[0]
        b = forms[-1]
        closed_form = None
        if operation in (np.add, np.subtract):
            closed_form = self.sum_or_difference(operation, a, b)
        elif operation is np.multiply:
            closed_form = self.product(a, b)
        elif operation is np.divide:
            closed_form = self.quotient(a, b)
        elif operation is steps.times_hazard_ratio:
            closed_form = self.times_hazard_ratio(a, b)
        elif operation is np.exp and a.straight:
            closed_form = self.exponential(1, a)
        elif operation is np.power:
            closed_form = self.raised(a, b)
        return closed_form or self.curve(operation, forms)

    def sum_or_difference(self, operation: Operation, a: Form, b: Form) -> Form | None:
        """``a + b`` or ``a - b``, if both are straight or they have the same core."""
        if a.straight and b.straight:
            start = b.start if operation is np.add else _minus(b.start)
            slope = b.slope if operation is np.add else _minus(b.slope)
            return self.line(_plus(a.start, start), _plus(a.slope, slope))
        if a.core is b.core:
            return replace(a, factor=apply(operation, a.factor, b.factor))
        return None

    def times_hazard_ratio(self, ratio: Form, rate: Form) -> Form | None:
        """A hazard times a hazard ratio, if the ratio's sign is that of its factor."""
        if ratio.kind is Kind.LEVEL and rate.kind is not Kind.LINE:
            product = rate
        elif ratio.kind is Kind.EXPONENTIAL and rate.kind in (Kind.LEVEL, Kind.EXPONENTIAL):
            product = self.product(ratio, rate)
        else:
            return None
        return replace(product, factor=apply(steps.times_hazard_ratio, ratio.factor, rate.factor))

    def raised(self, base: Form, exponent: Form) -> Form | None:
        """``base ** exponent``, if it is a power of a line, or a positive constant to a line."""
        if base.straight and exponent.kind is Kind.LEVEL:
            return self.power(1, base, exponent.factor)
        if exponent.straight and type(base.term) is not Node and base.term > 0:
            log_base = Form(Kind.LEVEL, np.log(base.term))
            return self.exponential(1, self.product(log_base, exponent))
        return None

    def exponential(self, factor: Term, line: Form) -> Form:
        """``factor * exp(line)``."""
        return Form(
            Kind.EXPONENTIAL,
            factor=factor,
            core=apply(np.exp, line.core),
            offset=line.offset,
            slope=line.slope,
            plain_length=_bending_time(np.exp, line),
        )

    def power(self, factor: Term, line: Form, exponent: Term) -> Form:
        """``factor * line ** exponent``."""
        is_polynomial = exponent in (1, 2, 3)
        return Form(
            Kind.POWER,
            factor=factor,
            core=apply(np.power, line.core, exponent),
            offset=line.offset,
            slope=line.slope,
            exponent=exponent,
            # The line then does not cross 0.
            monotone=apply(np.greater_equal, _times(line.offset, line.slope), 0),
            plain_length=np.inf if is_polynomial else 0.0,
        )

    def product(self, a: Form, b: Form) -> Form:
        """``a * b``."""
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
        """``a / b``."""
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
        """A step of no closed form, with what is known of its shape."""
        changing = [form for form in forms if form.kind is not Kind.LEVEL]
        first = changing[0]
        monotone = first.monotone if len(changing) == 1 and operation in MONOTONE else False
        length: Term = 0.0
        if operation in (np.add, np.subtract, np.multiply, steps.times_hazard_ratio):
            length = earliest(*(form.plain_length for form in changing))
        elif operation in SCALES and len(changing) == 1 and first.straight:
            length = _bending_time(operation, first)
        core = apply(operation, *(form.term for form in forms))
        return Form(Kind.CURVE, core=core, monotone=monotone, plain_length=length)


def _bending_time(operation: Operation, line: Form) -> Term:
    """The time in which a line moves across the scale on which an operation bends."""
    return apply(np.divide, SCALES[operation], apply(np.absolute, line.slope))


def _capped(operation: Operation, given: Sequence[Term]) -> Term | None:
    """``min(floor(x), 90)`` as ``floor(min(x, 90))``, which stops switching at the limit.

    The result is None for any other maximum or minimum.
    """
    rounded: Term | None
    for rounded, limit in (given, given[::-1]):
        is_whole = isinstance(limit, int) or (isinstance(limit, float) and limit.is_integer())
        if not is_whole:
            continue
        if type(rounded) is Node and rounded.operation in _EXTREMES:
            rounded = _capped(rounded.operation, rounded.arguments)
        if type(rounded) is Node and rounded.operation in _ROUNDINGS:
            return apply(rounded.operation, apply(operation, rounded.arguments[0], limit))
    return None
