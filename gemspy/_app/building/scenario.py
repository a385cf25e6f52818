"""A model as plain data: a draft that can be edited, or a ready one whose parameters can be set."""

import inspect
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gemspy._api.model import Model
from gemspy._app.fields import Span
from gemspy._app.terms import Term, gp, known, node_of, runpy
from gemspy._basics.checks import GemspyError


@dataclass(frozen=True)
class Argument:
    """An argument of a law, with its first value."""

    name: str
    value: float
    span: Span
    positive: bool = True


_SHAPE, _SCALE = Argument("shape", 1.5, Span(0.2, 10)), Argument("scale", 10, Span(0.5, 200))
_RATE = Argument("rate", 0.1, Span(0.002, 5))
#: Each law's name in gemspy, its label, and its arguments in order.
LAWS = {
    "Exponential": ("Exponential: a constant hazard", [_RATE]),
    "Weibull": ("Weibull: it rises or falls", [_SHAPE, _SCALE]),
    "Gompertz": (
        "Gompertz: it grows like mortality",
        [
            Argument("shape", 0.09, Span(-0.3, 0.3, 0.005), False),
            Argument("rate", 0.01, Span(1e-5, 1)),
        ],
    ),
    "LogNormal": (
        "Log-normal: it rises, then falls",
        [Argument("meanlog", 2, Span(-2, 5, 0.05), False), Argument("sdlog", 0.8, Span(0.1, 3))],
    ),
    "LogLogistic": ("Log-logistic: a long tail", [_SHAPE, _SCALE]),
    "Gamma": ("Gamma: it levels off", [_SHAPE, _RATE]),
    "Fixed": ("Fixed: at one exact time", [Argument("time", 5, Span(0.1, 100))]),
}
CLOCKS = {"reset": "Time in the state", "forward": "Time since the start", "age": "Age"}


@dataclass
class Move:
    """A transition between numbered states. A share `never` does not make it."""

    sources: list[int]
    target: int
    law: str = "Exponential"
    values: list[float] = field(default_factory=lambda: [_RATE.value])
    clock: str = "reset"
    never: float = 0
    name: str | None = None


@dataclass
class Draft:
    """A model of plain laws. States and moves keep their numbers when others are removed."""

    states: dict[int, str]
    moves: dict[int, Move]
    unit: str = "years"

    def title(self, number: int) -> str:
        """How a move is shown."""
        move = self.moves[number]
        return f"{', '.join(self.states[one] for one in move.sources)} → {self.states[move.target]}"

    def parameters(self, number: int) -> dict[str, float]:
        """Those of one move."""
        move = self.moves[number]
        names = (f"{one.name}_{number}" for one in LAWS[move.law][1])
        never = {f"never_{number}": move.never} if move.never else {}
        return dict(zip(names, move.values, strict=True)) | never

    def term(self) -> Term:
        """The model."""
        transitions, parameters = [], dict[str, float]()
        alike = Counter(map(self.title, self.moves))
        for number, move in self.moves.items():
            parameters |= (own := self.parameters(number))
            names = list(own)
            law = getattr(gp, move.law)(*names[: len(move.values)])
            law = gp.Cure(names[-1], law) if move.never else law
            sources = [self.states[one] for one in move.sources]
            options = {"clock": move.clock} if move.clock != "reset" else {}
            if move.name or alike[self.title(number)] > 1:
                options["name"] = move.name or f"{self.title(number)} ({number})"
            ends = sources if len(sources) > 1 else sources[0], self.states[move.target]
            transitions.append(gp.Transition(*ends, law, **options))
        return gp.Model(list(self.states.values()), transitions, parameters, unit=self.unit)


@dataclass(frozen=True)
class Origin:
    """A model that is made by Python, with the call that makes it."""

    model: Model
    term: Term

    def __deepcopy__(self, _: object) -> "Origin":
        return self


@dataclass
class Ready:
    """A model whose structure is fixed, and the parameters that were changed, as flat lists."""

    origin: Origin
    changed: dict[str, list[float]] = field(default_factory=dict)

    def values(self, name: str) -> list[float]:
        """The entries of a parameter."""
        first = np.ravel(self.origin.model.parameters[name])
        return self.changed.get(name) or [float(value) for value in first]

    def term(self) -> Term:
        """The model."""
        first = self.origin.model.parameters
        values = {k: np.reshape(v, np.shape(first[k])).tolist() for k, v in self.changed.items()}
        return self.origin.term.with_parameters(values) if values else self.origin.term


Scenario = Draft | Ready


def origin_of(
    model: Model, file: str | None, name: str, options: dict[str, object] | None, values: object
) -> Origin:
    """What the command line loaded: a name in a file or the library, called with any options."""
    term = runpy.run_path(file)[name] if file else getattr(gp.models, name)
    term = term if options is None else term(**options)
    node = node_of(term.with_parameters(values) if values else term)
    # The user's file has been run once, and is not run again.
    return Origin(model, known(str(node.code), node.key, lambda: model, node.imports))


