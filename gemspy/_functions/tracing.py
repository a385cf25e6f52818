"""Tracing one path through a user's function, by calling it once on tracers."""

import random
from collections.abc import Callable, Iterable

import numpy as np

from gemspy._basics.checks import GemspyError
from gemspy._expressions.nodes import PERSON, Node, Term, topological_order
from gemspy._functions.callee import Callee, Entries
from gemspy._functions.ends import End, Failure, Result, UntestedGap, Untraceable
from gemspy._functions.failures import line_of
from gemspy._functions.indexing import get_item, set_item
from gemspy._functions.numpy_calls import call_numpy
from gemspy._functions.person import LazyTraits, Style
from gemspy._functions.plain_calls import PlainCalls
from gemspy._functions.recorder import Handlers, Recorder, TraceAborted, Use
from gemspy._functions.traced_person import TracedPerson
from gemspy._functions.ufunc_calls import call_ufunc

HANDLERS = Handlers(ufunc=call_ufunc, function=call_numpy, get_item=get_item, set_item=set_item)

_NAN_TESTS = (np.isnan, np.isfinite, np.fmax, np.fmin)
_CONFIRMING_CALLS = 3
_USES_GENERATOR = "uses a random generator of its own"
_INVERTS_PYTHON_TRUTHS = (
    "It has both `is True` and `~`. It is given Python's truth values, of which ~True is -2: write "
    "`not` to negate one."
)


def trace(function: Callee, traits: LazyTraits, recorder: Recorder, style: Style) -> End | Style:
    """The end of the path that the recorder's witness takes, or else the next style to try."""
    timed = recorder.use is not Use.TIMELESS
    generators = _global_generators()
    outcome = _called(function, TracedPerson(recorder, style, traits), timed)

    def plain_outcome() -> object:
        calls = PlainCalls(function, traits, timed=timed)
        time = float(np.ravel(recorder.witness.value(recorder.traces.time))[0])
        return calls.outcome(calls.person(recorder.witness, 0, time))

    # A library may draw on the function's behalf, as pandas does in Series.sample.
    if _global_generators() != generators and _always_draws(plain_outcome):
        recorder.uses_generator = True
        recorder.aborted = _USES_GENERATOR
    if outcome is None or recorder.aborted is not None:
        return _untraceable(function, traits, recorder, f"It {recorder.aborted}.")
    if not isinstance(outcome, Exception):
        return _result(recorder, outcome)
    next_style = style.with_more_arrays(timed and function.reads_time)
    if next_style is not None and not isinstance(outcome, GemspyError):
        return next_style
    if isinstance(plain_outcome(), GemspyError):
        return Failure(_personal_inputs(topological_order(recorder.decisions), recorder.decisions))
    reason = f"It fails when it is traced ({type(outcome).__name__}{line_of(outcome)})."
    return _untraceable(function, traits, recorder, reason)


def plain_route(
    function: Callee, traits: LazyTraits, use: Use, reason: str, *, adds_truths: bool = False
) -> Untraceable:
    """The end for people who get plain calls although the user did not ask for that.

    They get Python's own values. The exception is code for arrays, in which ``~`` must negate a
    truth value and ``+`` must count, as they do when it is traced.
    """
    code = traits()
    tests_type = code.tests_for_true or code.tests_type
    numpy_like = (code.inverts and not code.tests_for_true) or (adds_truths and not tests_type)
    calls = PlainCalls(function, traits, timed=use is not Use.TIMELESS, numpy_like=numpy_like)
    warnings = {_INVERTS_PYTHON_TRUTHS} if code.inverts and code.tests_for_true else set()
    return Untraceable(reason, calls, warnings)


def _called(function: Callee, person: TracedPerson, timed: bool) -> Entries | Exception | None:
    """What a call on tracers returns or raises; None if the trace was aborted."""
    recorder = person.recorder
    try:
        entries = function.call(person, timed)
        for key, term in entries.items():
            function.checked(key, recorder.witness.value(term), recorder.witness)
    except TraceAborted:
        return None
    except Exception as error:
        return error
    finally:
        recorder.active = False
    return entries


def _always_draws(call: Callable[[], object]) -> bool:
    """Whether each of a few calls moves a global generator. Once, another thread may have."""
    for _ in range(_CONFIRMING_CALLS):
        generators = _global_generators()
        call()
        if _global_generators() == generators:
            return False
    return True


def _global_generators() -> object:
    """The states of NumPy's and Python's global random generators, which are only read."""
    state = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    return [np.asarray(value).tolist() for value in state.values()], random.getstate()


def _untraceable(
    function: Callee, traits: LazyTraits, recorder: Recorder, reason: str
) -> Untraceable:
    end = plain_route(function, traits, recorder.use, reason, adds_truths=recorder.adds_truths)
    end.warnings |= recorder.warnings
    end.uses_generator = recorder.uses_generator
    return end


def _result(recorder: Recorder, entries: Entries) -> Result | UntestedGap:
    roots = [*recorder.decisions, *entries.values()]
    nodes = topological_order(roots)
    if recorder.gaps:
        tested = topological_order(node for node in nodes if _tests_for_nan(node))
        for node in nodes:
            if node in recorder.gaps and node not in tested:
                return UntestedGap(recorder.gaps[node])
    return Result(
        entries=entries,
        inputs=_personal_inputs(nodes, roots),
        tie_rules=recorder.tie_rules,
        computes_with_truths=recorder.adds_truths or recorder.inverts,
        warnings=recorder.warnings,
    )


def _tests_for_nan(node: Node) -> bool:
    if node.operation in (np.equal, np.not_equal):
        return node.arguments[0] is node.arguments[1]
    return node.operation in _NAN_TESTS


def _personal_inputs(nodes: list[Node], roots: Iterable[Term]) -> list[Node]:
    """The nodes by which people differ: what is read, and the factors that are computed from it.

    The factors are the largest expressions that do not change with time.
    """
    reads = [node for node in nodes if node.level == PERSON and not node.arguments]
    timed = [node for node in nodes if node.level != PERSON]
    parts = [*roots, *(argument for node in timed for argument in node.arguments)]
    factors = [term for term in parts if type(term) is Node and term.level == PERSON]
    return list(dict.fromkeys([*reads, *factors]))
