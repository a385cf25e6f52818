"""The rewards of an outcome, such as costs."""

from collections.abc import Hashable, Mapping, Sequence

from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import State
from gemspy._basics.states import state_code
from gemspy._functions.arguments import Argument, Given
from gemspy._model.rewards import Band, Rewards
from gemspy._saving.arguments import read_given, write_argument
from gemspy._saving.entries import Entry
from gemspy._saving.text import Json, Record
from gemspy._saving.values import record, write_label, write_numbers


def write_rewards(rewards: Rewards, states: Sequence[str]) -> Record:
    """The arguments of `Rewards`, with states by name."""
    definition = unwrap(rewards)
    given = definition.given

    def name(state: object) -> str:
        return states[state_code(states, state)]

    def by_state(amounts: Mapping[Hashable, Argument]) -> Record | None:
        return {name(state): write_argument(amount) for state, amount in amounts.items()} or None

    on_transition = []
    for pair, amount in given["on_transition"].items():
        assert isinstance(pair, tuple)
        source, target = map(name, pair)
        on_transition.append({"source": source, "target": target, "amount": write_argument(amount)})

    before: dict[str, list[Json]] = {}
    for band, amount in given["before"].items():
        assert isinstance(band, Band)
        window = {"length": write_numbers(band.far), "amount": write_argument(amount)}
        before.setdefault(name(band.state), []).append(window)

    weights: Json = definition.weights
    if not isinstance(weights, str | None):
        weights = write_numbers(weights)
    return record(
        per_time=by_state(given["per_time"]),
        on_transition=on_transition or None,
        on_event={event: write_argument(one) for event, one in given["on_event"].items()} or None,
        on_entry=by_state(given["on_entry"]),
        before=before or None,
        cycle=None if definition.cycle is None else write_label(definition.cycle),
        weights=weights,
        resolution=None if definition.resolution is None else write_label(definition.resolution),
    )


def read_rewards(entry: Entry) -> Rewards:
    """The rewards of one outcome."""
    entry.allow(
        "per_time",
        "on_transition",
        "on_event",
        "on_entry",
        "before",
        "cycle",
        "weights",
        "resolution",
    )
    moves = entry.each("on_transition", _read_move)
    if len(dict(moves)) < len(moves):
        entry["on_transition"].refuse("A move is given twice. Keep one.")

    def read_weights(weights: Entry) -> str | list[float]:
        return weights.value if isinstance(weights.value, str) else list(weights.vector().tolist())

    with entry.building():
        return Rewards(
            per_time=entry.by_name("per_time", read_given),
            on_transition=dict(moves),
            on_event=entry.by_name("on_event", read_given),
            on_entry=entry.by_name("on_entry", read_given),
            before=entry.by_name("before", _read_windows),
            cycle=entry.optional("cycle", Entry.whole_or_float, None),
            weights=entry.optional("weights", read_weights, None),
            resolution=entry.optional("resolution", Entry.whole_or_float, None),
        )


def _read_move(entry: Entry) -> tuple[tuple[State, State], Given]:
    entry.allow("source", "target", "amount")
    pair = (entry["source"].text(), entry["target"].text())
    return pair, read_given(entry["amount"])


def _read_windows(entry: Entry) -> list[tuple[float, Given]]:
    windows = []
    for window in entry.items():
        window.allow("length", "amount")
        windows.append((window["length"].number(), read_given(window["amount"])))
    return windows