def _library(name: str) -> Ready:
    function = node_of(getattr(gp.models, name)).compute()
    assert inspect.isfunction(function)
    return Ready(origin_of(function(), None, name, {}, None))


def _illness_death() -> Draft:
    moves = [([1], 2, [1.5, 8]), ([1], 3, [1.2, 20]), ([2], 3, [0.8, 4])]
    return Draft(
        {1: "well", 2: "ill", 3: "dead"},
        {n: Move(a, b, "Weibull", values) for n, (a, b, values) in enumerate(moves, 1)},
    )


def _simple_person() -> Draft:
    return Draft(
        {1: "healthy", 2: "cancer", 3: "cancer death", 4: "other death"},
        {
            1: Move([1], 2, "Weibull", [3, 90]),
            2: Move([2], 3, "Weibull", [2, 10], never=0.5),
            3: Move([1, 2], 4, "Weibull", [8, 85], "forward", name="other causes"),
        },
    )


@dataclass(frozen=True)
class Start:
    """A model to start from, and a horizon that suits it."""

    title: str
    make: Callable[[], Scenario]
    to: float
    #: The states whose curves would dwarf the others.
    hidden: tuple[str, ...] = ()
    #: What its parameters mean.
    about: str = "Its structure is written in Python."
    #: Enough people for its rarest states, and a time at which its shares are of interest.
    n: int = 5000
    at: float | None = None
    #: The words that its stages begin with.
    stages: tuple[str, ...] = ()


#: By their names in the library.
STARTS = {
    "illness_death": Start("Illness and death", _illness_death, 30),
    "simple_person": Start("A life with cancer", _simple_person, 110, at=70),
    "nothing": Start("Nothing: two states", lambda: Draft({1: "alive", 2: "dead"}, {}), 30),
    "sick_sicker": Start(
        "Sick-Sicker (sliders only)",
        partial(_library, "sick_sicker"),
        31,
        about="Rates and costs are for a year. Nobody is treated here, so the treatment's cost "
        "and utility have no effect.",
    ),
    "cure_and_frailty": Start(
        "Cure and frailty (sliders only)",
        partial(_library, "cure_and_frailty"),
        110,
        about="The share “cure” never gets cancer. The rest differ in their risk, whose log has "
        "the standard deviation “zsd”.",
        at=70,
    ),
    "preclinical": Start(
        "Preclinical disease (sliders only)",
        partial(_library, "preclinical"),
        60,
        ("healthy", "dead"),
        about="People start at 40. The sojourn is the time from onset to symptoms.",
        n=50_000,
    ),
    "breast": Start(
        "Breast cancer (sliders only)",
        partial(_library, "breast"),
        60,
        ("healthy", "dead"),
        about="Women start at 40. Nobody is screened here, so the sensitivity has no effect.",
        n=50_000,
    ),
    "bowel": Start(
        "Bowel cancer (sliders only)",
        partial(_library, "bowel"),
        50,
        ("normal", "other death"),
        about="People start at 50. An adenoma begins at a Weibull age, and the rates are yearly.",
        n=50_000,
    ),
    "cancer": Start(
        "Cancer by stage (sliders only)",
        partial(_library, "cancer"),
        100,
        ("healthy", "other death"),
        about="Stage 1 progresses at the rate r1, and each h speeds up a later stage. Each p, plus "
        "its d, is the share diagnosed in a stage, and each m is the death rate after that.",
        n=100_000,
        at=70,
        stages=("preclinical", "clinical"),
    ),
    "stroke_diabetes": Start(
        "Stroke and diabetes (sliders only)",
        partial(_library, "stroke_diabetes"),
        30,
        about="Shape and scale set other deaths, and a0 the survival just after a stroke. The "
        "rest are coefficients of the risk of stroke, [0] for men and [1] for women.",
    ),
}


def allows(model: Model, name: str, entry: int, value: float) -> bool:
    """Whether the laws take this value for an entry of a parameter."""
    values = np.array(model.parameters[name], float)
    values.flat[entry] = value
    try:
        model.with_parameters({name: values})
    except GemspyError:
        return False
    return True


def span_of(model: Model, name: str, entry: int) -> Span:
    """From a quarter to four times a parameter's first value, within what the laws allow."""
    value = float(np.ravel(model.parameters[name])[entry])
    if value > 1 or (value > 0 and allows(model, name, entry, 1.5)):
        return Span(value / 4, value * 4)
    if value < 0:
        step = 10 ** math.floor(math.log10(-value / 10))
        return Span(round(2 * value / step) * step, 0, step)
    return Span(0, 1, 0.01)
