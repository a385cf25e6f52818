"""The state of the part Build, and the form that changes it."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from gemspy._app.building.scenario import (
    CLOCKS,
    LAWS,
    STARTS,
    Draft,
    Move,
    Ready,
    Scenario,
    Start,
    span_of,
)
from gemspy._app.fields import (
    Button,
    Group,
    Member,
    Number,
    Span,
    Text,
    Tick,
    in_unit,
    pick,
    setter,
    ticks,
)
from gemspy._app.limits import MOST_PEOPLE, MOST_STATES, MOST_TRANSITIONS
from gemspy._app.sheet import Sheet
from gemspy._app.upload import Upload
from gemspy._basics.checks import GemspyError

_PEOPLE_FOR_DRAWS = 100_000
_span_of = lru_cache(500)(span_of)


@dataclass
class Build:
    """A model, another that is pinned beside it, and how both are simulated."""

    scenario: Scenario = field(default_factory=STARTS["illness_death"].make)
    start: str = "illness_death"
    #: What the command line gave, with its title.
    given: tuple[str, Ready] | None = None
    pinned: Scenario | None = None
    n: int = 5000
    to: float = 30
    seed: int = 1
    age: float | None = None
    baseline: Upload | None = None
    hidden: list[str] = field(default_factory=list)
    #: Whether the stages of a disease make one curve.
    joined: bool = True
    #: The time of the tables of shares; by default a third of the way.
    at: float | None = None
    uncertain: bool = False
    #: The parameters that are drawn; by default the rates and scales.
    drawn: list[str] | None = None
    spread: float = 0.2
    #: The move that was added last, whose controls are open.
    newest: int = 1

    @property
    def moment(self) -> float:
        """The time of the tables of shares."""
        return min(self.at or float(f"{self.to / 3:.1g}"), self.to)

    @property
    def usual(self) -> Start:
        """What goes with the model that was started from."""
        return STARTS.get(self.start, STARTS["nothing"])

    def begin(self, start: str) -> None:
        """Take another model."""
        self.at = None
        if self.given and start == "given":
            self.scenario = copy.deepcopy(self.given[1])
        else:
            self.scenario, self.to, self.age = STARTS[start].make(), STARTS[start].to, None
            self.hidden, self.at = list(STARTS[start].hidden), STARTS[start].at
            if not self.uncertain and self.n == self.usual.n:
                self.n = STARTS[start].n
        self.start, self.drawn, self.newest = start, None, 1


def positive_parameters(scenario: Scenario) -> dict[str, str]:
    """Those that can be drawn on a log or logit scale, with their labels."""
    if isinstance(scenario, Ready):
        first = scenario.origin.model.parameters
        return {k: k for k, v in first.items() if not np.ndim(v) and scenario.values(k)[0] > 0}
    return {
        name: f"{name.rpartition('_')[0]} of {scenario.title(number)}"
        for number in scenario.moves
        for name, value in scenario.parameters(number).items()
        if value > 0 and (value < 1 or not name.startswith("never"))
    }


def drawn_parameters(state: Build, scenario: Scenario) -> list[str]:
    """Those of a scenario that are uncertain."""
    names = list(positive_parameters(scenario))
    if state.drawn is not None:
        return [name for name in names if name in state.drawn]
    levels = {"rate", "scale", "time", "mean", "meanlog"}
    return [name for name in names if levels & set(name.split("_"))] or names[:1]


def form(state: Build, _: Sheet) -> list[Member]:
    """The controls."""
    starts = {"given": state.given[0]} if state.given else {}
    starts |= {name: start.title for name, start in STARTS.items()}
    scenario = state.scenario
    moment = Number(
        "at", "Give the shares at", state.moment, setter(state, "at"), positive=True, most=state.to
    )
    join = Tick(
        "joined", "Join the stages in “Who is where”", state.joined, setter(state, "joined")
    )
    showing: list[Member] = [_shown(state), *[join] * bool(state.usual.stages), moment]
    return [
        pick("start", "Start from", starts, state.start, state.begin),
        *(
            _draft(state, scenario)
            if isinstance(scenario, Draft)
            else [_parameters(scenario, state.usual.about)]
        ),
        Group("compare", "Compare", list(_pin(state))),
        Group("uncertainty", "Parameter uncertainty", list(_uncertainty(state))),
        Group("cohort", "Cohort", list(_cohort(state))),
        Group("showing", "Curves and tables", showing, folded=True),
    ]


def _draft(state: Build, draft: Draft) -> list[Group]:
    rows = [
        Group(
            f"row-{number}",
            "",
            [
                Text(f"state-{number}", f"State {place}", name, partial(_rename, draft, number)),
                Button(f"drop-{number}", f"Remove {name}", partial(_drop, draft, number), "×"),
            ],
            "row",
        )
        for place, (number, name) in enumerate(draft.states.items(), 1)
    ]
    add_state = Button("add-state", "Add a state", partial(_add_state, draft))
    add_move = Button("add-move", "Add a transition", partial(_add_move, state, draft))
    cards = [_move(draft, number, number == state.newest) for number in draft.moves]
    units = {name: name for name in ("years", "months", "weeks", "days")}
    unit = pick("unit", "Unit of time", units, draft.unit, setter(draft, "unit"))
    look = state.start != "nothing"
    return [
        Group(
            f"states-{look}",
            "States",
            ["Everybody starts in the first.", *rows, add_state],
            folded=look,
        ),
        Group("model", "Transitions", [*cards, add_move, unit]),
    ]


def _rename(draft: Draft, number: int, name: str) -> None:
    if not name:
        raise GemspyError("A state needs a name.")
    if any(name == other for key, other in draft.states.items() if key != number):
        raise GemspyError("Another state has that name.")
    draft.states[number] = name


def _drop(draft: Draft, number: int) -> None:
    if len(draft.states) <= 2:
        raise GemspyError("A model needs two states.")
    del draft.states[number]
    for move in draft.moves.values():
        move.sources = [one for one in move.sources if one != number]
    draft.moves = {k: m for k, m in draft.moves.items() if m.sources and m.target != number}


def _add_state(draft: Draft) -> None:
    if len(draft.states) >= MOST_STATES:
        raise GemspyError(f"The app takes up to {MOST_STATES} states. Go on in Python.")
    number = max(draft.states) + 1
    names = (f"state {one}" for one in range(number, number + MOST_STATES))
    draft.states[number] = next(name for name in names if name not in draft.states.values())


def _add_move(state: Build, draft: Draft) -> None:
    if len(draft.moves) >= MOST_TRANSITIONS:
        raise GemspyError(f"The app takes up to {MOST_TRANSITIONS} transitions. Go on in Python.")
    taken = {(one, move.target) for move in draft.moves.values() for one in move.sources}
    entered, left = {b for _, b in taken}, {a for a, _ in taken}
    pairs = [(a, b) for a in draft.states for b in draft.states if a != b]
    # First a way into a state that has none, and last a way out of one that absorbs.
    first = next(iter(draft.states))

    def rank(pair: tuple[int, int]) -> tuple[int, ...]:
        a, b = pair
        # Of those that absorb, the newest is the least likely to be death.
        newer = 0 if a in left else -a
        return pair in taken, a not in left, b in entered or b == first, newer, b == first

    source, target = min(pairs, key=rank if taken else lambda pair: pair)
    state.newest = max(draft.moves, default=0) + 1
    draft.moves[state.newest] = Move([source], target)


def _move(draft: Draft, number: int, newest: bool) -> Group:
    move, key = draft.moves[number], f"move-{number}"

    def set_sources(sources: list[int]) -> None:
        if not sources:
            raise GemspyError("Tick another state first: a transition needs a source.")
        move.sources = sources

    def set_target(target: int) -> None:
        if move.sources == [target]:
            raise GemspyError("It starts there. Tick another source first.")
        move.target, move.sources = target, [one for one in move.sources if one != target]

    def set_law(law: str) -> None:
        move.law, move.values = law, [argument.value for argument in LAWS[law][1]]

    sliders = [
        Number(
            *(f"{key}-{one.name}", one.name.capitalize(), move.values[place]),
            *(partial(move.values.__setitem__, place), one.span),
            positive=one.positive,
        )
        for place, one in enumerate(LAWS[move.law][1])
    ]
    others = {k: name for k, name in draft.states.items() if k != move.target}
    never = move.never, setter(move, "never"), Span(0, 1, 0.01)
    structure: list[Member] = [
        ticks(f"{key}-from", "From", others, move.sources, set_sources),
        pick(f"{key}-to", "To", draft.states, move.target, set_target),
        pick(f"{key}-law", "Law", {k: v[0] for k, v in LAWS.items()}, move.law, set_law),
        pick(f"{key}-clock", "Clock", CLOCKS, move.clock, setter(move, "clock")),
        Number(f"{key}-never", "Share who never make it", *never, least=0, most=1),
        Button(f"{key}-drop", "Remove this transition", partial(draft.moves.pop, number)),
    ]
    summary = f"{LAWS[move.law][0].partition(':')[0]}, on {CLOCKS[move.clock].lower()}"
    folded = not (newest and number > 1)
    return Group(
        key,
        draft.title(number),
        [*sliders, Group(f"{key}-more", summary, structure, "inner", folded)],
        "card",
    )


def _parameters(ready: Ready, about: str) -> Group:
    model = ready.origin.model

    def put(name: str, entry: int, value: float) -> None:
        values = list(ready.values(name))
        values[entry] = value
        # This raises where the laws refuse it.
        model.with_parameters({name: np.reshape(values, np.shape(model.parameters[name]))})
        ready.changed[name] = values

    sliders = [
        Number(
            f"parameter-{place}-{entry}",
            name.replace("_", " ") + (f" {list(index)}" if index else ""),
            _short(ready.values(name)[entry], value),
            partial(put, name, entry),
            _span_of(model, name, entry),
        )
        for place, (name, first) in enumerate(model.parameters.items())
        for entry, (index, value) in enumerate(np.ndenumerate(first))
        if math.isfinite(value) and np.size(first) <= 30
    ]
    said = about if sliders else "It has no named parameters."
    return Group(
        "model",
        "Parameters",
        [
            said,
            Group("parameters", "", sliders, "sliders"),
            Button("reset", "Reset", ready.changed.clear),
        ],
    )


def _short(value: float, first: float) -> float:
    """A model's own value is cut to fit its box; one that was typed is not."""
    return (
        float(f"{value:.4g}")
        if value == first and len(str(value)) > 8 and abs(value) < 1e3
        else value
    )


