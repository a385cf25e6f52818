"""From a table of visits, or a study, to checked rows."""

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
from gemspy._basics.times import latest, tied
from gemspy._files.read import find_column
from gemspy._fitting.formula import ENTRY
from gemspy._fitting.panel.scheme import (
    CENSORED,
    UNSEEN,
    Naming,
    Pairs,
    Scheme,
    as_code,
    split_pairs,
)
from gemspy._fitting.panel.visits import Visits, any_before
from gemspy._histories.coding import MOST_STATES, distinct
from gemspy._histories.stays import WEIGHT
from gemspy._layouts.source import Source, as_covariate
from gemspy._layouts.status import censoring_marks, coded, is_truth

_MISTAKES = "misclassification"
#: So many deaths after the last sight of a survivor are unlikely to be chance.
_SEVERAL = 10


def table_of(study: Observed) -> pd.DataFrame:
    """A study's visits, and a row without a state where its register follows somebody further."""
    table, sample = study.visits, unwrap(study).sample
    last = table.drop_duplicates("person", keep="last")
    until = sample.until[study.baseline.index.get_indexer(pd.Index(last["person"]))]
    over = np.append(unwrap(study).outline.absorbing, False)[last["state"].cat.codes]
    further = sample.vital & ~over & np.isfinite(until) & (until > latest(last["time"].to_numpy()))
    ends = last.assign(
        time=until, exact=False, state=last["state"].where(np.zeros(len(last), bool))
    )
    return pd.concat([table, ends[further]]).sort_index(kind="stable").reset_index(drop=True)


@dataclass(frozen=True)
class _Marks:
    """What a column says of the kind of each row."""

    column: Label
    exact: Mask
    #: Whether the table is a study's, in which a row without a state is still a visit.
    own: bool


