"""Summing a count over the parts of some histories, for everybody or for each baseline group."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError, matching, plain, unknown, warn
from gemspy._basics.inputs import Label
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part, joined
from gemspy._histories.table import Count, HistoryTable, Total
from gemspy._results.estimates import keyed

Counted = TypeVar("Counted")
Result = TypeVar("Result")
_MOST_GROUPS = 200


@dataclass(frozen=True)
class Estimator(Generic[Counted, Total, Result]):
    """Totals that add up over blocks of people, and the result that they give."""

    #: Takes a `Part`, or the same people's part of each cohort. It may be sent to another process,
    #: so it must not hold on to the histories.
    count: Callable[[Counted], Total]
    finish: Callable[[Total], Result]


#: The usual kind: from a part, through an array, to a table.
TableEstimator: TypeAlias = Estimator[Part, Array, pd.DataFrame]


def group_codes(part: Part, by: str | None) -> tuple[list[Label], Index]:
    """The values of a baseline column, and each person's position among them."""
    if by is None:
        return [None], np.zeros(part.n, np.intp)
    columns: dict[Label, Array] = dict([*part.variables.items(), *part.baseline.items()])
    name = matching(by, columns) if isinstance(by, str) else by
    if isinstance(name, list | tuple):
        raise GemspyError(f"by takes one column; got {name!r}. Add one that combines them.")
    if not isinstance(name, str | int) or name not in columns:
        part.refuse_changing([name] if isinstance(name, str | int) else [], "by=")
        raise unknown("baseline column", name, columns, "by")
    values = columns[name] if name in part.baseline else _at_joining(part, str(name))
    return coded_groups(values, name, part.first)


def coded_groups(values: Array, name: Label, first: int = 0) -> tuple[list[Label], Index]:
    """The values of a column whose rows count from `first`, and each row's position among them."""
    codes, levels = pd.factorize(values)
    if codes.min() < 0:
        raise GemspyError(
            f"The baseline column {name!r} has a missing value in row "
            f"{first + codes.argmin()}, counting from 0. Fill it in, with a label such as "
            "'unknown' if need be."
        )
    if len(levels) > _MOST_GROUPS:
        raise GemspyError(
            f"by={name!r} has more than {_MOST_GROUPS} values. Group it into bands first, for "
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
            return np.isin(np.arange(part.n), enrol.intended(block))
    first: Array = block.variables[name]
    if not callable(plan.model.variables[name]) and np.any((first != last) & (last == last)):
        raise GemspyError(
            f"The variable {name!r} tells people apart only after they have joined, so groups by "
            "it would be chosen by their own future. Group by a baseline column, or by a variable "
            "whose first value is a function."
        )
    return first


def _in_level_order(
    histories: HistoryTable, by: str | None, results: dict[Label, Result]
) -> dict[Label, Result]:
    return {level: results[level] for level in in_order(results, histories.categories.get(by))}


def in_order(levels: Collection[Label], kind: pd.CategoricalDtype | None) -> list[Label]:
    """Groups sorted, or in the order of a categorical column."""
    if kind is not None:
        return [level for level in kind.categories if level in levels]
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def each_part(histories: HistoryTable, work: Callable[[Part], Result]) -> list[Result]:
    """Work on each part, in threads."""
    return list(histories.each(lambda number: work(histories.parts[number])))


def totals(
    cohorts: Sequence[HistoryTable], count: Count[Total], by: str | None
) -> dict[Label, Total]:
    """Counts by group, summed over the parts, which hold the same people in each cohort."""
    return _in_level_order(cohorts[0], by, cohorts[0].totals(cohorts, count))


def estimate_table(
    histories: HistoryTable, estimator: Estimator[Part, Total, pd.DataFrame], by: str | None
) -> pd.DataFrame:
    """The table of an estimator, with any groups as the first level of its index."""
    return stacked(estimate(histories, estimator, by), by)


def estimate(
    histories: HistoryTable, estimator: Estimator[Part, Total, Result], by: str | None
) -> dict[Label, Result]:
    """The result for each group; under None if there are no groups."""
    count = estimator.count
    return paired_estimate(
        [histories], Estimator(lambda parts: count(parts[0]), estimator.finish), by
    )


def paired_estimate(
    cohorts: Sequence[HistoryTable],
    estimator: Estimator[Sequence[Part], Total, Result],
    by: str | None,
) -> dict[Label, Result]:
    """As `estimate`, for the same people in several cohorts. The first decides their groups."""
    count = estimator.count

    def count_groups(parts: Sequence[Part]) -> dict[Label, Total]:
        with np.errstate(all="ignore"):
            if by is None:
                return {None: count(parts)}
            levels, codes = group_codes(parts[0], by)
            return {
                level: count([part.select(codes == code) for part in parts])
                for code, level in enumerate(levels)
            }

    sums = totals(cohorts, count_groups, by)
    return {level: estimator.finish(total) for level, total in sums.items()}


def side_by_side(
    estimators: Sequence[Estimator[Counted, Total, Result]], picks: Sequence[int | tuple[int, ...]]
) -> Estimator[Sequence[Part], Array, list[Result]]:
    """Several estimators as one. Each counts the part, or the list of parts, at its positions."""
    counters = [estimator.count for estimator in estimators]

    def count(parts: Sequence[Part]) -> Array:
        counts = np.empty(len(counters), object)
        for k, (one, at) in enumerate(zip(counters, picks, strict=True)):
            picked = [parts[i] for i in at] if isinstance(at, tuple) else parts[at]
            counts[k] = one(cast("Counted", picked))
        return counts

    return Estimator(
        count, lambda sums: [e.finish(s) for e, s in zip(estimators, sums, strict=True)]
    )


def whole_groups(histories: HistoryTable, by: str | None) -> dict[Label, Part]:
    """Each group as one part, for estimators that must see everybody at once."""
    part = joined(list(histories.parts))
    if by is None:
        return {None: part}
    levels, codes = group_codes(part, by)
    groups = {level: part.select(codes == code) for code, level in enumerate(levels)}
    return _in_level_order(histories, by, groups)


def stacked(tables: Mapping[Label, pd.DataFrame], by: str | None) -> pd.DataFrame:
    """Tables by group as one, with the group as the first level of the index."""
    return tables[None] if by is None else keyed(tables, by)