def _pin(state: Build) -> Iterator[Member]:
    yield "Pin the model as it is now, and then change it. Both have the cohort below."
    pin = partial(setter(state, "pinned"), copy.deepcopy(state.scenario))
    buttons = [Button("pin", "Pin again" if state.pinned else "Pin this scenario", pin)]
    if state.pinned:
        buttons.append(Button("unpin", "Unpin", partial(setter(state, "pinned"), None)))
    yield Group("pins", "", buttons, "row")


def _uncertainty(state: Build) -> Iterator[Member]:
    def turn(on: bool) -> None:
        # Each draw needs enough people, or their noise would pass for uncertainty.
        state.uncertain, state.n = on, max(state.n, _PEOPLE_FOR_DRAWS * on)

    yield Tick("uncertain", "Draw the parameters", state.uncertain, turn)
    scenario = state.scenario
    if state.uncertain and isinstance(scenario, Ready) and scenario.origin.model.uncertainty:
        yield "They are drawn from the model's own distributions."
    elif state.uncertain:
        spread = state.spread, setter(state, "spread"), Span(0.02, 1, 0.02)
        yield Number("spread", "Standard error of each log", *spread, positive=True, most=2)
        names, drawn = positive_parameters(scenario), drawn_parameters(state, scenario)
        yield ticks("drawn", "Which", names, drawn, setter(state, "drawn"))


