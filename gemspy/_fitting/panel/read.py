"""Reading a table of visits, or a simulated study, into checked and sorted rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gemspy._api.histories import Observed
from gemspy._basics.arrays import Array, Index, Mask
from gemspy._basics.checks import GemspyError, folded, listed, matching, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, OneOrMore, State
from gemspy._basics.states import several
from gemspy._basics.times import latest, merge_near_ties
from gemspy._files.read import find_column
from gemspy._fitting.formula import ENTRY
from gemspy._fitting.panel.states import Pairs, PanelStates, as_code, split_pairs
from gemspy._fitting.panel.structure import (
    CENSORED,
    UNSEEN,
    PanelStructure,
    code_of_set,
    shows_one_of,
)
from gemspy._fitting.panel.visits import (
    PanelVisits,
    any_before,
    differs_from_previous,
    first_of_person,
    latest_flagged,
)
from gemspy._histories.coding import MOST_STATES, factorize_column
from gemspy._histories.weights import WEIGHT
from gemspy._layouts.table import CodedTable, as_covariate
from gemspy._layouts.values import Labels
from gemspy._proposals.source import Source
from gemspy._proposals.status import are_among, censoring_marks, is_truth
from gemspy._proposals.times import draft_times

#: So many deaths after the last visit of any survivor are unlikely to be chance.
_MANY_LATE_DEATHS = 10
#: The codes of msm's column ``obstype`` for a visit, and for an exact time of entry.
_OBSTYPE_VISIT = 1
_OBSTYPE_EXACT = 3


def table_of_study(study: Observed) -> pd.DataFrame:
    """A study's visits, and a last row without a state for those whom a register follows further.

    That row tells the likelihood that the person had not died by the end of the follow-up.
    """
    table = study.visits
    sample = unwrap(study).sample
    last_rows = table.drop_duplicates("person", keep="last")
    until = sample.until[study.baseline.index.get_indexer(pd.Index(last_rows["person"]))]
    absorbed = np.append(unwrap(study).outline.absorbing, False)[last_rows["state"].cat.codes]
    ends_later = np.isfinite(until) & (until > latest(last_rows["time"].to_numpy()))
    followed_further = sample.followed_after_last_visit & ~absorbed & ends_later
    no_state = last_rows["state"].where(np.zeros(len(last_rows), bool))
    extra_rows = last_rows.assign(time=until, exact=False, state=no_state)[followed_further]
    return pd.concat([table, extra_rows]).sort_index(kind="stable").reset_index(drop=True)


@dataclass(frozen=True)
class _ExactColumn:
    """A column that says which rows are exact times of entry, and which are visits."""

    header: Label
    #: For each row, in the table's order.
    is_exact: Mask
    #: Whether the table is a study's, in which a row without a state is still a visit.
    from_study: bool


class PanelReader:
    """Reads the states and the structure of a table of visits, and then gives its `visits`.

    Attributes
    ----------
    states : PanelStates
    structure : PanelStructure
    columns : dict
        From the name of each possible covariate to its header.
    rows : Rows
        Raises errors that name rows. Its masks refer to the rows that are left, in sorted order.
    """

    def __init__(
        self,
        source: Source,
        transitions: Pairs,
        exact: OneOrMore[State] | None,
        misclassification: Pairs,
        censoring_sets: Mapping[Label, OneOrMore[State]],
    ) -> None:
        self._source = source
        self._censoring_sets = censoring_sets
        self.rows = source.rows
        source.need_ids()
        self.rows.refuse(source.person.isna().to_numpy(), "The person is missing", "Fill it in.")
        time_header = source.assign(source.need("time"), "time")
        state_header = source.assign(source.need("state"), "state")
        draft_times(source, [], time_header)
        times = CodedTable.of(source.table, source.rules("changes")).times(time_header)
        self.rows.refuse(
            ~np.isfinite(times), f"The {time_header} is missing or infinite", "Correct it."
        )
        moves = split_pairs(transitions, "transitions")
        if not moves:
            raise GemspyError(
                "transitions is empty. List the moves, as in [('well', 'ill')].",
                suggestions=[{"transitions": ...}],
            )
        self.states, self._seen = self._read_states(state_header, moves)
        self._time = merge_near_ties(times)[0]
        self._person = pd.factorize(source.person)[0]
        self._exact_column = self._find_exact_column()
        self._weight_header = source.take(WEIGHT)
        self.columns = {
            as_covariate(header) if header == ENTRY else header: header for header in source.free()
        }
        self.structure = self._read_structure(moves, exact, misclassification)
        self._sort()
        self._drop_rows_after_absorption()
        self._drop_outer_rows_without_state()
        self._exact_entry = self._find_exact_entries()
        self.structure.check()

    def _read_states(
        self, header: Label, moves: list[tuple[Label, Label]]
    ) -> tuple[PanelStates, Index]:
        """The states, and what each row shows: a state's code, `CENSORED` or `UNSEEN`."""
        source = self._source
        source.take_state_names(header)
        column = source.table[header]
        factorize_column(
            column, MOST_STATES, "Name the column of states, as in columns={'state': …}."
        )
        label_of_row, labels = Labels.of(column)
        # A column of text that was made categorical on reading has no order of its own.
        was_text = header in source.table.attrs.get("text", ())
        ordered = isinstance(column.dtype, pd.CategoricalDtype) and not was_text
        ends = [end for move in moves for end in move]
        given = source.states
        name_of_code = {}
        if isinstance(given, Mapping):
            name_of_code = {as_code(code): name for code, name in given.items()}

        def is_censored(label: Label) -> bool:
            return _means_censored(source, label, name_of_code.get(as_code(label), label), ends)

        if name_of_code:
            given = {code: name for code, name in name_of_code.items() if not is_censored(code)}
        candidates = list(column.cat.categories) if ordered else labels
        state_labels = [label for label in candidates if not is_censored(label)]
        states = PanelStates(given, moves, state_labels, ordered=ordered)

        def censored_code(label: Label) -> int:
            for number, mark in enumerate(self._censoring_sets):
                name = name_of_code.get(as_code(label), label)
                if are_among([label, name], (mark,)).any():
                    return code_of_set(number)
            return CENSORED

        codes = []
        for number, label in enumerate(labels):
            try:
                if is_censored(label):
                    codes.append(censored_code(label))
                else:
                    codes.append(states.code(label, f"the column {header!r}"))
            except GemspyError as error:
                self.rows.refuse(
                    label_of_row == number,
                    f"{error} It is the state of",
                    "Give it a transition, or name it in states=. If it means alive in an unknown "
                    f"state, pass censored={as_code(label)!r}.",
                    suggestions=[*error.suggestions, {"states": ...}, {"censored": as_code(label)}],
                )
        # A missing value has the number -1, which picks the last entry.
        return states, np.array([*codes, UNSEEN], np.intp)[label_of_row]

    def _read_structure(
        self,
        moves: list[tuple[Label, Label]],
        exact: OneOrMore[State] | None,
        misclassification: Pairs,
    ) -> PanelStructure:
        """The structure that the options give. A column may later add to its exact states."""
        states = self.states
        coded_moves = states.pairs(moves, "transitions")
        option = "misclassification"
        misclassifications = states.pairs(split_pairs(misclassification, option), option)
        is_exact = np.zeros(len(states.names), bool)
        for state in several(() if exact is None else exact):
            is_exact[states.code(state, "exact")] = True
        return PanelStructure(
            states=states.names,
            moves=sorted(coded_moves),
            misclassifications=sorted(misclassifications),
            exact=is_exact,
            censoring_sets=[self._states_of_mark(mark) for mark in self._censoring_sets],
        )

    def _states_of_mark(self, mark: Label) -> list[int]:
        """The states that one code in a dict ``censored=`` stands for."""
        members: tuple[State, ...] = several(self._censoring_sets[mark])
        if not members:
            raise GemspyError(f"censored gives {mark!r} no states. List those that it stands for.")
        return [self.states.code(state, "censored") for state in members]

    def _find_exact_column(self) -> _ExactColumn | None:
        """The column ``exact`` of a study, or msm's ``obstype``, if the table has either."""
        source, table = self._source, self._source.table
        header = find_column(table, "exact")
        if header in source.free() and is_truth(source.few_values(header) or ()):
            label_of_row, labels = Labels.of(table[header])
            means_true = [folded(label) in ("1", "true", "t", "yes", "y") for label in labels]
            is_exact = np.array([*means_true, False])[label_of_row]
            return _ExactColumn(source.assign(header, "unused"), is_exact, from_study=True)
        header = find_column(table, "obstype")
        if header not in source.free():
            return None
        obstype = pd.to_numeric(table[header].astype(object), errors="coerce").to_numpy(float)
        self.rows.refuse(
            ~np.isin(obstype, [_OBSTYPE_VISIT, _OBSTYPE_EXACT]) & table[header].notna().to_numpy(),
            f"The {header} is neither 1, a visit, nor 3, an exact time of entry",
            "Drop the column, and list in exact= the states whose times of entry are known.",
        )
        is_exact = obstype == _OBSTYPE_EXACT
        return _ExactColumn(source.assign(header, "unused"), is_exact, from_study=False)

    def _keep(self, rows: Array) -> None:
        """Go on with the rows that a mask or an array of positions selects."""
        order = np.arange(len(self._seen)) if self.rows.order is None else self.rows.order
        self.rows.order = order[rows]
        self._time = self._time[rows]
        self._seen = self._seen[rows]
        self._person = self._person[rows]

    def _shows(self, states: Mask) -> Mask:
        """Which rows show one of some states."""
        return shows_one_of(self._seen, states)

    def _states_shown_in(self, rows: Mask) -> Mask:
        """For each state, whether any of these rows shows it."""
        return np.isin(np.arange(len(self.structure.states)), self._seen[rows])

    def _sort(self) -> None:
        """Put the rows in order of person and time."""
        marked = np.zeros(len(self._seen), bool)
        if self._exact_column is not None:
            marked = self._exact_column.is_exact
        exact_states = self.structure.exact | self._states_shown_in(marked)
        # At one time the order is: a visit in another state (0), an exact entry (1), a visit in
        # the exact state (2), a row without a state (3), and last of all an absorbing state.
        rank = 2 * self._shows(exact_states) - marked
        rank += 3 * (self._seen < 0)
        rank += 5 * self._shows(self.structure.absorbing)
        self._keep(np.lexsort((self._seen, rank, self._time, self._person)))

    def _drop_rows_after_absorption(self) -> None:
        """Leave out rows that add nothing after a certain absorption, and refuse a later visit."""
        absorbing = self.structure.absorbing
        misclassified = self.structure.adjacency(self.structure.misclassifications)
        may_be_mistaken = misclassified[~absorbing].any(axis=0)
        is_absorbed = self._shows(absorbing & ~may_be_mistaken)
        afterwards = any_before(is_absorbed, self._person)
        shows_state = self._seen >= 0
        self.rows.refuse(
            afterwards & shows_state & ~is_absorbed,
            "A visit follows the sight of an absorbing state",
            "Correct or drop it, or add a move out of that state to transitions.",
        )
        # A row with a different absorbing state stays, for the likelihood to explain or refuse.
        final_state = self._seen[latest_flagged(is_absorbed & ~afterwards)]
        self._keep(~afterwards | (shows_state & (self._seen != final_state)))

    def _drop_outer_rows_without_state(self) -> None:
        """Leave out rows before a person's first state, and blank rows at the end of their rows."""
        shows_state = self._seen >= 0
        from_study = self._exact_column is not None and self._exact_column.from_study
        informative = (self._seen != UNSEEN) | from_study
        leading = ~shows_state & ~any_before(shows_state, self._person)
        trailing = ~informative & ~any_before(informative[::-1], self._person[::-1])[::-1]
        dropped = leading | trailing
        if dropped.all():
            raise GemspyError("No row shows a state. Is the column of states the right one?")
        if dropped.any():
            warn(
                f"{dropped.sum():,} rows without a state, before a person's first sight or after "
                "their last, are left out. If a last row shows that somebody was still alive, "
                'write "censored" as its state.'
            )
        self._keep(~dropped)

    def _find_exact_entries(self) -> Mask:
        """Which rows are at the very time of a move. A column's marks add to the exact states."""
        structure, column = self.structure, self._exact_column
        shows_state = self._seen >= 0
        later_state = shows_state & ~first_of_person(self._person)
        previous_state = np.roll(self._seen[latest_flagged(shows_state)], 1)
        is_change = later_state & (self._seen != previous_state)
        if column is None:
            return np.asarray(is_change & self._shows(structure.exact))
        marked = later_state & self.rows.sorted(column.is_exact)
        # A death may be dated for some and not for others. For any other state, either every entry
        # is on record or none is.
        sometimes_undated = structure.absorbing & self._states_shown_in(is_change & ~marked)
        structure.exact[self._states_shown_in(marked) & ~sometimes_undated] = True
        self.rows.refuse(
            is_change & ~marked & self._shows(structure.exact),
            f"An exact state is first seen in a row that {column.header!r} does not mark as exact",
            "Correct that column, or drop it and list the exact states in exact=.",
        )
        return np.asarray(marked)

    def visits(self, covariates: Sequence[str], *, drop: bool) -> PanelVisits:
        """The checked rows with some covariates. With ``drop``, those who lack one are left out."""
        source = self._source
        table = source.table[[self.columns[name] for name in covariates]]
        rows = self.rows.in_table(np.arange(len(self._seen)))
        table = table.set_axis(list(covariates), axis=1).take(rows)
        for name in set(covariates).intersection(source.table.attrs.get("text", ())):
            table[name] = table[name].astype(object)
        kept = self._complete_rows(table, drop=drop)
        self._keep(kept)
        visits = PanelVisits(
            person=np.cumsum(first_of_person(self._person)) - 1,
            time=self._time,
            seen=self._seen,
            exact_entry=self._exact_entry[kept],
            covariates=table[kept].reset_index(drop=True),
            weight=self._design_weights(),
        )
        if not visits.time_in_study.any():
            raise GemspyError(
                "Nobody is seen at two different times, so there is nothing to fit. Is the column "
                "of people the right one? Name it in columns=.",
                suggestions=[{"columns": ...}],
            )
        self._check_ties(visits)
        self._check_late_deaths(visits)
        return visits

    def _complete_rows(self, covariates: pd.DataFrame, *, drop: bool) -> Mask:
        """The rows to keep. A missing covariate is refused or, with ``drop``, drops the person."""
        is_first = first_of_person(self._person)
        is_last = np.roll(is_first, -1)
        # A person's last row begins no interval, so it needs no covariates.
        missing = covariates.isna().to_numpy(bool) & ~is_last[:, None]
        # A row with neither a state nor its covariates is a visit that did not take place.
        took_place = ~(missing.any(axis=1) & (self._seen == UNSEEN))
        missing &= took_place[:, None]
        incomplete = missing.any(axis=1)
        names = listed(covariates.columns[missing.any(axis=0)])
        if not drop:
            self.rows.refuse(
                incomplete,
                f"A covariate among {names} is missing",
                'Impute it, or leave those people out with missing="drop".',
                suggestions=[{"missing": "drop"}],
            )
        dropped = np.isin(self._person, self._person[incomplete])
        if dropped.all():
            raise GemspyError(f"Everybody lacks one of {names}, so nobody is left to fit.")
        if dropped.any():
            count = is_first[dropped].sum()
            warn(f"{count:,} of {is_first.sum():,} people lack {names}, and are left out.")
        return np.asarray(took_place & ~dropped)

    def _design_weights(self) -> Array | None:
        """Each person's design weight, scaled to a mean of 1, if the table has such a column."""
        if self._weight_header is None:
            return None
        column = self._source.table[self._weight_header].astype(object)
        weight = self.rows.sorted(pd.to_numeric(column, errors="coerce").to_numpy(float))
        is_first = first_of_person(self._person)
        is_positive = (weight > 0) & (weight < np.inf)
        changes = ~is_first & (weight != np.roll(weight, 1))
        self.rows.refuse(
            ~is_positive | changes,
            f"The {WEIGHT} is not a positive number, or changes",
            "Give each person the same positive weight in all their rows.",
        )
        return np.asarray(weight[is_first] / weight[is_first].mean())

    def _check_ties(self, visits: PanelVisits) -> None:
        """Refuse two rows of a person at one time, if their order would matter."""
        allows_errors = bool(self.structure.misclassifications)
        same_time = ~visits.is_first & (visits.time == np.roll(visits.time, 1))
        repeat = same_time & ~visits.exact_entry
        second_reading = repeat & (visits.seen >= 0)
        disagrees = second_reading & (visits.seen != np.roll(visits.seen, 1))
        if allows_errors:
            # Readings may then differ, except at the first visit, which is taken as true.
            disagrees &= visits.time_in_study == 0
        self.rows.refuse(
            disagrees,
            "Two different states are seen at one time",
            "Correct one, or list the later state in exact= if it was entered then.",
        )
        is_followed_on = visits.time_in_study < visits.follow_up[visits.person]
        for name, column in visits.covariates.items():
            self.rows.refuse(
                repeat & differs_from_previous(column) & is_followed_on,
                f"Two rows at one time differ in {name!r}",
                "Keep one of them.",
            )
        if allows_errors and second_reading.any():
            warn(
                f"{second_reading.sum():,} rows are at the same time as the one before, and count "
                "as separate readings of the state. If they are duplicates, drop them."
            )

    def _check_late_deaths(self, visits: PanelVisits) -> None:
        """Warn of deaths that are on record later than anybody is known to be alive.

        They suggest that a register followed everybody, but that only the deaths were copied.
        """
        absorbed = self._shows(self.structure.absorbing)
        has_survivors = np.any(visits.is_last & ~absorbed & ~visits.is_first)
        if not has_survivors:
            return
        last_known_alive = visits.time_in_study[~absorbed].max()
        count = np.sum(visits.exact_entry & (visits.time_in_study > latest(last_known_alive)))
        if count >= _MANY_LATE_DEATHS:
            warn(
                f"{count:,} people are absorbed later than anybody is seen in another state. If "
                "a register followed everybody past their last visit, the rates are too high "
                'without the survivors: give each a last row with the state "censored". For a '
                "simulated study, pass the study itself in place of its visits."
            )


def _means_censored(source: Source, label: Label, name: Label, ends: list[Label]) -> bool:
    """Whether a label in the column of states stands for "in some state that is not absorbing".

    ``name`` is what ``states=`` calls the label, and ``ends`` has the states of the transitions.
    """
    if source.censoring_marks() is not None:
        return bool(censoring_marks(source, [label, name]).any())
    if matching(name, ends) in ends or as_code(label) in map(as_code, ends):
        return False
    return folded(name) == "alive" or bool(censoring_marks(source, [name])[0])
