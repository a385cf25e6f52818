"""Histories timed from each person's own entry, as a trial with staggered entry is analysed."""

from dataclasses import replace

import numpy as np

from gemspy._basics.arrays import Array, Times, spread
from gemspy._basics.checks import GemspyError, one_of, warn
from gemspy._basics.times import tidy
from gemspy._histories.parts import concatenate_parts
from gemspy._histories.table import HistoryTable


def since_entry(table: HistoryTable) -> HistoryTable:
    """The same people, with each one's time of entry taken from all their times."""
    outline = table.outline
    if outline.draws:
        raise GemspyError("since_entry does not handle parameter draws. Simulate without draws=.")
    part = concatenate_parts(list(table.parts)).in_order()
    start = spread(part.start, part.n)

    def shifted(times: Times, person: Array) -> Times:
        return np.asarray(tidy(times - start[person], start[person]))

    periods = part.periods
    if periods is not None:
        periods = replace(
            periods,
            entry=shifted(periods.entry, periods.person),
            exit=shifted(periods.exit, periods.person),
        )
    part = replace(
        part,
        start=0.0,
        entry=shifted(part.entry, part.person),
        exit=shifted(part.exit, part.person),
        periods=periods,
        source=None,
        variables={},
    )
    timed = HistoryTable.of(part, outline.states, outline.events, outline.absorbing, table.baseline)
    return timed.amended(
        interval=outline.interval,
        unit=outline.unit,
        unrecorded=outline.unrecorded | outline.hidden_timers,
        charges=outline.charges,
    )


def on_clock(table: HistoryTable, clock: str | None) -> HistoryTable:
    """The histories on which groups are compared. It warns if the clock is left in doubt."""
    if clock is not None:
        one_of("clock", clock, ["forward", "entry"])
        return since_entry(table) if clock == "entry" else table
    limits = [limit(part.start) for part in table.parts for limit in (np.min, np.max)]
    if min(limits) < max(limits):
        warn(
            "People enter at different times, and are compared by the time since 0, as under late "
            'entry; clock="forward" silences this. If that is calendar time, as in a trial with '
            'staggered entry, pass clock="entry", or use .since_entry() first.',
            suggestions=[{"clock": "forward"}, {"clock": "entry"}],
        )
    return table
