"""The part Learn: predict, move a slider, and see why."""

from dataclasses import dataclass, field, replace
from functools import partial

from gemspy._app.fields import Button, Group, Member, Number, Pick, pick, setter
from gemspy._app.learn.lesson import Lesson, Results, Values
from gemspy._app.learn.lessons import LESSONS
from gemspy._app.sheet import Sheet

_FIRST_LESSON = next(iter(LESSONS))


@dataclass
class Attempt:
    """How far somebody has come in one lesson."""

    #: The place of the chosen option.
    prediction: int | None = None
    #: The sliders that have been moved, by name.
    values: dict[str, float] = field(default_factory=dict)
    explained: bool = False


@dataclass
class Learn:
    """The name of the open lesson, and an attempt at each lesson that has been begun."""

    lesson: str = _FIRST_LESSON
    attempts: dict[str, Attempt] = field(default_factory=dict)


def steps(state: Learn) -> list[Member]:
    """A tab for each lesson."""
    titles = {
        lesson.name: f"{place}. {lesson.title}"
        for place, lesson in enumerate(LESSONS.values(), start=1)
    }
    opened = _open_lesson(state).name
    return [pick("lesson", "Lesson", titles, opened, setter(state, "lesson"), "tabs")]


def form(state: Learn) -> list[Member]:
    """The question; after a prediction, the sliders; and on request, the verdict."""
    lesson = _open_lesson(state)
    attempt = _attempt_at(lesson, state)

    def predict(option: int) -> None:
        state.attempts[lesson.name] = replace(attempt, prediction=option)

    def move(slider: str, value: float) -> None:
        state.attempts[lesson.name] = replace(attempt, values=attempt.values | {slider: value})

    def explain() -> None:
        state.attempts[lesson.name] = replace(attempt, explained=True)

    prediction = Pick(
        key="prediction",
        label="Your prediction",
        options=[(text, partial(predict, place)) for place, text in enumerate(lesson.options)],
        chosen=attempt.prediction,
        look="buttons",
        disabled=attempt.explained,
    )
    asking: list[Member] = [lesson.setting, lesson.question, prediction]
    if attempt.prediction is None:
        return [Group("predict", "Predict", asking, "question")]

    values = _slider_values(lesson, attempt)
    trying: list[Member] = [lesson.task]
    for name, slider in lesson.sliders.items():
        control = Number(
            key=f"try-{name}",
            label=slider.label,
            value=values[name],
            put=partial(move, name),
            span=slider.span,
            least=slider.span.low,
            most=slider.span.high,
            whole=slider.whole,
        )
        trying.append(control)
    if attempt.explained:
        asking.append(_verdict(lesson, attempt))
    else:
        trying.append(Button("why", "See why", explain))
    return [
        Group("predict", "Predict", asking, "question"),
        Group("try", "Try it", trying, "question"),
    ]


def view(state: Learn, sheet: Sheet) -> None:
    """The experiment at the sliders' values, and on request its explanation."""
    lesson = _open_lesson(state)
    attempt = _attempt_at(lesson, state)
    values = _slider_values(lesson, attempt)
    table = sheet.table(lesson.table_title, "result", lesson.experiment(sheet, values))
    if attempt.explained:
        results = sheet.peek(table, Results)
        sheet.note(lesson.explain(results, values), "answer")


def _verdict(lesson: Lesson, attempt: Attempt) -> Group:
    """Whether the prediction was right for the question as it was posed."""
    if attempt.prediction == lesson.answer:
        return Group("verdict", "", [f"You were right. {lesson.reason}"], "verdict right")
    correction = f"Not quite. The answer is “{lesson.options[lesson.answer]}”. {lesson.reason}"
    return Group("verdict", "", [correction], "verdict wrong")


def _open_lesson(state: Learn) -> Lesson:
    """The open lesson, or the first if the work was kept by a release with other lessons."""
    return LESSONS.get(state.lesson, LESSONS[_FIRST_LESSON])


def _attempt_at(lesson: Lesson, state: Learn) -> Attempt:
    """The attempt at a lesson, or a new one if there is none with a prediction that it offers."""
    attempt = state.attempts.get(lesson.name)
    if attempt is None or attempt.prediction not in range(len(lesson.options)):
        return Attempt()
    return attempt


def _slider_values(lesson: Lesson, attempt: Attempt) -> Values:
    """The value of each slider. Kept work may hold one that is out of range, or a count as 5.0."""
    values: dict[str, float] = {}
    for name, slider in lesson.sliders.items():
        value = attempt.values.get(name, slider.start)
        if not slider.span.low <= value <= slider.span.high:
            value = slider.start
        values[name] = round(value) if slider.whole else float(value)
    return values
