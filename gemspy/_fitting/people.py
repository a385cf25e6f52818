"""The people of a fit: who has the covariates that it reads, and the rows of each transition."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index, Mask, spread
from gemspy._basics.checks import GemspyError, listed, matching, plain, unknown, warn
from gemspy._basics.inputs import Label
from gemspy._estimators.hazards import Spells
from gemspy._fitting.formula import Design, Formula, check_terms
from gemspy._fitting.sample import Background
from gemspy._histories.parts import joined
from gemspy._histories.table import HistoryTable
from gemspy._laws.base import Law
from gemspy._laws.lifetable import OLDEST
from gemspy._people.block import Baseline, Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset

#: With fewer clusters than this, a sandwich is plainly too small.
_FEW_CLUSTERS = 10


class People:
    """Histories as one part, with each row's covariates."""

    def __init__(self, table: HistoryTable) -> None:
        self.whole, self.baseline = joined(list(table.parts)), table.baseline
        self.ids, periods = table.ids, self.whole.periods
        self.changing: list[Label] = [] if periods is None else list(periods.values)
        self.columns = [*self.baseline, *self.changing]
        self.use(())

    def use(self, columns: Collection[Label]) -> None:
        """Cut the stays wherever one of these columns may change."""
        self._used, whole = columns, self.whole
        if whole.weight is not None:  # Or the likelihood would be that of the whole population.
            whole = replace(whole, weight=whole.relative_weights)
        self.part, self._values = whole, pd.DataFrame()
        if not set(columns).isdisjoint(self.changing):
            self.part, self._values = whole.split()

    def table(self, columns: Iterable[Label], rows: Index) -> pd.DataFrame:
        """The values of some columns in some rows."""
        values = {}
        for name in columns:
            if name in self._values:
                values[name] = self._values[name].array[rows]
            elif name not in self.baseline:
                values[name] = pd.array(self.part.entered()[rows], float)
            else:
                values[name] = self.baseline[name].array[self.part.person[rows]]
        return pd.DataFrame(values, range(len(rows)))

    def _lacking(self, name: Label, rows: Index) -> Mask:
        lacks = self.table([name], rows)[name].isna().to_numpy()
        return np.bincount(self.part.person[rows[lacks]], minlength=self.part.n) > 0

    def settle_gaps(self, needs: Iterable[tuple[Label, int | None, str]], drop: bool) -> None:
        """Refuse or leave out those who lack a column that is needed in a state, or in any."""
        part, dropped, names = self.part, np.zeros(self.part.n, bool), dict[Label, None]()
        for name, state, place in needs:
            rows = np.flatnonzero((part.state == state) | (state is None))
            if not (lacking := self._lacking(name, rows)).any():
                continue
            if not drop:
                raise GemspyError(
                    f"The covariate {name!r} of {place} is missing for person "
                    f"{plain(self.ids[int(lacking.argmax())])!r}, and for {lacking.sum():,} in "
                    'all. Impute it, or leave them out with missing="drop".'
                )
            if name not in self._values:
                gaps = self.baseline[name].isna().to_numpy()
                others = np.bincount(part.person[rows], minlength=part.n) == 0
                # To drop only those who reach the state would be to choose by the outcome. But a
                # column that all the others lack is not known before.
                lacking = lacking if gaps[others].all() else gaps
            dropped, names[name] = dropped | lacking, None
        if dropped.all():
            raise GemspyError(f"Everybody lacks one of {listed(names)}, so nobody is left to fit.")
        if dropped.any():
            warn(f"{dropped.sum():,} of {part.n:,} people lack {listed(names)}, and are left out.")
            self.whole, self.ids = self.whole.select(~dropped), self.ids[~dropped]
            self.baseline = self.baseline[~dropped]
            self.use(self._used)

    def regressors(
        self, formula: Formula | None, state: int, name: str, everybody: bool
    ) -> tuple[Design | None, Array]:
        """A formula's design, as those in a state or ``everybody`` settle it, and their terms."""
        rows = np.flatnonzero(self.part.state == state)
        if formula is None:
            return None, np.empty((len(rows), 0))
        table = self.table(formula.columns, rows)
        chosen = np.arange(len(self.part.state)) if everybody else rows
        if set(self.baseline).issuperset(formula.columns):
            chosen = chosen[np.unique(self.part.person[chosen], return_index=True)[1]]
        design = Design(formula, self.table(formula.columns, chosen).dropna(), self.changing)
        values = design.matrix(table)
        check_terms(values, design.terms, name)
        return (design if design.terms else None), values

    def check_ages(self, spells: Spells, name: str) -> None:
        """Warn where adults' ages in years seem to have shorter units of time added to them."""
        at_entry = self.baseline[self.column("age", name)].max()
        if 18 <= at_entry < OLDEST < (oldest := spells.until.max()):
            warn(
                f"On the age clock of {name!r}, nobody is older than {at_entry:.3g} at entry, but "
                f"somebody reaches {oldest:,.0f}. The times must be in the unit of the ages: "
                'divide them, or read dates with unit="years".'
            )

    def background(self, law: Law, spells: Spells, state: int, name: str) -> Background:
        """A life table for the rows of a state."""
        part, place = self.part, f"the background of {name!r}"
        baseline = Baseline(part.baseline)
        block = Block(np.empty(0, np.uint64), Past(0, 0, 0), start=part.start, baseline=baseline)
        birth = Subset(block, spells.person, place).birth()
        ages = Spells.of(part, state, "age")
        if (oldest := ages.until.max()) > max(OLDEST, 2 * law.breaks().max(initial=0)):
            raise GemspyError(
                f"In {place}, somebody reaches the age of {oldest:,.0f}. The times must be in the "
                'unit of the ages: divide them, or read dates with unit="years".'
            )
        people = Subset(block, spells.person, place, origin=birth)
        return Background(law, people, ages.until - spells.until)

    def read_by(self, law: Law) -> list[Label]:
        """The baseline columns that a life table reads."""
        baseline = Baseline(self.whole.baseline)
        block = Block(np.empty(0, np.uint64), Past(0, 0, 0), baseline=baseline)
        whole = np.flatnonzero(self.baseline.notna().all(axis=1))
        some = whole[:1] if len(whole) else np.array([self.baseline.isna().sum(axis=1).argmin()])
        law.rate(Subset(block, some, "the background"), np.array([law.breaks().max(initial=0)]))
        return [name for name in self.baseline if name in baseline.read]

    def column(self, name: Label, place: str) -> Label:
        """The baseline's spelling of a column that must be there."""
        self.whole.refuse_changing([name], place)
        if (spelt := matching(name, self.baseline)) not in self.baseline:
            raise unknown("baseline column", name, self.baseline, place)
        return spelt

    def clusters(self, column: Label | None) -> Array:
        """The number of each person's cluster."""
        codes = np.arange(self.part.n) if column is None else pd.factorize(self.baseline[column])[0]
        what = "people" if column is None else f"clusters of {column!r}"
        if (count := codes.max() + 1) < 2:
            raise GemspyError(f"Robust errors need several {what}. Pass robust=False.")
        if count < _FEW_CLUSTERS:
            warn(f"There are only {count} {what}, so the robust errors are likely too small.")
        return codes

    def late(self, state: int) -> Mask:
        """Who comes into view in a state after time 0, with no word of the time spent in it."""
        whole = self.whole
        after = (whole.initial == state) & (spread(whole.start, whole.n) > 0)
        return np.asarray(after & ~np.any(whole.elapsed))