def _shown(state: Build) -> Group:
    scenario = state.scenario
    states = (
        scenario.states.values() if isinstance(scenario, Draft) else scenario.origin.model.states
    )
    names = {name: name for name in states}

    def show(chosen: list[str]) -> None:
        if not chosen:
            raise GemspyError("Tick another state first.")
        state.hidden = [name for name in names if name not in chosen]

    return ticks("shown-states", "States to show", names, names.keys() - state.hidden, show)


def needs_age(state: Build) -> bool:
    """Whether a transition that was made here is on the clock of age."""
    drafts = (one for one in (state.scenario, state.pinned) if isinstance(one, Draft))
    return any(move.clock == "age" for draft in drafts for move in draft.moves.values())


def _cohort(state: Build) -> Iterator[Member]:
    scenario = state.scenario
    unit = scenario.unit if isinstance(scenario, Draft) else scenario.origin.model.unit
    if state.baseline and state.start == "given":
        yield f"The people are the rows of {state.baseline.name}."
    else:
        people = state.n, setter(state, "n"), Span(100, MOST_PEOPLE)
        yield Number("n", "People", *people, least=10, most=MOST_PEOPLE, whole=True)
        if state.age is not None or state.start in ("given", "cancer") or needs_age(state):
            put, label = setter(state, "age"), in_unit("Age at the start", unit)
            yield Number("age", label, state.age, put, least=0, clear=partial(put, None))
    label = in_unit("Follow them until", unit)
    yield Number("to", label, state.to, setter(state, "to"), Span(1, 200), positive=True)
    yield Number("seed", "Seed", state.seed, setter(state, "seed"), least=0, whole=True)
