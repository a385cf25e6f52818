"""Death in the cancer model: from other causes by age, and from cancer by time since diagnosis."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, Table
from gemspy._files.read import need_column, numbers_in
from gemspy._laws.lifetable import LifeTable, LifeTableLaw
from gemspy._laws.timing import Timing
from gemspy._lifetables.words import sexes_of

#: The extra rate of infants, Makeham's constant, and Gompertz's rate and shape: fitted to the
#: survivors of a United States table from the Human Mortality Database (mortality.org).
_GOMPERTZ_MAKEHAM = {
    "female": (0.0065, 0.000327, 1.526e-05, 0.10156),
    "male": (0.0079, 0.000526, 4.314e-05, 0.093219),
}
#: The years after diagnosis by which everybody has died, under ``survival_tail="uniform"``.
_UNIFORM_TAIL_END = 111


def other_cause_mortality(
    life_table: Table | LifeTable | None,
) -> tuple[LifeTable, tuple[Label, Label]]:
    """The law of death from other causes, and the labels that it uses for women and for men."""
    if life_table is None:
        return _default_life_table(), ("female", "male")
    if not isinstance(life_table, LifeTable):
        life_table = _read_life_table(life_table)
    law = unwrap(life_table)
    assert isinstance(law, LifeTableLaw)
    if None in law.tables:  # One table serves both sexes.
        return life_table, ("female", "male")
    labels = list(law.tables)
    women = _labels_for(labels, "female", initials="fw")
    men = _labels_for(labels, "male", initials="m")
    if len(women) != 1 or len(men) != 1:
        raise GemspyError(
            f"Label the sexes of life_table 'female' and 'male'; it has {listed(labels)}."
        )
    return life_table, (women[0], men[0])


def _default_life_table() -> LifeTable:
    """The Gompertz–Makeham hazard of each sex, taken at the middle of each year of age."""
    ages = np.arange(121)
    rates = {
        sex: infant * (ages == 0) + constant + rate * np.exp(shape * (ages + 0.5))
        for sex, (infant, constant, rate, shape) in _GOMPERTZ_MAKEHAM.items()
    }
    return LifeTable(ages, rates)


def _read_life_table(table: Table) -> LifeTable:
    """Read a table. If it needs an argument that `cancer` lacks, the error says where that goes."""
    try:
        return LifeTable(table, within="uniform")
    except GemspyError as error:
        if not any("select" in one or "per" in one for one in error.suggestions):
            raise
        raise GemspyError(
            f"{error} Those are arguments of "
            'life_table=gp.LifeTable(table, within="uniform", ...).',
            suggestions=error.suggestions,
        ) from None


def _labels_for(labels: list[Label], sex: str, initials: str) -> list[Label]:
    """The labels that name a sex; failing that, those that begin with one of its initials."""
    named = [label for label, its in zip(labels, sexes_of(labels), strict=True) if its == sex]
    return named or [label for label in labels if str(label)[:1].lower() in initials]


class _Survival(LifeTable):
    """A table of survival by the time since diagnosis. A printed model shows this class's name."""


def survival_by_stage(table: pd.DataFrame, n_stages: int, tail: str) -> list[Timing]:
    """For each stage, the law of the time from diagnosis to cancer death.

    `table` and `tail` are the arguments ``relative_survival`` and ``survival_tail`` of `cancer`.
    Survival is linear between the times of the table.
    """

    def column(*names: str) -> Array:
        return numbers_in(table, need_column(table, "relative_survival", *names))

    stages = column("stage")
    years = column("years", "year", "time")
    survival = column("survival", "surv")
    if set(stages) != set(range(1, n_stages + 1)):
        raise GemspyError(
            f"relative_survival must have the stages 1 to {n_stages}; it has "
            f"{listed(np.unique(stages))}."
        )
    laws = []
    for stage in range(1, n_stages + 1):
        rows = np.flatnonzero(stages == stage)
        rows = rows[np.argsort(years[rows])]
        laws.append(_survival_law(years[rows], survival[rows], stage, tail))
    return laws


def _survival_law(times: Array, survival: Array, stage: int, tail: str) -> Timing:
    """The law for one stage's survival curve, whose times are in order."""
    if times[0] > 0:
        times = np.append(0, times)
        survival = np.append(1, survival)
    rises_or_repeats = (np.diff(survival) > 0) | (np.diff(times) == 0)
    bad = np.append(survival[0] != 1, rises_or_repeats) | (survival < 0)
    if bad.any() or len(times) < 2:
        raise GemspyError(
            f"The survival of stage {stage} must start at 1 and never rise, with one row for each "
            f"time; see {times[bad.argmax()]:g} years."
        )
    tail_time, tail_survival = _tail_point(times, survival, tail)
    return _Survival(
        np.append(times, tail_time), survivors=np.append(survival, tail_survival), within="uniform"
    )


def _tail_point(times: Array, survival: Array, tail: str) -> tuple[float, float]:
    """One more time and survival, which set the hazard after the curve's last time."""
    if tail == "uniform" or survival[-1] == 0:
        return _UNIFORM_TAIL_END, 0
    # A life table keeps its last hazard, so add a short step at the second half's mean hazard.
    middle = (len(times) - 1) // 2
    step = times[-1] / 100
    step_survival = (survival[-1] / survival[middle]) ** (step / (times[-1] - times[middle]))
    return times[-1] + step, survival[-1] * step_survival
