"""Checks of any reading of a wide table, which need no vocabulary."""

from itertools import combinations

import numpy as np

from gemspy._basics.checks import warn
from gemspy._files.dates import DAYS
from gemspy._layouts.table import CodedTable

#: Two columns seem to be in different units if so many people, and half of all who have both times,
#: have a ratio this close to that of two units.
_LEAST_PEOPLE = 3
_TOLERANCE = 0.03
#: The share of all follow-up during which an event may go unwatched without a warning.
_MOST_UNWATCHED = 0.05


def check_times(coded: CodedTable) -> None:
    """Warn if the times of a wide table disagree about how long people were followed."""
    if coded.rules.layout == "wide" and not _warn_of_units(coded):
        _warn_of_unwatched_time(coded)


def _warn_of_unwatched_time(coded: CodedTable) -> None:
    """Warn if much follow-up comes after the last word on an event, which counts as absent then."""
    rules = coded.rules
    ends = [*rules.headers("time"), *rules.headers("follow_up")]
    until = np.fmax.reduce([coded.times(header) for header in ends])
    statuses = {header: coded.status(header) for header in rules.headers("status")}
    had_no_event = {header: ~status.happened for header, status in statuses.items()}
    for header, status in statuses.items():
        column = rules.columns[header]
        times = coded.times(column.of)
        # A time that ends at another event was cut short on purpose, as a competing risk does.
        is_open = had_no_event[header].copy()
        for other in statuses.keys() - {header}:
            is_open &= had_no_event[other] | (coded.times(rules.columns[other].of) != times)
        has_marks = np.any(had_no_event[header] & ~status.missing)
        watched_until = np.where(status.missing & has_marks, 0, times)
        unwatched = np.nan_to_num(until - watched_until)[is_open]
        if unwatched.sum() > _MOST_UNWATCHED * np.nansum(until):
            warn(
                f"For {np.sum(unwatched > 0):,} people, {header!r} is missing, or its time ends "
                "before their follow-up does. They are taken to be free of that event to the end, "
                f"which adds {unwatched.sum() / np.nansum(until):.0%} of all the time at risk. If "
                "that is not known, read that endpoint on its own."
            )


def _warn_of_units(coded: CodedTable) -> bool:
    """Warn of two times of a wide table whose ratio is that of two units, for many people.

    Those without an event have the end of follow-up in both columns, so their ratio should be 1.
    """
    rules = coded.rules
    without_event = {}
    for header in rules.headers("status"):
        time_header = rules.columns[header].of
        times = coded.times(time_header)
        without_event[time_header] = np.where(coded.status(header).happened, np.nan, times)
    for header in rules.headers("follow_up"):
        without_event[header] = coded.times(header)

    for (header, times), (other, other_times) in combinations(without_event.items(), 2):
        has_both = (times > 0) & (other_times > 0) & np.isfinite(times + other_times)
        log_ratios = np.abs(np.log(times[has_both] / other_times[has_both]))
        for short, long in combinations(DAYS, 2):
            n_close = np.sum(np.abs(log_ratios - np.log(DAYS[long] / DAYS[short])) < _TOLERANCE)
            if n_close >= max(_LEAST_PEOPLE, len(log_ratios) / 2):
                warn(
                    f"The times in {header!r} and {other!r} seem to be in different units, such as "
                    f"{short} and {long}: that is their ratio for {n_close:,} people without an "
                    "event. Give each column its unit in a codebook, or convert one of them."
                )
                return True
    return False
