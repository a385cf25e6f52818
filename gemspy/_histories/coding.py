"""The states of a table of stays: their names, their order, and which are absorbing."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array, Codes, Mask, Times
from gemspy._basics.checks import GemspyError, Suggestion, is_number, listed, plain
from gemspy._basics.inputs import Label, State
from gemspy._basics.states import CODE, NONE, several, state_code, state_names, with_codes
from gemspy._histories.rows import CHUNK, Rows
from gemspy._histories.spellings import count_codes, state_spellings

#: Matches the name of a state that is most likely absorbing.
ABSORBING_NAME = re.compile(r"(?<![a-z])(dead|death|died|deceased)(?![a-z])", re.IGNORECASE)
#: The names of the states in order, their numbers or their count; or a dict from codes to names.
GivenStates: TypeAlias = int | Iterable[State] | Mapping[Label, str]
#: The most states that are found in a table. More can be listed in ``states=``.
MOST_STATES = 1000
#: Numbers are taken for positions of states only if the largest is at most so many times their
#: count. Codes such as 10, 20 and 99 would otherwise make many empty states.
_MAX_SPARSENESS = 4


class CodedStates(NamedTuple):
    """The columns ``state`` and ``next`` of a table of stays, as positions among `names`."""

    names: tuple[str, ...]
    state: Codes
    #: `NONE` where ``next`` is missing.
    target: Codes
    #: How many of the first names have no order yet. `order_by_mean_entry` gives them one.
    n_unordered: int


def factorize_column(
    column: pd.Series, most: int, mend: str, *, suggestions: Iterable[Suggestion] = ()
) -> tuple[Array, list[Label]]:
    """Factorize a column: each row's code, or -1 if missing, and the values as they first appear.

    More than `most` values are an error, which ends with the advice `mend` and carries the
    `suggestions`.
    """
    # The first rows mostly give away a column of times, and hashing all of that would be slow.
    values = column.iloc[: 4 * most].dropna().unique()
    if len(values) <= most:
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = column.cat.categories
            codes, used = renumber_as_they_appear(column.cat.codes.to_numpy(), len(categories))
            values = categories[used].to_numpy(object)
        else:
            codes, found = pd.factorize(column)
            codes = codes.astype(np.int32)
            values = found.to_numpy(object)
    if len(values) > most:
        raise GemspyError(
            f"The column {column.name!r} has more than {most:,} different values, such as "
            f"{listed(values[:3])}. {mend}",
            suggestions=suggestions,
        )
    return codes, [plain(value) for value in values]


def renumber_as_they_appear(
    codes: Array, n_codes: int, dtype: DTypeLike | None = None
) -> tuple[Array, Array]:
    """New codes that count from 0 in order of first appearance, and the old code of each.

    The code -1, for a missing value, stays as it is.
    """
    used = pd.unique(codes)
    used = used[used >= 0]
    new_code = np.full(n_codes + 1, NONE, codes.dtype if dtype is None else dtype)
    new_code[used] = np.arange(len(used))
    return new_code[codes], used


def code_states(
    table: pd.DataFrame, states: GivenStates | None, *, categories_give_order: bool
) -> CodedStates:
    """Name and number the states of a table of stays.

    `states` is the user's argument. If `categories_give_order`, the column ``state`` is a
    Categorical whose categories the user has put in order.
    """
    name_of_code: Mapping[Label, str] = states if isinstance(states, Mapping) else {}
    given: list[Label] = list(states) if isinstance(states, Iterable) else []
    most = MOST_STATES + (int(states) if is_number(states) and states > 0 else len(given))
    source_rows, sources_as_written = _factorize_states(table["state"], most)
    target_rows, targets_as_written = _factorize_states(table["next"], most)
    known = [*given, *name_of_code.values()]
    sources = state_spellings(sources_as_written, source_rows, known)
    targets = state_spellings(targets_as_written, target_rows, known or sources)

    labels = [*sources, *targets]
    if isinstance(states, Mapping):
        states = list(dict.fromkeys(name_of_code.values()))
    elif all(map(is_number, given)) and np.array(states, object).ndim:
        # A list of numbers names no state. It only tells which numbers there are.
        labels += given
        states = None

    n_unordered = 0
    if states is None:
        if all(map(is_number, labels)):
            states = count_of_numbered_states(cast("set[float]", set(labels)))
        elif categories_give_order and sources == sources_as_written:
            categories = table["state"].cat.categories
            states = cast("list[str]", list(dict.fromkeys([*categories, *targets])))
        else:
            n_unordered = len(set(sources))
            states = cast("list[str]", list(dict.fromkeys([*sources, *sorted(targets, key=str)])))
    names = state_names(cast("int | Iterable[str]", states))
    return CodedStates(
        names=with_codes(names, name_of_code) if name_of_code else names,
        state=_positions(table["state"], source_rows, sources, names, name_of_code),
        target=_positions(table["next"], target_rows, targets, names, name_of_code),
        n_unordered=n_unordered,
    )


def _factorize_states(column: pd.Series, most: int) -> tuple[Array, list[Label]]:
    """Each row's position among the labels in a column of states, or -1, and those labels."""
    mend = (
        "That is too many for states: is it a column of times or ids? Name the right one, or list "
        "all the states in states=."
    )
    return factorize_column(column, most, mend, suggestions=[{"states": ...}])


