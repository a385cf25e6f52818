"""A check of any reading that needs no vocabulary: whether its times are in one unit."""

from itertools import combinations

import numpy as np

from gemspy._basics.checks import warn
from gemspy._files.dates import DAYS
from gemspy._layouts.table import CodedTable

#: Two columns seem to be in different units if so many people, and half of all who have both times,
#: have a ratio this close to that of two units.
_LEAST_PEOPLE = 3
_TOLERANCE = 0.03


def check_units(coded: CodedTable) -> None:
    """Warn of two times of a wide table whose ratio is that of two units, for many people.

    Those without an event have the end of follow-up in both columns, so their ratio should be 1.
    """
    rules = coded.rules
    if rules.layout != "wide":
        return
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
                return
