"""Functions that pause to ask for something, so that their questions are answered together."""

import contextvars
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from greenlet import getcurrent, greenlet

_Question = TypeVar("_Question")
_Answer = TypeVar("_Answer")
_Result = TypeVar("_Result")


class _Asker(greenlet):
    #: What will answer its questions.
    answerer: object


def ask(
    question: _Question, answerer: Callable[[Sequence[_Question]], Sequence[_Answer]]
) -> _Answer:
    """The answer: together with the others' within `run_together`, and otherwise at once."""
    asker = getcurrent()
    if isinstance(asker, _Asker) and asker.answerer == answerer and asker.parent is not None:
        return cast("_Answer", asker.parent.switch(question))
    return answerer([question])[0]


def run_together(
    functions: Sequence[Callable[[], _Result]],
    answerer: Callable[[Sequence[_Question]], Sequence[_Answer]],
) -> list[_Result]:
    """The results of functions that may `ask`, each of which is called once."""
    askers = [_Asker(function) for function in functions]
    for asker in askers:
        asker.answerer, asker.gr_context = answerer, contextvars.copy_context()
    try:
        # What each last handed over: a question, or once it has ended its result.
        given = {asker: asker.switch() for asker in askers}
        while waiting := [asker for asker in askers if not asker.dead]:
            answers = answerer([given[asker] for asker in waiting])
            for asker, answer in zip(waiting, answers, strict=True):
                given[asker] = asker.switch(answer)
    finally:
        for asker in askers:
            asker.throw()
    return list(given.values())