def count_of_numbered_states(numbers: set[float]) -> int:
    """How many states there are, if the table gives them as these numbers from 1."""
    if min(numbers) < 1 or max(numbers) > _MAX_SPARSENESS * len(numbers):
        raise GemspyError(
            f"The states are coded {listed(sorted(numbers))}, but numbers count from 1. "
            "Name the codes, as in states={0: 'well', 1: 'ill'}.",
            suggestions=[{"states": ...}],
        )
    return int(max(numbers))


def _positions(
    column: pd.Series,
    row_codes: Array,
    labels: list[Label],
    names: tuple[str, ...],
    name_of_code: Mapping[Label, str],
) -> Codes:
    """Each row's position among the states' `names`, from its position among a column's `labels`.

    A missing value becomes `NONE`. An unknown label is an error that names its first row.
    """
    position_of: dict[Label, int] = {name: position for position, name in enumerate(names)}
    positions = []
    for k, label in enumerate(labels):
        name = name_of_code.get(label, label)
        if name in position_of:
            positions.append(position_of[name])
            continue
        try:
            positions.append(state_code(names, name, f"the column {column.name!r}"))
        except GemspyError as error:
            row = column.index[int(np.argmax(row_codes == k))]
            raise GemspyError(f"{error} See row {row}.", suggestions=error.suggestions) from None
    return np.asarray(np.array([*positions, NONE], CODE)[row_codes])


def order_by_mean_entry(coded: CodedStates, entry: Times, begins_stay: Mask) -> CodedStates:
    """Renumber the states that have no order yet by the mean time at which their stays begin."""
    n_unordered = coded.n_unordered
    if n_unordered < 2:
        return coded
    summed_entries = np.zeros(n_unordered)
    n_stays = np.zeros(n_unordered)
    for low in range(0, len(entry), CHUNK):
        chunk = slice(low, low + CHUNK)
        state = coded.state[chunk].astype(np.intp)
        summed_entries += np.bincount(state, entry[chunk] * begins_stay[chunk], n_unordered)
        n_stays += np.bincount(state, begins_stay[chunk], n_unordered)
    order = np.argsort(summed_entries / np.maximum(n_stays, 1), kind="stable")
    if np.array_equal(order, np.arange(n_unordered)):
        return coded
    order = np.append(order, np.arange(n_unordered, len(coded.names)))
    new_code = np.append(np.argsort(order), NONE).astype(CODE)
    return CodedStates(
        names=tuple(coded.names[k] for k in order),
        state=new_code[coded.state],
        target=new_code[coded.target],
        n_unordered=0,
    )


def declared_absorbing(coded: CodedStates, given: object, rows: Rows) -> Mask:
    """The states that the user's ``absorbing`` lists, as a mask. No row may leave one."""
    codes = [state_code(coded.names, state, "absorbing") for state in several(given)]
    absorbing = np.zeros(len(coded.names), bool)
    absorbing[codes] = True
    rows.refuse(
        absorbing[coded.state] & (coded.target != NONE),
        "A move leaves an absorbing state",
        "Correct or drop it.",
    )
    return absorbing


def inferred_absorbing(coded: CodedStates, rows: Rows, *, is_last: Mask, has_length: Mask) -> Mask:
    """The states that the table shows to be absorbing, as a mask.

    Nobody leaves such a state, and either nobody is followed in it or its name is like "dead".
    A move from a state that looks absorbing is an error: from one with such a name, or from one at
    which follow-up ends for at least half of those who arrive.

    The masks tell which rows are a person's last, and which last for some time.
    """
    names, state, target, _ = coded
    moves = target != NONE

    def count_where(codes: Codes, chosen: Mask) -> Array:
        # The rows that are not chosen get the code -1, which saves selecting the others.
        return count_codes((codes + 1) * chosen - 1, len(names))

    arrivals = count_codes(target, len(names))
    # Follow-up may well end at a recurrence, which is a move from a state to itself.
    final_arrivals = count_where(target, is_last & (target != state))
    is_left = count_where(state, moves) > 0
    is_followed = count_where(state, has_length) > 0
    named_as_final = np.array([bool(ABSORBING_NAME.search(name)) for name in names])
    mostly_final = (final_arrivals > 0) & (2 * final_arrivals >= arrivals)
    for looks_absorbing in (named_as_final, mostly_final):
        suspects = looks_absorbing & is_left
        if suspects.any():
            code = int(suspects.argmax())
            rows.refuse(
                (state == code) & moves,
                f"A move leaves {names[code]!r}, which looks like an absorbing state",
                "Correct it, or list the states that are absorbing in absorbing=.",
                suggestions=[{"absorbing": ...}],
            )
    absorbing: Mask = ~is_left & (~is_followed | named_as_final)
    return absorbing
