"""What goes into the report on some outcomes, or on a decision."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import matching
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._economics import tables
from gemspy._economics.analysis import Analysis, Means
from gemspy._economics.inputs import facts, inputs
from gemspy._economics.pictures import Draw, Pictures
from gemspy._economics.tornado import Ranges, is_shared, ranges_of_draws, tornadoes
from gemspy._economics.weighing import Tables, Weighing, one_wtp
from gemspy._estimators.tally import stacked
from gemspy._model.drawing import draws_frame
from gemspy._plots.curves import plot_curves
from gemspy._plots.economics import tornado_height
from gemspy._plots.style import literal
from gemspy._report.document import Heading, Item, Note, Picture, Sheet, Shown
from gemspy._report.overview import even_times
from gemspy._results.curves import Curves
from gemspy._results.estimates import keyed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A larger sheet of draws would take minutes to write, and to open.
_MOST_CELLS = 1_000_000


def write_up(
    analysis: Analysis,
    means: Mapping[Label, Means],
    wtp: float | None = None,
    ranges: Ranges | None = None,
    cost: str | None = None,
    effect: str | None = None,
) -> Iterator[Item]:
    """The items of the report, as far as there is anything to say."""
    yield Note(facts(analysis))
    writer, known = _Writer(analysis, means), analysis.outcomes
    asked = any(given is not None for given in (wtp, ranges, cost, effect))
    weighing = None
    if len(analysis.scenarios) > 1:
        if asked or all(matching(name, known) in known for name in ("cost", "qaly")):
            weighing = Weighing.of(analysis, means, cost or "cost", effect or "qaly")
            wtp = None if wtp is None else one_wtp(wtp, "A report")
            yield from writer.choice(weighing, wtp)
        else:
            yield Note("There is no ICER table: cost= and effect= would name the outcomes for one.")
    yield from writer.outcomes()
    if weighing is not None:
        grid = _grid(weighing, wtp)
        if analysis.first.outline.draws:
            yield from writer.uncertainty(weighing, grid)
        yield from writer.tornado(weighing, wtp, float(grid[len(grid) // 2]), ranges)
    yield from writer.traces()
    yield from inputs(analysis)
    if analysis.first.outline.draws:
        yield from writer.draws()


def _grid(weighing: Weighing, wtp: float | None) -> Array:
    """Round values of the willingness to pay, up to well past those at which the choice turns."""
    icers = pd.concat(weighing.icers().values(), ignore_index=True)
    marks: list[float] = [*icers["icer"].dropna(), *([wtp] if wtp else [])]
    if not marks:
        spreads = [float(np.ptp(icers[name])) for name in (weighing.cost, weighing.effect)]
        marks = [spreads[0] / spreads[1] if all(spreads) else 50_000]
    # One huge ICER must not squeeze all else into a corner.
    top = 1.5 * min(max(marks), 4 * (wtp or float(np.median(marks))))
    steps = 10 ** np.floor(np.log10(top)) * np.array([1, 2, 2.5, 4, 5, 10])
    grid = even_times(0, steps[np.searchsorted(steps, top)], 101)
    return grid if wtp is None else np.union1d(grid, wtp)


class _Writer:
    """Each method gives a section."""

    def __init__(self, analysis: Analysis, means: Mapping[Label, Means]) -> None:
        self.analysis, self.means, self.by = analysis, means, analysis.by

    def _named(self, key: Label) -> str:
        return "" if self.by is None else f"{self.by}: {key}"

    def _sheet(self, name: str, groups: Tables) -> Sheet:
        return Sheet(name, lambda: stacked(groups, self.by))

    def _shown(self, groups: Tables) -> Shown:
        return Shown(stacked({self._named(k) or None: v for k, v in groups.items()}, self.by))

    def _pictures(self, draw: Draw, about: str, height: float = 3.6) -> Iterator[Picture]:
        def one(key: Label, figure: "Figure") -> None:
            draw(key, figure.add_subplot()).set_title(literal(self._named(key)), fontsize="medium")

        for key in self.means:
            yield Picture(partial(one, key), f"{about} {self._named(key)}".strip(), height)

    def _estimates(self, name: str, groups: Tables) -> Iterator[Item]:
        interval = next(iter(groups.values())).attrs["interval"]
        exact = interval.startswith("none")
        columns = ["estimate"] if exact else ["estimate", "se", "lower", "upper"]
        yield self._shown({key: table[columns] for key, table in groups.items()})
        yield self._sheet(name, groups)
        if not exact:
            yield Note(f"From lower to upper is the {interval}.")

    def _means(self, weights: Array, names: pd.Index, paired: bool) -> Tables:
        scenarios = pd.Index(list(self.analysis.scenarios), name="scenario", tupleize_cols=False)
        index = pd.MultiIndex.from_product([scenarios[paired:], names])
        rows = index if len(scenarios) > 1 else names
        return {key: one.estimates(weights, paired).table(rows) for key, one in self.means.items()}

    def choice(self, weighing: Weighing, wtp: float | None) -> Iterator[Item]:
        """The ICER table, the plane and net benefit."""
        icers, pictures = weighing.icers(), Pictures(weighing)
        names = weighing.cost, weighing.effect
        heads = {f"incremental_{name}": f"added {name}" for name in names} | {"icer": "ICER"}
        yield Heading("Incremental cost-effectiveness ratios")
        yield self._shown({key: table.rename(columns=heads) for key, table in icers.items()})
        yield self._sheet("ICERs", icers)
        yield Note(
            "Each increment and ICER is over the strategy before it on the frontier."
            + " The figures are means over the draws." * bool(self.analysis.first.outline.draws)
        )
        if wtp is not None:
            yield Heading(f"Net benefit at {wtp:,.10g} per {pictures.words.unit}")
            benefit = self._means(*weighing.weights(wtp), False)
            yield from self._estimates(
                "Net benefit", {k: v.droplevel(1) for k, v in benefit.items()}
            )
        yield Heading("Cost-effectiveness plane")
        yield from self._pictures(pictures.plane(wtp), "Added costs against added effects", 4)
        if note := pictures.plane_note():
            yield Note(f"{note}.")

    def outcomes(self) -> Iterator[Item]:
        """The means, and their differences or their sources."""
        names = pd.Index(self.analysis.outcomes, name="outcome")
        first, *others = self.analysis.scenarios
        yield Heading("Mean outcomes per person")
        yield from self._estimates("Outcomes", self._means(np.eye(len(names)), names, False))
        if others:
            yield Heading(f"Differences from {first}")
            yield from self._estimates("Differences", self._means(np.eye(len(names)), names, True))
            yield Sheet("Sources", lambda: stacked(tables.breakdowns(self.analysis, None), self.by))
        else:
            yield Heading("Outcomes by source")
            yield from self._estimates("Sources", tables.breakdown(self.analysis, first, None))

    def uncertainty(self, weighing: Weighing, grid: Array) -> Iterator[Item]:
        """Acceptability, its frontier and the EVPI."""
        pictures, shares, evpi = (
            Pictures(weighing),
            weighing.acceptability(grid),
            weighing.evpi(grid),
        )
        yield Heading("Acceptability")
        yield from map(Note, weighing.doubts)
        yield from self._pictures(pictures.acceptability(shares, False), "Acceptability curves")
        yield self._sheet("Acceptability", shares)
        yield Heading("Acceptability frontier")
        yield from self._pictures(pictures.acceptability(shares, True), "Acceptability frontier")
        yield self._sheet("Acceptability frontier", weighing.frontier(shares))
        yield Note("The choice is the strategy with the most mean net benefit.")
        yield Heading("Expected value of perfect information")
        yield from self._pictures(pictures.evpi(evpi), "EVPI by the willingness to pay")
        yield self._sheet("EVPI", evpi)
        yield Note(f"The band is the {next(iter(evpi.values())).attrs['interval']}.")

    def tornado(
        self, weighing: Weighing, wtp: float | None, middle: float, ranges: Ranges | None
    ) -> Iterator[Item]:
        """The best of the other scenarios against the first."""
        analysis, price = self.analysis, middle if wtp is None else wtp
        (weights, _), (first, *others) = weighing.weights(price), weighing.scenarios
        against = {
            key: others[int((one.overall()[1:] @ weights[0]).argmax())]
            for key, one in self.means.items()
        }
        if ranges is None:
            scenarios = [analysis.scenarios[name] for name in (first, *against.values())]
            drawn = ranges_of_draws(scenarios) if analysis.people is None else {}
            ranges = {name: ends for name, ends in drawn.items() if is_shared(name, scenarios)}
            if not ranges:
                return
        bars = tornadoes(analysis, weights, ranges, against)
        pictures = Pictures(weighing)
        yield Heading("One parameter at a time")
        for key, name in against.items():
            yield Note(f"{name} against {first}{f' ({self._named(key)})' * bool(self.by)}.")
        height = tornado_height(next(iter(bars.values())))
        yield from self._pictures(pictures.tornado(bars, price), "Tornado", height)
        yield self._sheet(
            "Tornado", {k: v.assign(scenario=against[k], wtp=price) for k, v in bars.items()}
        )
        varied = {name.partition("[")[0] for name in ranges}
        left = [name for name in analysis.first.drawn if name not in varied]
        yield Note(
            "The other parameters keep their given values."
            + f" These are uncertain, but have no bar: {', '.join(left)}." * bool(left)
            + f" No willingness to pay was given, so {price:,.10g} stands in." * (wtp is None)
        )

    def traces(self) -> Iterator[Item]:
        """The share in each state over time."""
        first, last = self.analysis.period()
        if not first < last < np.inf:
            return
        span = last - first
        # Whole times meet the ends of yearly cycles.
        whole = span % 1 == 0 and 10 <= span <= 200
        groups = self.analysis.traces(even_times(first, last, int(span) + 1 if whole else 101))

        def draw(curves: Curves, title: str, figure: "Figure") -> None:
            ax = figure.add_subplot()
            plot_curves({None: curves}, "", False, None, "stacked", ax)
            ax.set_title(literal(title), fontsize="medium")

        yield Heading("Share in each state")
        sheets, alone = {}, len(self.analysis.scenarios) == 1
        for key, each in groups.items():
            # Scenarios that differ only in their rewards share a picture.
            alike: dict[bytes, list[str]] = {}
            for name, curves in each.items():
                mark = repr(curves.states).encode() + curves.probabilities.to_numpy().tobytes()
                alike.setdefault(mark, []).append(name)
            for names in alike.values():
                words = [", ".join(map(str, names)) * (not alone), self._named(key)]
                title = "; ".join(filter(None, words))
                about = f"Share in each state over time. {title}".strip()
                yield Picture(partial(draw, unwrap(each[names[0]]), title), about, 2.8)
            table = keyed({name: curves.probabilities for name, curves in each.items()}, "scenario")
            sheets[key] = table.droplevel(0) if alone else table
        yield self._sheet("Traces", sheets)
        if "given values" in curves.interval:
            yield Note("The shares are at the parameters' given values.")

    def draws(self) -> Iterator[Item]:
        """A row for each draw, with each scenario's outcomes and the parameters."""
        analysis, count = self.analysis, self.analysis.first.outline.draws or 0
        scenarios, alone = analysis.scenarios, len(analysis.scenarios) == 1
        width = len(scenarios) * len(analysis.outcomes)
        width += sum(values.size // count for values in analysis.first.drawn.values())
        if count * len(self.means) * width > _MOST_CELLS:
            words = "The draws are too many for a sheet. Save per_draw as CSV or Parquet."
            yield Sheet("Draws", lambda: pd.DataFrame(index=pd.Index([words], name="note")))
            return

        def table() -> pd.DataFrame:
            drawn = dict(analysis.first.drawn)
            for name, one in scenarios.items():
                for k, values in one.drawn.items():
                    if not np.array_equal(drawn.setdefault(k, values), values):
                        drawn[f"{k}, {name}"] = values
            parameters = draws_frame(drawn, count, "draw")
            heads = [o if alone else f"{o}, {k}" for k in scenarios for o in analysis.outcomes]
            each = {
                key: pd.DataFrame(one.values.reshape(-1, count).T, parameters.index, heads)
                for key, one in self.means.items()
            }
            parameters = parameters.rename(columns={head: f"{head} (parameter)" for head in heads})
            return stacked({k: v.join(parameters) for k, v in each.items()}, self.by)

        yield Sheet("Draws", table)
