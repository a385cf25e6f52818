"""Running an estimator over the parts of some histories, for everybody or for each group.

Most estimators rest on totals that add up over people. Each part is counted by itself, the counts
are summed, and the sum is turned into the result, so the people need never be in memory together.
A group's ``level`` is its value of the baseline column ``by``, or None if there are no groups.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Generic, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError, matching, plain, unknown, warn
from gemspy._basics.inputs import Label
from gemspy._expressions.traces import Traces
from gemspy._histories.parts import Part, concatenate_parts
from gemspy._histories.table import Count, HistoryTable, Total
from gemspy._results.estimates import concat_with_keys

Counted = TypeVar("Counted")
Result = TypeVar("Result")
#: A column with more values than this is taken for a continuous one, given by mistake.
_MAX_GROUPS = 200


@dataclass(frozen=True)
class Estimator(Generic[Counted, Total, Result]):
    """Totals that add up over blocks of people, and the result that they give."""

    #: Takes a `Part`, or the same people's part of each cohort. It may be sent to another process,
    #: so it must not hold on to the histories.
    count: Callable[[Counted], Total]
    #: Turns the sum of the counts into the result.
    finish: Callable[[Total], Result]


#: The usual kind: from a part, through an array, to a table.
TableEstimator: TypeAlias = Estimator[Part, Array, pd.DataFrame]


def group_codes(part: Part, by: str | None) -> tuple[list[Label], Index]:
    """The levels of a baseline column or variable, and each person's position among them."""
    if by is None:
        return [None], np.zeros(part.n, np.intp)
    columns: dict[Label, Array] = dict([*part.variables.items(), *part.baseline.items()])
    name = matching(by, columns) if isinstance(by, str) else by
    if isinstance(name, list | tuple):
        raise GemspyError(f"by takes one column; got {name!r}. Add one that combines them.")
    if not isinstance(name, str | int) or name not in columns:
        part.refuse_changing([name] if isinstance(name, str | int) else [], "by=")
        raise unknown("baseline column", name, columns, "by")
    values = columns[name] if name in part.baseline else _values_at_joining(part, str(name))
    return coded_groups(values, name, part.first)


def coded_groups(values: Array, name: Label, first: int = 0) -> tuple[list[Label], Index]:
    """The distinct values of a column, and each row's position among them.

    Messages call the column `name`, and number its rows from `first`.
    """
    codes, levels = pd.factorize(values)
    if codes.min() < 0:
        raise GemspyError(
            f"The baseline column {name!r} has a missing value in row "
            f"{first + codes.argmin()}, counting from 0. Fill it in, with a label such as "
            "'unknown' if need be."
        )
    if len(levels) > _MAX_GROUPS:
        raise GemspyError(
            f"by={name!r} has more than {_MAX_GROUPS} values. Group it into bands first, for "
            "instance with pd.cut."
        )
    return [plain(level) for level in levels], codes


def _values_at_joining(part: Part, name: str) -> Array:
    """The values that a variable had when each person joined.

    A part holds only the last values, and grouping by those would condition on the future.
    """
    last = part.variables[name]
    source = part.source
    if source is None:
        if part.changing:
            warn(
                f"by={name!r} takes the variable's last value, which biases the estimates if it "
                "has changed. To group by its first, use gp.load(path, model=…)."
            )
        return last
    model = source.model
    if not any(timer.action for timer in model.timers):
        return last  # Only an action can change a variable.

    block = source.joined({}, Traces()).block
    fixed_inputs = {"bl", *block.setting.parameters} - block.setting.switches.keys()
    for intervention in model.interventions:
        enrol = intervention.enrol
        if enrol.flag == name and enrol.who.inputs() <= fixed_inputs:
            # Whom it would reach is known from the start, so this is intention to treat.
            return np.isin(np.arange(part.n), enrol.intended(block))

    first: Array = block.variables[name]
    starts_alike = not callable(model.variables[name])
    # A value that does not equal itself is NaN, which counts as no change.
    if starts_alike and np.any((first != last) & (last == last)):
        raise GemspyError(
            f"The variable {name!r} tells people apart only after they have joined, so groups by "
            "it would be chosen by their own future. Group by a baseline column, or by a variable "
            "whose first value is a function."
        )
    return first


def _in_level_order(
    histories: HistoryTable, by: str | None, results: dict[Label, Result]
) -> dict[Label, Result]:
    """Results by group, in the order in which the groups are shown."""
    return {
        level: results[level] for level in ordered_levels(results, histories.categories.get(by))
    }


def ordered_levels(levels: Collection[Label], kind: pd.CategoricalDtype | None) -> list[Label]:
    """Levels in the order of their categorical type, or else sorted with numbers before text."""
    if kind is not None:
        return [level for level in kind.categories if level in levels]
    return sorted(levels, key=_sort_key)


def _sort_key(level: Label) -> tuple[bool, Label]:
    """Members of a plain enumeration cannot be compared, and go in the order of its definition."""
    if isinstance(level, Enum) and not isinstance(level, str | int):
        return False, list(type(level)).index(level)
    return isinstance(level, str), level


def each_part(histories: HistoryTable, work: Callable[[Part], Result]) -> list[Result]:
    """The result of `work` for each part of the histories, computed in threads."""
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
    """An estimator's result for each group, or for everybody under the key None."""
    count = estimator.count
    of_first_cohort: Estimator[Sequence[Part], Total, Result] = Estimator(
        count=lambda parts: count(parts[0]), finish=estimator.finish
    )
    return paired_estimate([histories], of_first_cohort, by)


def paired_estimate(
    cohorts: Sequence[HistoryTable],
    estimator: Estimator[Sequence[Part], Total, Result],
    by: str | None,
) -> dict[Label, Result]:
    """The result for each group of an estimator that sees the same people in several cohorts.

    The first cohort decides who is in which group. Without `by`, the only key is None.
    """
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
    """Several estimators as one, which gives the list of their results in one pass over cohorts.

    `picks` tells which cohort each estimator counts. One with a tuple of positions is given the
    list of those cohorts' parts.
    """
    counters = [estimator.count for estimator in estimators]

    def count(parts: Sequence[Part]) -> Array:
        # An array of objects adds up element by element, whatever the shapes of the counts.
        counts = np.empty(len(counters), object)
        for k, (counter, pick) in enumerate(zip(counters, picks, strict=True)):
            picked = [parts[i] for i in pick] if isinstance(pick, tuple) else parts[pick]
            counts[k] = counter(cast("Counted", picked))
        return counts

    def finish(sums: Array) -> list[Result]:
        return [one.finish(total) for one, total in zip(estimators, sums, strict=True)]

    return Estimator(count, finish)


def whole_groups(histories: HistoryTable, by: str | None) -> dict[Label, Part]:
    """Each group as one part, for estimators that must see everybody at once."""
    part = concatenate_parts(list(histories.parts))
    if by is None:
        return {None: part}
    levels, codes = group_codes(part, by)
    groups = {level: part.select(codes == code) for code, level in enumerate(levels)}
    return _in_level_order(histories, by, groups)


def stacked(tables: Mapping[Label, pd.DataFrame], by: str | None) -> pd.DataFrame:
    """Tables by group as one, with the group as the first level of the index."""
    return tables[None] if by is None else concat_with_keys(tables, by)
