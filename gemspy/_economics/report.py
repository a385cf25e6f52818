"""The contents of the report on some outcomes or on a decision, as a page or as a workbook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import matching
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._economics import tables
from gemspy._economics.analysis import Analysis, Means
from gemspy._economics.cost_effectiveness import CostEffectiveness, GroupTables, single_wtp
from gemspy._economics.decision_plots import DecisionPlots, DrawGroup
from gemspy._economics.report_inputs import describe_method, input_sections
from gemspy._economics.tornado import Ranges, is_shared, ranges_of_draws, tornado_tables
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._estimators.tally import stacked
from gemspy._model.drawing import draws_frame
from gemspy._plots.curves import plot_curves
from gemspy._plots.economics import tornado_height
from gemspy._plots.style import escape_mathtext
from gemspy._report.document import (
    PagePlot,
    PageTable,
    ReportHeading,
    ReportItem,
    ReportNote,
    WorkbookTable,
)
from gemspy._report.overview import even_times
from gemspy._results.curves import Curves
from gemspy._results.estimates import concat_with_keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A larger sheet of draws would take minutes to write, and to open.
_MOST_CELLS = 1_000_000
#: The number of points in a curve, over time or over the willingness to pay.
_CURVE_POINTS = 101
#: Sets the range of the willingness to pay when the results give no hint of it.
_FALLBACK_WTP = 50_000


def report_items(
    analysis: Analysis,
    means: Mapping[Label, Means],
    *,
    wtp: float | None = None,
    ranges: Ranges | None = None,
    cost: str | None = None,
    effect: str | None = None,
) -> Iterator[ReportItem]:
    """The report's headings, notes, tables and plots. Sections with nothing to say are left out.

    The keyword arguments are those of `ComparedOutcomes.report`.
    """
    yield ReportNote(describe_method(analysis))
    sections = _OutcomeSections(analysis, means)
    has_draws = bool(analysis.first.outline.draws)
    decision = None
    if len(analysis.scenarios) > 1:
        known = analysis.outcomes
        asked_for = any(given is not None for given in (wtp, ranges, cost, effect))
        if asked_for or all(matching(name, known) in known for name in ("cost", "qaly")):
            decision = CostEffectiveness.of(analysis, means, cost or "cost", effect or "qaly")
            wtp = None if wtp is None else single_wtp(wtp, "A report")
            yield from sections.cost_effectiveness(decision, wtp)
        else:
            yield ReportNote(
                "There is no ICER table: cost= and effect= would name the outcomes for one."
            )
    yield from sections.outcomes()
    if decision is not None:
        grid = _wtp_grid(decision, wtp)
        if has_draws:
            yield from sections.uncertainty(decision, grid)
        yield from sections.tornado(decision, wtp, ranges, default_wtp=float(grid[len(grid) // 2]))
    yield from sections.state_shares()
    yield from input_sections(analysis)
    if has_draws:
        yield sections.draws_sheet()


def _wtp_grid(decision: CostEffectiveness, wtp: float | None) -> Array:
    """Round values of the willingness to pay, from 0 to well past the ICERs and `wtp`."""
    icers = pd.concat(decision.icers().values(), ignore_index=True)
    landmarks: list[float] = list(icers["icer"].dropna())
    if wtp:
        landmarks.append(wtp)
    if not landmarks:
        cost_range = float(np.ptp(icers[decision.cost]))
        effect_range = float(np.ptp(icers[decision.effect]))
        landmarks = [cost_range / effect_range if cost_range and effect_range else _FALLBACK_WTP]
    # One huge ICER must not squeeze all else into a corner.
    typical = wtp or float(np.median(landmarks))
    least_end = 1.5 * min(max(landmarks), 4 * typical)
    round_ends = 10 ** np.floor(np.log10(least_end)) * np.array([1, 2, 2.5, 4, 5, 10])
    grid = even_times(0, round_ends[np.searchsorted(round_ends, least_end)], _CURVE_POINTS)
    return grid if wtp is None else np.union1d(grid, wtp)


class _OutcomeSections:
    """Makes the report's sections on results. Each public method gives the items of one topic."""

    def __init__(self, analysis: Analysis, means: Mapping[Label, Means]) -> None:
        self.analysis = analysis
        self.means = means
        self.by = analysis.by
        self.is_comparison = len(analysis.scenarios) > 1

    def cost_effectiveness(
        self, decision: CostEffectiveness, wtp: float | None
    ) -> Iterator[ReportItem]:
        """The ICER table, net benefit if `wtp` is given, and the cost-effectiveness plane."""
        icers = decision.icers()
        plots = DecisionPlots(decision)
        headers = {
            f"incremental_{decision.cost}": f"added {decision.cost}",
            f"incremental_{decision.effect}": f"added {decision.effect}",
            "icer": "ICER",
        }
        yield ReportHeading("Incremental cost-effectiveness ratios")
        yield self._page_table({group: own.rename(columns=headers) for group, own in icers.items()})
        yield self._sheet("ICERs", icers)
        note = "Each increment and ICER is over the strategy before it on the frontier."
        if self.analysis.first.outline.draws:
            note += " The figures are means over the draws."
        yield ReportNote(note)
        if wtp is not None:
            yield ReportHeading(f"Net benefit at {wtp:,.10g} per {plots.labels.unit}")
            weights, index = decision.net_benefit_weights(wtp)
            benefit = self._weighted_means(weights, index, paired=False)
            benefit = {group: table.droplevel("wtp") for group, table in benefit.items()}
            yield from self._estimates("Net benefit", benefit)
        yield ReportHeading("Cost-effectiveness plane")
        yield from self._plots(plots.plane(wtp), "Added costs against added effects", height=4)
        if plots.plane_note():
            yield ReportNote(f"{plots.plane_note()}.")

    def outcomes(self) -> Iterator[ReportItem]:
        """The mean outcomes, their sources, and the differences between any scenarios."""
        names = pd.Index(self.analysis.outcomes, name="outcome")
        identity = np.eye(len(names))
        first = next(iter(self.analysis.scenarios))
        yield ReportHeading("Mean outcomes per person")
        yield from self._estimates("Outcomes", self._weighted_means(identity, names, paired=False))
        if self.is_comparison:
            yield ReportHeading(f"Differences from {first}")
            differences = self._weighted_means(identity, names, paired=True)
            yield from self._estimates("Differences", differences)
            yield WorkbookTable(
                "Sources", lambda: stacked(tables.breakdowns(self.analysis, bands=None), self.by)
            )
        else:
            yield ReportHeading("Outcomes by source")
            sources = tables.breakdown(self.analysis, first, bands=None)
            yield from self._estimates("Sources", sources)

    def uncertainty(self, decision: CostEffectiveness, wtp: Array) -> Iterator[ReportItem]:
        """The acceptability curves, their frontier and the EVPI, over a grid of `wtp`."""
        plots = DecisionPlots(decision)
        shares = decision.acceptability(wtp)
        evpi = decision.evpi(wtp)

        yield ReportHeading("Acceptability")
        yield from map(ReportNote, decision.warnings)
        yield from self._plots(plots.acceptability(shares, frontier=False), "Acceptability curves")
        yield self._sheet("Acceptability", shares)

        yield ReportHeading("Acceptability frontier")
        yield from self._plots(plots.acceptability(shares, frontier=True), "Acceptability frontier")
        yield self._sheet("Acceptability frontier", decision.acceptability_frontier(shares))
        yield ReportNote("The choice is the strategy with the most mean net benefit.")

        yield ReportHeading("Expected value of perfect information")
        yield from self._plots(plots.evpi(evpi), "EVPI by the willingness to pay")
        yield self._sheet("EVPI", evpi)
        yield ReportNote(f"The band is the {next(iter(evpi.values())).attrs['interval']}.")

    def tornado(
        self,
        decision: CostEffectiveness,
        wtp: float | None,
        ranges: Ranges | None,
        *,
        default_wtp: float,
    ) -> Iterator[ReportItem]:
        """A tornado for each subgroup, of the best of the other scenarios against the first."""
        used_wtp = default_wtp if wtp is None else wtp
        weights, _ = decision.net_benefit_weights(used_wtp)
        first, *others = decision.scenarios
        rivals = {}
        for group, means in self.means.items():
            benefits = means.overall()[1:] @ weights[0]
            rivals[group] = others[int(benefits.argmax())]
        if ranges is None:
            ranges = self._default_ranges([first, *rivals.values()])
            if not ranges:
                return
        bars = tornado_tables(self.analysis, weights, ranges, rivals)

        yield ReportHeading("One parameter at a time")
        for group, rival in rivals.items():
            where = f" ({self._group_title(group)})" if self.by else ""
            yield ReportNote(f"{rival} against {first}{where}.")
        height = tornado_height(next(iter(bars.values())))
        yield from self._plots(DecisionPlots(decision).tornado(bars, used_wtp), "Tornado", height)
        labelled = {
            group: table.assign(scenario=rivals[group], wtp=used_wtp)
            for group, table in bars.items()
        }
        yield self._sheet("Tornado", labelled)

        varied = {name.partition("[")[0] for name in ranges}
        unvaried = [name for name in self.analysis.first.drawn if name not in varied]
        note = "The other parameters keep their given values."
        if unvaried:
            note += f" These are uncertain, but have no bar: {', '.join(unvaried)}."
        if wtp is None:
            note += f" No willingness to pay was given, so {used_wtp:,.10g} stands in."
        yield ReportNote(note)

    def _default_ranges(self, names: list[str]) -> Ranges:
        """The 95% ranges of the uncertain parameters on whose values these scenarios agree."""
        if self.analysis.people is not None:
            # Each end of each range would be another simulation.
            return {}
        scenarios = [self.analysis.scenarios[name] for name in names]
        ranges = ranges_of_draws(scenarios)
        return {name: ends for name, ends in ranges.items() if is_shared(name, scenarios)}

    def state_shares(self) -> Iterator[ReportItem]:
        """The share of people in each state over time, if the period is finite."""
        start, end = self.analysis.period()
        if not start < end < np.inf:
            return
        traces = self.analysis.traces(_trace_times(start, end))
        yield ReportHeading("Share in each state")
        sheets = {}
        for group, by_scenario in traces.items():
            for names in _scenarios_with_equal_traces(by_scenario):
                scenarios = ", ".join(map(str, names)) if self.is_comparison else ""
                title = "; ".join(filter(None, [scenarios, self._group_title(group)]))
                draw = partial(_draw_trace, unwrap(by_scenario[names[0]]), title)
                yield PagePlot(draw, f"Share in each state over time. {title}".strip(), height=2.8)
            shares = {name: trace.probabilities for name, trace in by_scenario.items()}
            table = concat_with_keys(shares, "scenario")
            sheets[group] = table if self.is_comparison else table.droplevel(0)
        yield self._sheet("Traces", sheets)
        last_trace = list(by_scenario.values())[-1]
        if "given values" in last_trace.interval:
            yield ReportNote("The shares are at the parameters' given values.")

    def draws_sheet(self) -> WorkbookTable:
        """The sheet with a row for each parameter draw, or a note that it would be too large."""
        analysis = self.analysis
        count = analysis.first.outline.draws or 0
        columns = len(analysis.scenarios) * len(analysis.outcomes)
        columns += sum(values.size // count for values in analysis.first.drawn.values())
        if count * len(self.means) * columns > _MOST_CELLS:
            note = "The draws are too many for a sheet. Save per_draw as CSV or Parquet."
            return WorkbookTable("Draws", lambda: pd.DataFrame(index=pd.Index([note], name="note")))
        return WorkbookTable("Draws", partial(self._draws_table, count))

    def _draws_table(self, count: int) -> pd.DataFrame:
        """Each scenario's mean outcomes beside the parameters, with a row for each draw."""
        analysis = self.analysis
        drawn = dict(analysis.first.drawn)
        headers = []
        for name, scenario in analysis.scenarios.items():
            for parameter, values in scenario.drawn.items():
                # A scenario that draws a parameter differently gets a column of its own.
                if not np.array_equal(drawn.setdefault(parameter, values), values):
                    drawn[f"{parameter}, {name}"] = values
            for outcome in analysis.outcomes:
                headers.append(f"{outcome}, {name}" if self.is_comparison else outcome)
        parameters = draws_frame(drawn, count, "draw")
        parameters = parameters.rename(columns={name: f"{name} (parameter)" for name in headers})
        by_group = {}
        for group, means in self.means.items():
            values = means.values.reshape(-1, count).T
            outcomes = pd.DataFrame(values, index=parameters.index, columns=headers)
            by_group[group] = outcomes.join(parameters)
        return stacked(by_group, self.by)

    def _group_title(self, group: Label) -> str:
        """A subgroup's title, such as "sex: f". It is empty if there are no subgroups."""
        return "" if self.by is None else f"{self.by}: {group}"

    def _sheet(self, name: str, groups: GroupTables) -> WorkbookTable:
        """The subgroups' tables as one sheet of the workbook."""
        return WorkbookTable(name, lambda: stacked(groups, self.by))

    def _page_table(self, groups: GroupTables) -> PageTable:
        """The subgroups' tables as one table of the page, each under its title."""
        titled: GroupTables = {
            self._group_title(group) or None: table for group, table in groups.items()
        }
        return PageTable(stacked(titled, self.by))

    def _plots(self, draw: DrawGroup, alt_text: str, height: float = 3.6) -> Iterator[PagePlot]:
        """An image of its own for each subgroup."""

        def draw_titled(group: Label, figure: Figure) -> None:
            ax = draw(group, figure.add_subplot())
            ax.set_title(escape_mathtext(self._group_title(group)), fontsize="medium")

        for group in self.means:
            group_alt_text = f"{alt_text} {self._group_title(group)}".strip()
            yield PagePlot(partial(draw_titled, group), group_alt_text, height)

    def _estimates(self, sheet_name: str, groups: GroupTables) -> Iterator[ReportItem]:
        """Tables of estimates for the page and the workbook, and what any interval means."""
        interval = next(iter(groups.values())).attrs["interval"]
        exact = interval.startswith("none")
        columns = ["estimate"] if exact else ["estimate", "se", "lower", "upper"]
        yield self._page_table({group: table[columns] for group, table in groups.items()})
        yield self._sheet(sheet_name, groups)
        if not exact:
            yield ReportNote(f"From lower to upper is the {interval}.")

    def _weighted_means(self, weights: Array, labels: pd.Index, *, paired: bool) -> GroupTables:
        """Estimates of weighted sums of the outcomes; with `paired`, less the first scenario's."""
        index = labels
        if self.is_comparison:
            names = list(self.analysis.scenarios)
            scenarios = pd.Index(names, name="scenario", tupleize_cols=False)
            index = pd.MultiIndex.from_product([scenarios[1:] if paired else scenarios, labels])
        return {
            group: means.estimates(weights, paired).table(index)
            for group, means in self.means.items()
        }


def _trace_times(start: float, end: float) -> Times:
    """Even times for the state shares: whole ones if they suit, as they meet yearly cycles."""
    span = end - start
    whole = span % 1 == 0 and 10 <= span <= 200
    return even_times(start, end, int(span) + 1 if whole else _CURVE_POINTS)


def _scenarios_with_equal_traces(traces: Mapping[str, StateProbabilities]) -> list[list[str]]:
    """Scenarios' names in sets that can share a plot, as when they differ only in their rewards."""
    alike: dict[bytes, list[str]] = {}
    for name, trace in traces.items():
        fingerprint = repr(trace.states).encode() + trace.probabilities.to_numpy().tobytes()
        alike.setdefault(fingerprint, []).append(name)
    return list(alike.values())


def _draw_trace(curves: Curves, title: str, figure: Figure) -> None:
    """Draw the share in each state as stacked areas."""
    ax = figure.add_subplot()
    plot_curves({None: curves}, by="", ci=False, states=None, kind="stacked", ax=ax)
    ax.set_title(escape_mathtext(title), fontsize="medium")
