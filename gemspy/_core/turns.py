"""Functions that pause to ask for something, so that their questions are answered together.

Each has a thread as its stack, but only one runs at a time.
"""

import contextvars
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

Answerer = Callable[[Sequence[Any]], Sequence[Any]]


class _Abandoned(BaseException):
    """Ends a function whose answer will not come."""


class _Turn(threading.Thread):
    def __init__(self, function: Callable[[], Any], answerer: Answerer) -> None:
        super().__init__(name="gemspy report", daemon=True)
        self.function, self.answerer, self.context = function, answerer, contextvars.copy_context()
        self.answers, self.messages = SimpleQueue[Any](), SimpleQueue[tuple[str, Any]]()
        self.abandoned = False

    def run(self) -> None:
        try:
            self.messages.put(("result", self.context.run(self.function)))
        except BaseException as error:
            self.messages.put(("error", error))


def ask(question: Any, answerer: Answerer) -> Any:
    """The answer: together with the others' within `in_turns`, and otherwise at once."""
    turn = threading.current_thread()
    if not (isinstance(turn, _Turn) and turn.answerer == answerer):
        return answerer([question])[0]
    turn.messages.put(("question", question))
    answer = None if turn.abandoned else turn.answers.get()
    if turn.abandoned:
        raise _Abandoned
    return answer


def in_turns(functions: Sequence[Callable[[], Any]], answerer: Answerer) -> list[Any]:
    """The results of functions that may `ask`, each of which is called once."""
    turns = [_Turn(function, answerer) for function in functions]
    results: dict[_Turn, Any] = {}
    answers = dict.fromkeys(turns)
    try:
        while answers:
            questions: dict[_Turn, Any] = {}
            for turn, answer in answers.items():
                turn.start() if turn.ident is None else turn.answers.put(answer)
                kind, value = turn.messages.get()
                if kind == "error":
                    raise value
                (questions if kind == "question" else results)[turn] = value
            answers = dict(zip(questions, answerer(list(questions.values())), strict=True))
    finally:
        for turn in turns:
            turn.abandoned = True
            turn.answers.put(None)
    return [results[turn] for turn in turns]
