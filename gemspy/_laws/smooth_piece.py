"""A function of time between two of its switches, as adaptive quadrature reads it.

Quadrature sees only the values at its nodes, and could step over a narrow peak. Two guards prevent
that. A traced expression is bounded over the whole panel by interval arithmetic. A function that
could not be traced has a largest panel width.
"""

import numpy as np

from gemspy._basics.arrays import Array, Index, Value, pick
from gemspy._expressions.nodes import TIME, Read, topological_order
from gemspy._expressions.operations import Smooth
from gemspy._functions.batch import Batch
from gemspy._functions.bounds import bounds_of
from gemspy._functions.forms import Form, Unseen
from gemspy._laws.tolerances import RESOLUTION

#: The largest panel, in units of the resolution. The widest gap between a panel's nodes is 0.142
#: of its width, so no gap exceeds the resolution.
_RESOLUTIONS_PER_PANEL = 6.9
#: A table is integrated once for everybody, so it can afford panels this many times narrower.
_TABLE_REFINEMENT = 4
#: A run's first times are read at least as closely as in a run of this length.
_SHORT_RUN = 10
#: Without a horizon, panels grow faster from this time on, so that few are needed to go far.
_DISTANT_TIME = 1e4


class SmoothPiece:
    """The integrand of a batch of people, each on their current piece of time.

    Parameters
    ----------
    form
        The integrand's expression on the piece.
    batch
        The people.
    resolution
        The narrowest peak to look for in an untraced function. None derives it from the run.
    for_table
        Whether the integral is tabulated for everybody, and so may have narrower panels.
    """

    def __init__(
        self, form: Form, batch: Batch, resolution: float | None, *, for_table: bool
    ) -> None:
        self.batch = batch
        self._term = form.term
        self._time = batch.subset.block.traces.time
        operations = [node.operation for node in topological_order([self._term], TIME)]
        #: Whether a part of the integrand is known only by its values.
        self.is_untraced = any(isinstance(operation, Unseen) for operation in operations)
        #: Whether that part is best called once for many of a person's times.
        self.prefers_many_times = any(
            isinstance(operation, Unseen) and operation.prefers_many_times
            for operation in operations
        )
        #: Whether it has a part whose jumps are not among the known switches.
        self.may_jump = any(isinstance(operation, Read | Smooth) for operation in operations)
        #: For each person, a length of time in which no peak can hide.
        self.safe_length = batch.value(form.safe_length)
        self._resolution = resolution
        self._resolutions_per_panel = _RESOLUTIONS_PER_PANEL
        if for_table:
            self._resolutions_per_panel /= _TABLE_REFINEMENT

    def values_at(self, who: Index, t: Array) -> Array:
        """The integrand at the times ``t``, whose last axis runs over the people ``who``."""
        values = np.asarray(Batch(self.batch, {self._time: t}, who).value(self._term))
        return values if values.shape == t.shape else np.broadcast_to(values, t.shape)

    def hidden_variation(self, who: Index, since: Array, until: Array) -> Value:
        """How far the integrand may stray, within each panel, from what the nodes show.

        The result is the single number 0 if every panel is too short to hide a peak.
        """
        is_short = until - since <= pick(self.safe_length, who)
        long = np.flatnonzero(~is_short)
        if not len(long):
            return 0.0
        since = since[long]
        until = until[long]
        batch = Batch(self.batch, {self._time: until}, who[long])
        hidden = np.zeros(len(who))
        hidden[long] = bounds_of(self._term, batch, self._time, since, until).hidden
        return np.nan_to_num(hidden, nan=np.inf, posinf=np.inf, copy=False)

    def max_width(self, t: Array) -> Value:
        """The widest panel that may start at each time. Only untraced functions have a limit."""
        if not self.is_untraced:
            return np.inf
        if self._resolution is not None:
            return self._resolution * self._resolutions_per_panel
        span = self.batch.subset.setting.span
        if span == np.inf:
            time_scale = np.where(t < _DISTANT_TIME, np.maximum(t, 1), 7 * t)
        else:
            time_scale = np.clip(2 * t, min(_SHORT_RUN, span), span)
        return np.asarray(time_scale * (RESOLUTION * self._resolutions_per_panel))