class Panel:
    """A table of visits that is being read.

    Attributes
    ----------
    columns : dict
        From the name of each possible covariate to its header.
    rows : Rows
        For messages on the rows that are left, in their order.
    """

    def __init__(
        self, source: Source, transitions: Pairs, exact: OneOrMore[State] | None, mistakes: Pairs
    ) -> None:
        source.need("person")
        time, state = source.need("time"), source.need("state")
        self._source, self.rows = source, source.rows
        when = source.times([], time)[time]
        self.rows.refuse(~np.isfinite(when), f"The {time} is missing or infinite", "Correct it.")
        if not (moves := split_pairs(transitions, "transitions")):
            raise GemspyError("transitions is empty. List the moves, as in [('well', 'ill')].")
        self._seen = self._states(state, moves)
        self._time, self._person = tied(when)[0], pd.factorize(source.person)[0]
        self._marks, self._weights = self._find_marks(), source.take(WEIGHT)
        self.columns = {as_covariate(c) if c == ENTRY else c: c for c in source.free()}
        self.scheme = Scheme(
            self.naming.names,
            sorted(self.naming.pairs(moves, "transitions")),
            sorted(self.naming.pairs(split_pairs(mistakes, _MISTAKES), _MISTAKES)),
            np.zeros(len(self.naming.names), bool),
        )
        codes = [self.naming.code(one, "exact") for one in several(() if exact is None else exact)]
        self.scheme.exact[codes] = True
        self._sort()
        self._entered = self._entries()
        self.scheme.check()

    def _states(self, header: Label, moves: list[tuple[Label, Label]]) -> Index:
        """Settle the names of the states, and code each row's."""
        source, place = self._source, f"the column {header!r}"
        column = source.labels(header)
        distinct(column, MOST_STATES, "Name the column of states, as in columns={'state': …}.")
        where, labels = coded(column)
        declared = isinstance(column.dtype, pd.CategoricalDtype) and (
            header not in source.table.attrs.get("text", ())
        )
        states, ends = source.states, [end for move in moves for end in move]
        lookup = {as_code(k): v for k, v in states.items()} if isinstance(states, Mapping) else {}

        def is_mark(label: Label) -> bool:
            name = lookup.get(as_code(label), label)
            if source.censored is not None:
                return bool(censoring_marks(source, [label, name]).any())
            moving = matching(name, ends) in ends or as_code(label) in map(as_code, ends)
            return not moving and (folded(name) == "alive" or censoring_marks(source, [name])[0])

        if lookup:
            states = {code: name for code, name in lookup.items() if not is_mark(code)}
        every = [*column.cat.categories] if declared else labels
        self.naming = Naming(states, moves, [one for one in every if not is_mark(one)], declared)
        codes = []
        for number, label in enumerate(labels):
            try:
                codes.append(CENSORED if is_mark(label) else self.naming.code(label, place))
            except GemspyError as error:
                self.rows.refuse(
                    where == number,
                    f"{error} It is the state of",
                    "Give it a transition, or name it in states=. If it means alive in an unknown "
                    f"state, pass censored={as_code(label)!r}.",
                )
        return np.array([*codes, UNSEEN], np.intp)[where]

    def _find_marks(self) -> _Marks | None:
        """The column ``exact`` of a study, or msm's ``obstype``."""
        source, table = self._source, self._source.table
        column = find_column(table, "exact")
        if column in source.free() and is_truth(source.few_values(column) or ()):
            where, labels = coded(table[column])
            true = [folded(label) in ("1", "true", "t", "yes", "y") for label in labels]
            return _Marks(source.take_as(column, "kind"), np.array([*true, False])[where], True)
        if (column := find_column(table, "obstype")) not in source.free():
            return None
        kinds = pd.to_numeric(table[column].astype(object), errors="coerce").to_numpy(float)
        self.rows.refuse(
            ~np.isin(kinds, [1, 3]) & table[column].notna().to_numpy(),
            f"The {column} is neither 1, a visit, nor 3, an exact time of entry",
            "Drop the column, and list in exact= the states whose times of entry are known.",
        )
        return _Marks(source.take_as(column, "kind"), kinds == 3, False)

    def _keep(self, rows: Array) -> None:
        """Go on with some of the rows."""
        order = np.arange(len(self._seen)) if self.rows.order is None else self.rows.order
        self.rows.order, self._time, self._seen = order[rows], self._time[rows], self._seen[rows]
        self._person = self._person[rows]

    def _of(self, states: Mask) -> Mask:
        """Which rows show one of some states."""
        return np.asarray(np.append(states, [False, False])[self._seen])

    @property
    def _opens(self) -> Mask:
        return np.asarray(np.diff(self._person, prepend=-1) != 0)

    def _sort(self) -> None:
        """Order the rows, and leave out those that cannot add anything."""
        scheme, marks = self.scheme, self._marks
        marked = np.zeros(len(self._seen), bool) if marks is None else marks.exact
        # At one time, an exact move comes after a sight of another state and before one of its own.
        timed = scheme.exact | np.isin(range(len(scheme.states)), self._seen[marked])
        rank = 2 * self._of(timed) - marked + 3 * (self._seen < 0) + 5 * self._of(scheme.absorbing)
        self._keep(np.lexsort((self._seen, rank, self._time, self._person)))
        errors = scheme.table(scheme.mistakes)
        ends = self._of(scheme.absorbing & ~errors[~scheme.absorbing].any(axis=0))
        after = any_before(ends, self._person)
        final = self._seen[np.maximum.accumulate(np.arange(len(ends)) * (ends & ~after))]
        self.rows.refuse(
            after & (self._seen >= 0) & ~ends,
            "A visit follows the sight of an absorbing state",
            "Correct or drop it, or add a move out of that state to transitions.",
        )
        self._keep(~after | ((self._seen >= 0) & (self._seen != final)))
        shown, said = self._seen >= 0, (self._seen != UNSEEN) | bool(marks and marks.own)
        early = ~shown & ~any_before(shown, self._person)
        late = ~said & ~any_before(said[::-1], self._person[::-1])[::-1]
        if (early | late).all():
            raise GemspyError("No row shows a state. Is the column of states the right one?")
        if count := np.sum(early | late):
            warn(
                f"{count:,} rows without a state, before a person's first sight or after their "
                "last, are left out. If a last row shows that somebody was still alive, write "
                '"censored" as its state.'
            )
        self._keep(~early & ~late)

    def _entries(self) -> Mask:
        """Which rows are at the very time of a move. Marks may add to the exact states."""
        scheme, marks, later = self.scheme, self._marks, ~self._opens & (self._seen >= 0)
        shown = np.maximum.accumulate(np.arange(len(later)) * (self._seen >= 0))
        arrives = later & (self._seen != np.roll(self._seen[shown], 1))
        if marks is None:
            return np.asarray(arrives & self._of(scheme.exact))
        marked, states = later & self.rows.sorted(marks.exact), range(len(scheme.states))
        # A death may be dated for some and not for others. Any other state is watched, or is not.
        undated = scheme.absorbing & np.isin(states, self._seen[arrives & ~marked])
        scheme.exact[np.isin(states, self._seen[marked]) & ~undated] = True
        self.rows.refuse(
            arrives & ~marked & self._of(scheme.exact),
            f"An exact state is first seen in a row that {marks.column!r} does not mark as exact",
            "Correct that column, or drop it and list the exact states in exact=.",
        )
        return np.asarray(marked)

    def visits(self, names: Sequence[str], drop: bool) -> Visits:
        """The rows with some covariates; with ``drop``, only of the people who have them."""
        table = self._source.table[[self.columns[name] for name in names]]
        rows = self.rows.in_table(np.arange(len(self._seen)))
        table = table.set_axis(list(names), axis=1).take(rows)
        for name in set(names).intersection(self._source.table.attrs.get("text", ())):
            table[name] = table[name].astype(object)
        gaps = table.isna().to_numpy(bool) & ~np.roll(self._opens, -1)[:, None]
        # A row with neither a state nor its covariates is a visit that did not take place.
        kept = ~(gaps.any(axis=1) & (self._seen == UNSEEN))
        gaps &= kept[:, None]
        lacking = np.isin(self._person, self._person[gaps.any(axis=1)])
        absent = listed(table.columns[gaps.any(axis=0)])
        if not drop:
            self.rows.refuse(
                gaps.any(axis=1),
                f"A covariate among {absent} is missing",
                'Impute it, or leave those people out with missing="drop".',
            )
        if lacking.all():
            raise GemspyError(f"Everybody lacks one of {absent}, so nobody is left to fit.")
        if lacking.any():
            count, size = self._opens[lacking].sum(), self._opens.sum()
            warn(f"{count:,} of {size:,} people lack {absent}, and are left out.")
        kept &= ~lacking
        self._keep(kept)
        visits = Visits(
            *(np.cumsum(self._opens) - 1, self._time, self._seen, self._entered[kept]),
            table[kept].reset_index(drop=True),
            self._design_weights(),
        )
        if not visits.followed.any():
            raise GemspyError(
                "Nobody is seen at two different times, so there is nothing to fit. Is the column "
                "of people the right one? Name it in columns=."
            )
        self._check_ties(visits)
        self._check_register(visits)
        return visits

    def _design_weights(self) -> Array | None:
        if self._weights is None:
            return None
        column = pd.to_numeric(self._source.table[self._weights].astype(object), errors="coerce")
        weight, opens = self.rows.sorted(column.to_numpy(float)), self._opens
        self.rows.refuse(
            ~((weight > 0) & (weight < np.inf)) | (~opens & (weight != np.roll(weight, 1))),
            f"The {WEIGHT} is not a positive number, or changes",
            "Give each person one.",
        )
        return np.asarray(weight[opens] / weight[opens].mean())

    def _check_ties(self, visits: Visits) -> None:
        """Refuse rows at one time whose order would matter."""
        seen, shown = visits.seen, (visits.seen >= 0) & ~visits.entered
        again = ~visits.opens & (visits.time == np.roll(visits.time, 1)) & ~visits.entered
        other = again & shown & (seen != np.roll(seen, 1))
        self.rows.refuse(
            other & ((visits.followed == 0) | (not self.scheme.mistakes)),
            "Two different states are seen at one time",
            "Correct one, or list the later state in exact= if it was entered then.",
        )
        goes_on = visits.followed < visits.lengths[visits.person]
        for name, column in visits.covariates.items():
            codes = pd.factorize(column)[0]
            self.rows.refuse(
                again & (codes != np.roll(codes, 1)) & goes_on,
                f"Two rows at one time differ in {name!r}",
                "Keep one of them.",
            )
        if self.scheme.mistakes and (count := np.sum(again & shown)):
            warn(
                f"{count:,} rows are at the same time as the one before, and count as separate "
                "readings of the state. If they are duplicates, drop them."
            )

    def _check_register(self, visits: Visits) -> None:
        """Point out deaths that are on record long after anybody is known to be alive."""
        ends = self._of(self.scheme.absorbing)
        if not np.any(visits.closes & ~ends & ~visits.opens):
            return
        beyond = visits.followed > latest(visits.followed[~ends].max())
        if (count := np.sum(visits.entered & beyond)) >= _SEVERAL:
            warn(
                f"{count:,} people are absorbed later than anybody is seen in another state. If "
                "a register followed everybody past their last visit, the rates are too high "
                'without the survivors: give each a last row with the state "censored". For a '
                "simulated study, pass the study itself in place of its visits."
            )
