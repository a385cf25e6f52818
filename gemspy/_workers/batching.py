"""Running functions as coroutines, so that their costly requests are answered in batches.

A function calls `ask` as if it were an ordinary call. Under `run_batched` that pauses it, until
every function has asked or returned, and one call then answers all their questions. The functions
are greenlets, so they need not be written as generators and all run in one thread.
"""

import contextvars
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from greenlet import getcurrent, greenlet

_Question = TypeVar("_Question")
_Answer = TypeVar("_Answer")
_Result = TypeVar("_Result")


class _Coroutine(greenlet):
    """A function that `run_batched` runs, and that `ask` can pause."""

    #: The function that answers its batches. Questions for any other are answered at once.
    answer_all: object


def ask(
    question: _Question, answer_all: Callable[[Sequence[_Question]], Sequence[_Answer]]
) -> _Answer:
    """The answer of `answer_all` to one question: in a batch under `run_batched`, else at once."""
    current = getcurrent()
    is_batched = isinstance(current, _Coroutine) and current.answer_all == answer_all
    if is_batched and current.parent is not None:
        return cast("_Answer", current.parent.switch(question))
    return answer_all([question])[0]


def run_batched(
    functions: Sequence[Callable[[], _Result]],
    answer_all: Callable[[Sequence[_Question]], Sequence[_Answer]],
) -> list[_Result]:
    """Call each function once and return the results, batching what they `ask` of `answer_all`."""
    coroutines = [_Coroutine(function) for function in functions]
    for coroutine in coroutines:
        coroutine.answer_all = answer_all
        coroutine.gr_context = contextvars.copy_context()
    try:
        # What each last handed over: a question or, once it has ended, its result.
        outputs = {coroutine: coroutine.switch() for coroutine in coroutines}
        while paused := [coroutine for coroutine in coroutines if not coroutine.dead]:
            answers = answer_all([outputs[coroutine] for coroutine in paused])
            for coroutine, answer in zip(paused, answers, strict=True):
                outputs[coroutine] = coroutine.switch(answer)
    finally:
        for coroutine in coroutines:
            coroutine.throw()  # After an error, this unwinds those that are still paused.
    return list(outputs.values())
