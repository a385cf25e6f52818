"""Summing a count over the parts of some histories, for everybody or for each baseline group."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, matching, plain, unknown, warn
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part, joined
from gemspy._histories.table import Count, HistoryTable
from gemspy._people.subset import Subset
from gemspy._results.estimates import keyed

T = TypeVar("T")
_MOST_GROUPS = 200


@dataclass(frozen=True)
class Estimator(Generic[T]):
    """Totals that add up over blocks of people, and the result that they give."""

    count: Callable[[Any], Any]
    finish: Callable[[Any], T]


def groups_of(part: Part, by: str | None) -> dict[Any, Part]:
    """A part split by the values of a baseline column."""
    if by is None:
        return {None: part}
    levels, codes = group_codes(part, by)
    return {level: part.select(codes == code) for code, level in enumerate(levels)}


def group_codes(part: Part, by: str | None) -> tuple[list[Any], Array]:
    """The values of a baseline column, and each person's position among them."""
    if by is None:
        return [None], np.zeros(part.n, np.intp)
    columns = {**part.variables, **part.baseline}
    by = matching(by, columns) if isinstance(by, str) else by
    if isinstance(by, list | tuple):
        raise GemspyError(f"by takes one column; got {by!r}. Add one that combines them.")
    if not isinstance(by, str | int) or by not in columns:
        raise unknown("baseline column", by, columns, "by")
    values = columns[by] if by in part.baseline else _at_joining(part, str(by))
    codes, levels = pd.factorize(values)
    if codes.min() < 0:
        raise GemspyError(
            f"The baseline column {by!r} has a missing value in row {part.first + codes.argmin()}, "
            "counting from 0. Fill it in, with a label such as 'unknown' if need be."
        )
    if len(levels) > _MOST_GROUPS:
        raise GemspyError(
            f"by={by!r} has more than {_MOST_GROUPS} values. Group it into bands first, for "
            "instance with pd.cut."
        )
    return [plain(level) for level in levels], codes


def _at_joining(part: Part, name: str) -> Array:
    """A variable's first values. Grouping by what people later become would bias every estimate."""
    last, plan = part.variables[name], part.source
    if plan is None or not any(timer.action for timer in plan.model.timers):
        if plan is None and part.changing:
            warn(
                f"by={name!r} takes the variable's last value, which biases the estimates if it "
                "has changed. To group by its first, use gp.load(path, model=…)."
            )
        return last
    block = plan.joined({}, Traces()).block
    for enrol in (one.enrol for one in plan.model.interventions if one.enrol.flag == name):
        if enrol.who.inputs() <= {"bl", *block.setting.parameters} - block.setting.switches.keys():
            # It is settled from the first whom it would reach, if they live to see it.
            everybody = np.arange(part.n)
            return np.isin(everybody, enrol.chosen(Subset(block, everybody, "intervene"), 0.0))
    first: Array = block.variables[name]
    if not callable(plan.model.variables[name]) and np.any((first != last) & (last == last)):
        raise GemspyError(
            f"The variable {name!r} tells people apart only after they have joined, so groups by "
            "it would be chosen by their own future. Group by a baseline column, or by a variable "
            "whose first value is a function."
        )
    return first


def count_groups(part: Part, count: Callable[[Part], Any], by: str | None) -> dict[Any, Any]:
    """A count for each group of a part."""
    with np.errstate(all="ignore"):
        return {level: count(group) for level, group in groups_of(part, by).items()}


def in_level_order(
    histories: HistoryTable | None, by: str | None, results: dict[Any, T]
) -> dict[Any, T]:
    """Groups sorted, or in the order of a categorical column."""
    kind = None if histories is None else histories.categories.get(by)
    if kind is not None:
        return {level: results[level] for level in kind.categories if level in results}
    return dict(sorted(results.items(), key=lambda item: (isinstance(item[0], str), item[0])))


def each_part(histories: HistoryTable, work: Callable[[Part], T]) -> list[T]:
    """Work on each part, in threads."""
    return list(histories.each(lambda number: work(histories.parts[number])))


def estimate_table(
    histories: HistoryTable, estimator: Estimator[pd.DataFrame], by: str | None
) -> pd.DataFrame:
    """The table of an estimator, with any groups as the first level of its index."""
    return stacked(estimate(histories, estimator, by), by)


def totals(cohorts: Sequence[HistoryTable], count: Count, by: Any) -> dict[Any, Any]:
    """Counts by group, summed over the parts, which hold the same people in each cohort."""
    return in_level_order(cohorts[0], by, cohorts[0].totals(cohorts, count))


def estimate(histories: HistoryTable, estimator: Estimator[T], by: str | None) -> dict[Any, T]:
    """The result for each group; under None if there are no groups."""
    count = estimator.count
    sums = totals([histories], lambda parts: count_groups(parts[0], count, by), by)
    return {level: estimator.finish(total) for level, total in sums.items()}


def count_paired(
    parts: Sequence[Part], count: Callable[[Any], Any], by: str | None
) -> dict[Any, Any]:
    """A count of the same people under several scenarios, for each group of the first."""
    with np.errstate(all="ignore"):
        if by is None:
            return {None: count(parts)}
        levels, codes = group_codes(parts[0], by)
        return {
            level: count([part.select(codes == code) for part in parts])
            for code, level in enumerate(levels)
        }


def paired_estimate(
    cohorts: Sequence[HistoryTable], estimator: Estimator[T], by: str | None
) -> dict[Any, T]:
    """As `estimate`, for an estimator that counts a part of each cohort at once."""
    sums = totals(cohorts, partial(count_paired, count=estimator.count, by=by), by)
    return {level: estimator.finish(total) for level, total in sums.items()}


def side_by_side(estimators: Sequence[Estimator[T]], picks: Sequence[Any]) -> Estimator[list[T]]:
    """Several estimators as one. Each counts the part, or the list of parts, at its positions."""
    counters = [estimator.count for estimator in estimators]

    def count(parts: Sequence[Part]) -> Array:
        counts = np.empty(len(counters), object)
        for k, (one, at) in enumerate(zip(counters, picks, strict=True)):
            counts[k] = one([parts[i] for i in at] if isinstance(at, tuple) else parts[at])
        return counts

    return Estimator(
        count, lambda sums: [e.finish(s) for e, s in zip(estimators, sums, strict=True)]
    )


def whole_groups(histories: HistoryTable, by: str | None) -> dict[Any, Part]:
    """Each group as one part, for estimators that must see everybody at once."""
    return in_level_order(histories, by, groups_of(joined(list(histories.parts)), by))


def stacked(tables: Mapping[Any, pd.DataFrame], by: str | None) -> pd.DataFrame:
    """Tables by group as one, with the group as the first level of the index."""
    return tables[None] if by is None else keyed(tables, by)
