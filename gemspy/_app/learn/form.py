"""The part Learn: predict, move a slider, and see why."""

from dataclasses import dataclass, field
from functools import partial

from gemspy._app.fields import Button, Group, Member, Number, Pick, pick, setter
from gemspy._app.learn.lessons import LESSONS
from gemspy._app.sheet import Sheet


@dataclass
class Attempt:
    """How far somebody has come in one lesson."""

    prediction: int | None = None
    values: dict[str, float] = field(default_factory=dict)
    explained: bool = False


@dataclass
class Learn:
    """The open lesson, by its place, and an attempt at each."""

    lesson: int = 0
    attempts: list[Attempt] = field(default_factory=lambda: [Attempt() for _ in LESSONS])


def steps(state: Learn) -> list[Member]:
    """The tabs."""
    titles = {number: f"{number + 1}. {lesson.title}" for number, lesson in enumerate(LESSONS)}
    return [pick("lesson", "Lesson", titles, state.lesson, setter(state, "lesson"), "tabs")]


def form(state: Learn) -> list[Member]:
    """The question; after a prediction, the sliders; and on request, the reason."""
    lesson, attempt = LESSONS[state.lesson], state.attempts[state.lesson]
    predict = setter(attempt, "prediction")
    options = [(text, partial(predict, number)) for number, text in enumerate(lesson.options)]
    choice = Pick("prediction", "Your prediction", options, attempt.prediction, "buttons")
    members: list[Member] = [
        Group("predict", "Predict", [lesson.setting, lesson.question, choice], "question")
    ]
    if attempt.prediction is None:
        return members
    sliders = [
        Number(
            *(f"try-{name}", one.label, attempt.values.get(name, one.value)),
            *(partial(attempt.values.__setitem__, name), one.span),
            least=one.span.low,
            most=one.span.high,
            whole=one.whole,
        )
        for name, one in lesson.sliders.items()
    ]
    why = Button("why", "See why", partial(setter(attempt, "explained"), True))
    return [*members, Group("try", "Try it", [lesson.task, *sliders, why], "question")]


def view(state: Learn, sheet: Sheet) -> None:
    """The experiment at the sliders' values."""
    lesson, attempt = LESSONS[state.lesson], state.attempts[state.lesson]
    if attempt.explained:
        right = attempt.prediction == lesson.answer
        verdict = "You were right." if right else f"Not quite. {lesson.options[lesson.answer]}."
        sheet.note(f"{verdict} {lesson.why}", "answer")
    lesson.run(sheet, {k: attempt.values.get(k, one.value) for k, one in lesson.sliders.items()})
