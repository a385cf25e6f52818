"""The timing laws that the page can edit, each with the sliders of its arguments."""

from typing import NamedTuple

from gemspy._app.fields import Span


class LawArgument(NamedTuple):
    """An argument of a law, with the value that it starts from."""

    name: str
    value: float
    span: Span
    positive: bool = True


class EditableLaw(NamedTuple):
    """How a law is offered, and its arguments in the order in which gemspy takes them."""

    title: str
    hazard_shape: str
    arguments: tuple[LawArgument, ...]

    @property
    def label(self) -> str:
        """Its entry in the list of laws."""
        return f"{self.title}: {self.hazard_shape}"


_SHAPE = LawArgument("shape", 1.5, Span(0.2, 10))
_SCALE = LawArgument("scale", 10, Span(0.5, 200))
_RATE = LawArgument("rate", 0.1, Span(0.002, 5))
_GOMPERTZ_SHAPE = LawArgument("shape", 0.09, Span(-0.3, 0.3, 0.005), positive=False)
_GOMPERTZ_RATE = LawArgument("rate", 0.01, Span(1e-5, 1))
_MEANLOG = LawArgument("meanlog", 2, Span(-2, 5, 0.05), positive=False)
_SDLOG = LawArgument("sdlog", 0.8, Span(0.1, 3))
_TIME = LawArgument("time", 5, Span(0.1, 100))

#: By the names of their classes in gemspy.
LAWS = {
    "Exponential": EditableLaw("Exponential", "a constant hazard", (_RATE,)),
    "Weibull": EditableLaw("Weibull", "it rises or falls", (_SHAPE, _SCALE)),
    "Gompertz": EditableLaw(
        "Gompertz", "it grows like mortality", (_GOMPERTZ_SHAPE, _GOMPERTZ_RATE)
    ),
    "LogNormal": EditableLaw("Log-normal", "it rises, then falls", (_MEANLOG, _SDLOG)),
    "LogLogistic": EditableLaw("Log-logistic", "a long tail", (_SHAPE, _SCALE)),
    "Gamma": EditableLaw("Gamma", "it levels off", (_SHAPE, _RATE)),
    "Fixed": EditableLaw("Fixed", "at one exact time", (_TIME,)),
}
