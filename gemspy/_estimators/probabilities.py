"""The public results for curves over time: state probabilities with their bands, by group too."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeVar, overload

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label, OneOrMore, SelfChecked, State
from gemspy._basics.states import select_rows_and_states
from gemspy._plots.curves import plot_curves
from gemspy._plots.style import GivenAxes
from gemspy._results.curves import Curves, TimeAxis
from gemspy._results.display import Displayed
from gemspy._results.estimates import Estimates, concat_with_keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Group = TypeVar("_Group", bound=Label)


@entry_point
class StateProbabilities(Displayed):
    """Shares of people by time and state, with a band. Estimators return it.

    Indexing gives probabilities, as a cohort's gives entry times: ``curves[:, 2]`` is the second
    state's column, and rows count from 0.

    Attributes
    ----------
    probabilities, lower, upper, se : DataFrame
        Times by states.
    times : numpy.ndarray
        As they were asked for.
    states : list of str
        The names of the states.
    type : str
        ``"Transition probabilities"`` or ``"Cumulative incidence"``.
    interval : str
        What the band and `se` mean.
    mc_se, parameter_sd : DataFrame or None
        With parameter draws: the Monte Carlo error of `probabilities`, and the standard deviation
        across draws with the simulation's noise taken out.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
    >>> curves = cohort.transition_probabilities([0, 5, 10])
    >>> curves.probabilities["dead"].round(2).tolist()
    [0.0, 0.28, 0.62]
    >>> curves.upper["dead"].round(2).tolist()
    [0.0, 0.3, 0.65]
    >>> curves.interval
    '95% interval: Monte Carlo error'
    """

    _axis = TimeAxis()

    def __init__(
        self,
        times: Array,
        states: Sequence[str],
        values: Estimates,
        type: str,
        axis: TimeAxis | None = None,
    ) -> None:
        self._axis = axis or TimeAxis()
        self._values = values
        self.times = times
        self.states = list(states)
        self.type = type
        self.interval = values.interval
        table = self._inner.table
        self.probabilities = table(values.estimate)
        self.se = table(values.se)
        self.lower = table(values.lower)
        self.upper = table(values.upper)
        self.mc_se = None if values.mc_se is None else table(values.mc_se)
        self.parameter_sd = None if values.parameter_sd is None else table(values.parameter_sd)

    @property
    def _inner(self) -> Curves:
        return Curves(self.times, self.states, self._values, self.type, self._axis)

    @property
    def unit(self) -> str | None:
        """The unit of time, if it is known."""
        return self._axis.unit

    def _display(self) -> list[str | pd.DataFrame]:
        return [self.type, self.probabilities, f"Band (.lower, .upper): {self.interval}"]

    @cached_property
    def per_draw(self) -> pd.DataFrame | None:
        """The curves of each parameter draw, indexed by draw and time; None without draws."""
        values = self._values.per_draw
        if values is None:
            return None
        index = pd.MultiIndex.from_product(
            [range(values.shape[-1]), pd.Index(self.times)], names=["draw", "time"]
        )
        draws_first = np.moveaxis(values, -1, 0)
        return pd.DataFrame(draws_first.reshape(len(index), -1), index, self.states)

    def __getitem__(self, key: object) -> Any:
        return select_rows_and_states(self.probabilities, key)

    # Otherwise Python would iterate by calling __getitem__ with 0, 1, 2 and so on.
    __iter__ = None

    def head(self, n: int = 6) -> pd.DataFrame:
        """The probabilities at the first `n` times."""
        return self.probabilities.head(n)

    def tail(self, n: int = 6) -> pd.DataFrame:
        """The probabilities at the last `n` times."""
        return self.probabilities.tail(n)

    def to_frame(self) -> pd.DataFrame:
        """A tidy table: ``time``, ``state``, ``estimate``, ``se``, ``lower``, ``upper``."""
        index = pd.MultiIndex.from_product(
            [pd.Index(self.times), self.states], names=["time", "state"]
        )
        return self._values.table(index).reset_index().rename_axis(columns=None)

    @overload
    def plot(
        self,
        ci: bool = ...,
        states: OneOrMore[State] | None = ...,
        kind: Literal["lines", "stacked"] = ...,
        ax: Axes | None = ...,
        *,
        at_risk: bool = ...,
        colors: Mapping[str, str] | None = ...,
    ) -> Axes: ...
    @overload
    def plot(
        self,
        ci: bool = ...,
        states: OneOrMore[State] | None = ...,
        kind: str = ...,
        ax: GivenAxes = ...,
        *,
        at_risk: bool = ...,
        colors: Mapping[str, str] | None = ...,
    ) -> Axes | Array: ...
    def plot(
        self,
        ci: bool = False,
        states: SelfChecked[OneOrMore[State] | None] = None,
        kind: str = "lines",
        ax: GivenAxes = None,
        *,
        at_risk: bool = False,
        colors: Mapping[str, str] | None = None,
    ) -> Axes | Array:
        """Draw the curves. Those of observed people and of discrete-time models are steps.

        Parameters
        ----------
        ci : bool, default False
            Whether to draw the band.
        states : state or list of states, optional
            Those to show; by default all.
        kind : {"lines", "panels", "stacked"}, default "lines"
            All states in one plot, a panel for each, or stacked areas.
        ax : matplotlib axes, optional
            Where to draw; for panels, one for each state.
        at_risk : bool, default False
            For observed people: whether to write the numbers at risk under the plot.
        colors : dict, optional
            From the names of states to matplotlib colours, so that a state looks the same in the
            plots of different models. Groups are then told apart by dashes alone.

        Returns
        -------
        matplotlib axes
            For panels, an array of them.
        """
        return plot_curves({None: self._inner}, "", ci, states, kind, ax, at_risk, colors)


@entry_point
class CurvesByGroup(Displayed, Mapping[Label, StateProbabilities]):
    """A mapping from groups, or from scenarios, to their `StateProbabilities`.

    Estimators return it when they are given ``by=``.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.illness_death()
    >>> cohort = model.simulate(200, to=10, seed=1, baseline={"arm": ["a", "b"] * 100})
    >>> curves = cohort.transition_probabilities([5], by="arm")
    >>> list(curves)
    ['a', 'b']
    >>> curves["b"].probabilities["dead"].round(2).tolist()
    [0.35]
    """

    def __init__(self, by: str, curves: Mapping[_Group, StateProbabilities]) -> None:
        self.by = by
        self._curves: dict[Label, StateProbabilities] = dict(curves.items())

    def __getitem__(self, group: Label) -> StateProbabilities:
        if group not in self._curves:
            raise KeyError(str(unknown(f"value of {self.by}", group, self._curves)))
        return self._curves[group]

    def __iter__(self) -> Iterator[Label]:
        return iter(self._curves)

    def __len__(self) -> int:
        return len(self._curves)

    @property
    def probabilities(self) -> pd.DataFrame:
        """All the probabilities, indexed by group and time."""
        return concat_with_keys(
            {key: curves.probabilities for key, curves in self.items()}, self.by
        )

    def _display(self) -> list[str | pd.DataFrame]:
        first = next(iter(self.values()))
        return [f"{first.type} by {self.by}", self.probabilities, f"Bands: {first.interval}"]

    def to_frame(self) -> pd.DataFrame:
        """A tidy table, with the group in its first column."""
        frames = {key: curves.to_frame() for key, curves in self.items()}
        # A covariate may be called "time" or "state", as the table's own columns are.
        is_taken = any(self.by in frame for frame in frames.values())
        column = f"{self.by} (group)" if is_taken else self.by
        return concat_with_keys(frames, column).reset_index(0).reset_index(drop=True)

    def plot(
        self,
        ci: bool = False,
        states: SelfChecked[OneOrMore[State] | None] = None,
        kind: str = "panels",
        ax: GivenAxes = None,
        *,
        at_risk: bool = False,
        colors: Mapping[str, str] | None = None,
    ) -> Axes | Array:
        """Draw the groups over each other. See `StateProbabilities.plot`.

        Stacked areas get a panel for each group.
        """
        curves = {group: unwrap(one) for group, one in self.items()}
        return plot_curves(curves, self.by, ci, states, kind, ax, at_risk, colors)


PosteriorProbabilities = StateProbabilities
"""The name of `StateProbabilities` in gems. It is the same class."""
