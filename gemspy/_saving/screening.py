"""What a model knows of screening: which states a test can find, and where that leads."""

from collections.abc import Mapping, Sequence

from gemspy._saving.entries import Entry
from gemspy._saving.text import Record
from gemspy._saving.values import record
from gemspy._screening.disease import Disease


def write_disease(disease: Disease, states: Sequence[str]) -> Record:
    """The roles that one of the library's models gives to its states."""

    def by_name(moves: Mapping[int, int]) -> Record | None:
        return {states[source]: states[target] for source, target in moves.items()} or None

    return record(
        detect=by_name(disease.leads) or {},
        diagnosed=[states[code] for code in sorted(disease.diagnosed)],
        removals=by_name(disease.removals),
        lesion=None if disease.lesion is None else states[disease.lesion],
    )


def read_disease(entry: Entry, states: Sequence[str]) -> Disease:
    """The roles of a model's states."""
    entry.allow("detect", "diagnosed", "removals", "lesion")
    return Disease(
        leads=entry["detect"].state_pairs(states),
        diagnosed=frozenset(state.state(states) for state in entry["diagnosed"].items()),
        removals=entry.optional("removals", lambda moves: moves.state_pairs(states), {}),
        lesion=entry.optional("lesion", lambda state: state.state(states), None),
    )
