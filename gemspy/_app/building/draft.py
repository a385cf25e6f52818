"""The states and transitions of a model that is being edited, and the edits that they allow."""

from collections.abc import Collection
from dataclasses import dataclass, field

from gemspy._app.building.laws import LAWS
from gemspy._app.limits import MOST_STATES, MOST_TRANSITIONS
from gemspy._app.terms import Term, gp
from gemspy._basics.checks import GemspyError

#: A number, or the name of a parameter of the model file that was opened.
Argument = float | str


@dataclass
class Move:
    """A transition between numbered states."""

    sources: list[int]
    target: int
    #: A key of `LAWS`; None for a law that the page cannot edit, and keeps from the file.
    law: str | None = "Exponential"
    arguments: list[Argument] = field(default_factory=lambda: [0.1])
    clock: str = "reset"
    #: The share of people who never make the move.
    cure_fraction: Argument = 0.0
    name: str | None = None
    #: The code of its timer in the model file that was opened.
    timer: int | None = None


@dataclass
class Draft:
    """States and moves, which keep their numbers when others are removed."""

    states: dict[int, str]
    moves: dict[int, Move]
    #: The state in which everybody starts; None for the several of a model file.
    first: int | None = 1
    unit: str | None = "years"

    def title(self, number: int) -> str:
        """How a move is shown, such as "well → ill"."""
        move = self.moves[number]
        sources = ", ".join(self.states[source] for source in move.sources)
        return f"{sources} → {self.states[move.target]}"

    def rename_state(self, number: int, name: str) -> None:
        """Give a state another name."""
        if not name:
            raise GemspyError("A state needs a name.")
        if name != self.states[number] and name in self.states.values():
            raise GemspyError("Another state has that name.")
        self.states[number] = name

    def remove_state(self, number: int) -> None:
        """Remove a state, and the moves that are left without a source or a target."""
        if len(self.states) <= 2:
            raise GemspyError("A model needs two states.")
        if number == self.first:
            raise GemspyError("Everybody starts here. First choose another state to start in.")
        del self.states[number]
        for key, move in list(self.moves.items()):
            move.sources = [source for source in move.sources if source != number]
            if not move.sources or move.target == number:
                del self.moves[key]

    def add_state(self, retired: Collection[int] = ()) -> None:
        """Add a state. Its number is none of the `retired`, which something else may refer to."""
        if len(self.states) >= MOST_STATES:
            raise GemspyError(f"The app takes up to {MOST_STATES} states. Go on in Python.")
        number = max(*self.states, *retired) + 1
        position = len(self.states) + 1
        while f"state {position}" in self.states.values():
            position += 1
        self.states[number] = f"state {position}"

    def add_move(self) -> int:
        """Add the move that is most likely to be wanted next, and return its number."""
        if len(self.moves) >= MOST_TRANSITIONS:
            raise GemspyError(
                f"The app takes up to {MOST_TRANSITIONS} transitions. Go on in Python."
            )
        pairs = [(a, b) for a in self.states for b in self.states if a != b]
        if self.moves:
            source, target = min(pairs, key=self._unlikeliness)
        else:
            source, target = min(pairs, key=lambda pair: pair[0] != self.first)
        number = max(self.moves, default=0) + 1
        self.moves[number] = Move([source], target)
        return number

    def _unlikeliness(self, pair: tuple[int, int]) -> tuple[int, ...]:
        """A key that sorts first a way into a state that has none, and last one out of death."""
        source, target = pair
        existing = {(a, move.target) for move in self.moves.values() for a in move.sources}
        is_absorbing = all(a != source for a, _ in existing)
        is_reached = target == self.first or any(b == target for _, b in existing)
        # Of the absorbing states, the newest is the least likely to be death.
        age_if_absorbing = -source if is_absorbing else 0
        return pair in existing, is_absorbing, is_reached, age_if_absorbing, target == self.first

    def named_arguments(self, number: int, taken: Collection[str]) -> dict[str, Argument]:
        """A move's arguments, and last any cure fraction, by the names of their parameters.

        A number becomes a parameter, such as ``shape_2``, so that it can be made uncertain. The
        names in `taken` are avoided.
        """
        move = self.moves[number]
        if move.law is None:
            return {}
        roles = [argument.name for argument in LAWS[move.law].arguments]
        by_role = dict(zip(roles, move.arguments, strict=True))
        if move.cure_fraction:
            by_role["never"] = move.cure_fraction
        named = {}
        for role, argument in by_role.items():
            name = f"{role}_{number}"
            while name in taken:
                name += "_new"
            named[name] = argument
        return named

    def own_parameters(self, taken: Collection[str]) -> dict[str, float]:
        """The parameters that the numbers in the moves become."""
        return {
            name: argument
            for number in self.moves
            for name, argument in self.named_arguments(number, taken).items()
            if not isinstance(argument, str)
        }

    def law(self, number: int, taken: Collection[str]) -> Term:
        """The timing law of a move whose law can be edited."""
        move = self.moves[number]
        assert move.law is not None
        names = [
            argument if isinstance(argument, str) else name
            for name, argument in self.named_arguments(number, taken).items()
        ]
        law: Term = getattr(gp, move.law)(*names[: len(move.arguments)])
        return gp.Cure(names[-1], law) if move.cure_fraction else law

    def ends(self, number: int) -> tuple[str | list[str], str]:
        """A move's source, or several, and its target, as `Transition` takes them."""
        move = self.moves[number]
        sources = [self.states[source] for source in move.sources]
        return sources[0] if len(sources) == 1 else sources, self.states[move.target]

    def term(self, file_parameters: dict[str, float], baseline: object = None) -> Term:
        """The model, as the call that builds it. Every law must be one that can be edited."""
        transitions = []
        for number, move in self.moves.items():
            source, target = self.ends(number)
            options = {}
            if move.clock != "reset":
                options["clock"] = move.clock
            if move.name:
                options["name"] = move.name
            law = self.law(number, file_parameters)
            transitions.append(gp.Transition(source, target, law, **options))
        parameters = {
            name: value for name, value in file_parameters.items() if self.reads(name)
        } | self.own_parameters(file_parameters)
        settings: dict[str, object] = {}
        if baseline:
            settings["baseline"] = baseline
        if self.first is not None and self.first != next(iter(self.states)):
            settings["initial_state"] = self.states[self.first]
        if self.unit:
            settings["unit"] = self.unit
        return gp.Model(list(self.states.values()), transitions, parameters, **settings)

    def reads(self, parameter: str) -> bool:
        """Whether a law that can be edited has a parameter of the model file as an argument."""
        editable = [move for move in self.moves.values() if move.law]
        return any(parameter in [*move.arguments, move.cure_fraction] for move in editable)
