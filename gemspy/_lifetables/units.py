"""The unit of rates or probabilities, and whether a table's columns agree."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._lifetables.keys import pasted
from gemspy._lifetables.words import text_of

UNITS = (1.0, 100.0, 1e3, 1e4, 1e5)


class Columns:
    """A table's measures, each of which implies the hazard that gathers in every interval."""

    def __init__(
        self, table: pd.DataFrame, names: Mapping[str, str], stated: Mapping[str, float]
    ) -> None:
        self.table, self.names, self.stated = table, names, stated
        self.ages: Array = table["start"].to_numpy(float)
        self.widths = np.diff(self.ages)

    def __getitem__(self, measure: str) -> Array:
        there = measure in self.table
        return self.table[measure].to_numpy(float) if there else np.full(len(self.ages), np.nan)

    def unit(self, measure: str, hint: float | None, select: Mapping[str, object]) -> float:
        """The one unit that suits the header, the other columns and human mortality."""
        options = self._options(measure)
        young = self[measure][self.ages < 70] if measure == "qx" else np.empty(0)
        surviving = len(young) and self.ages[-1] >= 15 and np.all((young > 0.8) & (young <= 1))
        if surviving and hint is None and "measure" not in select:
            ways = (pasted({**select, "measure": m}) for m in ("px", "qx"))
            raise GemspyError(
                f"The column {self.names['qx']!r} of the life table is near 1, so it may be the "
                f"probability of surviving and not of dying. Say which, with {' or '.join(ways)}."
            )
        others = [m for m in ("mx", "qx", "lx", "counted") if m != measure and m in self.table]
        others = [] if "measure" in select else others
        fitting = [u for u in options if all(self._clash(measure, u, m) is None for m in others)]
        if not fitting:
            raise self._disagreement(measure, options, others, select)
        if len(fitting) > 1:
            fitting = [u for u in fitting if self._error_in_years(measure, u) < 0.07] or fitting
        if len(fitting) == 1:
            return fitting[0]
        as_written = 1 in fitting and self._is_credible(measure)
        if as_written and (hint in (None, 1) or others):
            return 1.0
        if hint in fitting and not as_written:
            return hint
        raise self._doubt(measure, [u for u in fitting if u != 1e4 or u == hint])

    def check_expectancy(self, measure: str, unit: float, select: Mapping[str, object]) -> None:
        """Refuse figures that are far from giving the table's own life expectancy."""
        if "measure" not in select and self._error_in_years(measure, unit) > 0.25:
            raise GemspyError(
                f"The column {self.names[measure]!r} of the life table is far from giving the "
                f"{self['ex'][0]:g} years of {self.names['ex']!r} at age {self.ages[0]:g}. Check "
                "its unit (per=), and that a probability is that of its whole interval. To read it "
                f"as it is, pass {pasted({**select, 'measure': measure})}."
            )

    def _options(self, measure: str) -> list[float]:
        if measure in self.stated:
            return [self.stated[measure]]
        values = self[measure][np.isfinite(self[measure])]
        if measure in ("lx", "counted") or not len(values):
            return [1.0]
        if measure == "mx":
            return list(UNITS)
        if values[-1] in UNITS and values[-1] == values.max():
            return [float(values[-1])]  # In the end everybody dies.
        return [unit for unit in UNITS if unit >= values.max()] or [1.0]

    def _steps(self, measure: str, unit: float) -> tuple[Array, Array]:
        """The hazard that gathers in each closed interval, and how far rounding may move it."""
        values = self[measure] / unit
        grain = _grain(self[measure]) / unit
        if measure == "lx":
            return np.log(values[:-1] / values[1:]), 2 * grain / values[1:]
        if measure == "qx":
            return -np.log1p(-values[:-1]), np.full(len(self.widths), 2 * grain)
        noise = 3 * np.sqrt(self["deaths"] + 1) / self["exposure"] if measure == "counted" else 0
        return values[:-1] * self.widths, (grain + noise + 0 * values)[:-1] * self.widths

    def _clash(self, measure: str, unit: float, other: str) -> int | None:
        """The interval in which two columns differ by more than their conventions do."""
        mine, grain = self._steps(measure, unit)
        options = self._options(other)
        firsts = []
        for its_unit in options[:1] if options[0] == 1 and other == "qx" else options:
            theirs, rounding = self._steps(other, its_unit)
            readings = [(mine, theirs)]
            if other == "qx":  # Probabilities for one year, at every fifth age.
                readings.append((mine, theirs * self.widths))
            if other == "lx":  # Survival through the interval, or up to its end.
                through = -np.log(self["lx"][:-1])
                readings += [(mine, through), (mine[1:], theirs[:-1])][: len(mine) - 1]
            for a, b in readings:
                slack = 0.25 * np.fmax(a, b) + (grain + rounding)[len(grain) - len(a) :] + 1e-5
                # Where most die within the interval, or few are left, the conventions part.
                wrong = (np.abs(a - b) > slack) & (np.fmin(a, b) < 0.7)
                wrong &= self.ages[: len(a)] < 95
                if not wrong.any():
                    return None
                firsts.append((int(wrong.sum()), int(wrong.argmax())))
        return min(firsts)[1]

    def _expectancy(self, measure: str, unit: float, last: float) -> float:
        steps = np.clip(self._steps(measure, unit)[0], 1e-12, 1e3)
        alive = np.exp(-np.append(0, steps.cumsum()))
        return float(np.sum(-np.diff(alive) / steps * self.widths) + alive[-1] * last)

    def _error_in_years(self, measure: str, unit: float) -> float:
        """How far the life expectancy is from the table's own, as a share; NaN without one."""
        first, last = self["ex"][[0, -1]]
        if measure == "mx" and self.table["open"].iloc[-1] and self[measure][-1] > 0:
            last = unit / self[measure][-1] if len(self.ages) > 1 else last
        return float(abs(self._expectancy(measure, unit, last) - first) / (first + 2))

    def _is_credible(self, measure: str) -> bool:
        """Whether people could die at these rates. A short table may be of another clock."""
        if measure != "mx" or self.ages[-1] < 15:
            return True
        rates, young = self["mx"], self.ages < 90
        gathered = np.nansum(self._steps("mx", 1)[0][self.ages[1:] <= 70])
        # A table would not go on to ages that not one in a thousand reaches.
        unreached = gathered > (7 if len(rates) > 2 else 25)
        return not ((rates[young] > 1).any() or np.nanmedian(rates) > 1 or unreached)

    def _doubt(self, measure: str, units: list[float]) -> GemspyError:
        values = self[measure]
        k = int(np.nanargmax(values))
        kind = "rates" if measure == "mx" else "probabilities, which must be 0 to 1,"
        options = [f"per={unit:.0f} (making it {values[k] / unit:.3g})" for unit in units]
        return GemspyError(
            f"The column {self.names[measure]!r} of the life table has {values[k]:g} at age "
            f"{self.ages[k]:g}, so its {kind} may not be per person. Pass {' or '.join(options)}."
        )

    def _disagreement(
        self, measure: str, units: list[float], others: list[str], select: Mapping[str, object]
    ) -> GemspyError:
        def distance(unit: float) -> float:
            ratios = self._steps(measure, unit)[0] / self._steps(others[0], 1)[0]
            return float(np.abs(np.log(ratios[np.isfinite(ratios) & (ratios > 0)])).sum())

        unit = min(units, key=distance)
        other, k = next((m, k) for m in others if (k := self._clash(measure, unit, m)) is not None)
        choices = [pasted({**select, "measure": m}) for m in (measure, other) if m != "counted"]
        return GemspyError(
            f"The columns {self.names[measure]!r} and {self.names[other]!r} of the life table "
            f"disagree at age {text_of(self.table['label'].iloc[k])} (row "
            f"{self.table['row'].iloc[k]}). Correct the figure or per=, or read one column alone "
            f"with {' or '.join(choices)}."
        )


def _grain(values: Array) -> float:
    """The place to which a column was rounded."""
    values = values[np.isfinite(values)]
    places = (10.0**-k for k in range(9) if np.allclose(values, values.round(k), 1e-9, 1e-12))
    return next(places, 0.0)
