"""Inferring the unit of a life table's rates or probabilities, and checking that its columns agree.

Each measure implies the hazard integrated over an interval of age: ``mx * width`` for death rates,
``-log(1 - qx)`` for probabilities of dying, and ``log(lx / next lx)`` for survivors. The three are
equal if the hazard is constant within the interval. Publishers assume other shapes, so the
tolerances here are wide: they catch a wrong unit or a slipped digit, and not a small error.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, warn
from gemspy._lifetables.keys import KeySelection, format_select, suggest_select
from gemspy._lifetables.words import text_of

#: The measure for deaths / exposure, in a table that has another measure of mortality too.
CRUDE_RATE = "crude rate"
#: The numbers of people that rates and probabilities are given for.
_UNITS = (1.0, 100.0, 1e3, 1e4, 1e5)

# Two integrated hazards agree within this share of the larger, plus rounding and a floor.
_RELATIVE_TOLERANCE = 0.25
_ABSOLUTE_TOLERANCE = 1e-5
# Conventions differ most where half die within an interval, or few are left: those are skipped.
_MAX_COMPARED_HAZARD = 0.7
_MAX_COMPARED_AGE = 95
# Relative errors in life expectancy: below the first a unit is favoured, above the second refused.
_CLOSE_EXPECTANCY = 0.07
_WRONG_EXPECTANCY = 0.25
#: A table that ends before this age may be on another clock, such as the time since diagnosis.
_MIN_HUMAN_SPAN = 15
#: No population has had a mean age at death outside these, in a table that reaches old age.
_PLAUSIBLE_LIFE_SPAN = (7, 95)
_OLD_AGE = 80
_PENSION_AGE = 65


class MortalityColumns:
    """The measures of one life table. Indexing by a measure gives its values, or NaN if absent.

    Parameters
    ----------
    table
        A row for each interval of age, and a column for each measure.
    names
        What a message calls each measure.
    stated_units
        The units that headers or the user give, by measure.
    """

    def __init__(
        self, table: pd.DataFrame, names: Mapping[str, str], stated_units: Mapping[str, float]
    ) -> None:
        self.table = table
        self.names = names
        self.stated_units = stated_units
        self.ages: Array = table["start"].to_numpy(float)
        #: The widths of all the intervals but the last.
        self.widths = np.diff(self.ages)

    def __getitem__(self, measure: str) -> Array:
        if measure not in self.table:
            return np.full(len(self.ages), np.nan)
        return self.table[measure].to_numpy(float)

    def infer_unit(self, measure: str, title_unit: float | None, select: KeySelection) -> float:
        """The one unit of a measure that suits its header, the other columns and human mortality.

        `title_unit` is a unit that the table's title names, which may be that of another column.
        If `select` names a measure, the other columns are not consulted.
        """
        others = []
        if "measure" not in select:
            if measure == "qx" and title_unit is None:
                self._refuse_survival_probabilities(select)
            others = [m for m in ("mx", "qx", "lx", CRUDE_RATE) if m != measure and m in self.table]
        possible = self._possible_units(measure)
        units = [unit for unit in possible if self._agrees_with_all(measure, unit, others)]
        if not units:
            raise self._disagreement_error(measure, possible, others, select)
        if len(units) > 1:
            close = [u for u in units if self._expectancy_error(measure, u) < _CLOSE_EXPECTANCY]
            units = close or units
        if len(units) == 1:
            return units[0]
        plausible_as_written = 1 in units and self._is_plausible_per_person(measure)
        if plausible_as_written and (title_unit in (None, 1) or others):
            return 1.0
        if title_unit in units and not plausible_as_written:
            return title_unit
        # Figures per 10,000 are rare, so that unit is offered only if the title names it.
        raise self._unknown_unit_error(measure, [u for u in units if u != 1e4 or u == title_unit])

    def check_expectancy(self, measure: str, unit: float, select: KeySelection) -> None:
        """Refuse a measure that is far from giving the table's own life expectancy."""
        if "measure" not in select and self._expectancy_error(measure, unit) > _WRONG_EXPECTANCY:
            selection = {**select, "measure": measure}
            raise GemspyError(
                f"The column {self.names[measure]!r} of the life table is far from giving the "
                f"{self['ex'][0]:g} years of {self.names['ex']!r} at age {self.ages[0]:g}. Check "
                "its unit (per=), and that a probability is that of its whole interval. To read it "
                f"as it is, pass {format_select(selection)}.",
                suggestions=[{"per": ...}, *suggest_select([selection])],
            )

    def expectancy_shows_yearly(self) -> bool:
        """Whether the table's life expectancy follows only if each qx is that of one year."""
        unit = self._possible_units("qx")[0]
        stated, at_last_age = self["ex"][[0, -1]]
        hazard = self._integrated_hazard("qx", unit)
        implied = self._life_expectancy(hazard * self.widths, at_last_age)
        # A rate at the start of five years is below their mean, which adds about three years.
        is_close = abs(implied - stated) / (stated + 2) < _CLOSE_EXPECTANCY
        return bool(is_close and self._expectancy_error("qx", unit) > 2 * _CLOSE_EXPECTANCY)

    def doubt_implausible_expectancy(self, measure: str, unit: float, select: KeySelection) -> None:
        """Warn if a table that states no life expectancy implies an unheard-of one."""
        spans_adult_life = self.ages[0] <= _PENSION_AGE and _OLD_AGE <= self.ages[-1] <= 130
        if "measure" in select or not spans_adult_life or np.isfinite(self["ex"][0]):
            return
        hazard = self._integrated_hazard(measure, unit)
        at_last_age = min(self.widths[-1] / hazard[-1], 20) if hazard[-1] > 0 else 20
        life_span = self.ages[0] + self._life_expectancy(hazard, at_last_age)
        shortest, longest = _PLAUSIBLE_LIFE_SPAN
        if life_span < shortest or life_span > longest:
            selection = {**select, "measure": measure}
            advice = "Check its unit (per=)."
            if measure == "qx" and (self.widths > 1).any():
                advice = "If each is for one year, and not for its whole interval, call it '1qx'."
            warn(
                f"By the column {self.names[measure]!r} of the life table, people live to about "
                f"{life_span:.0f}. {advice} If it is right, as it may be for one cause of death, "
                f"{format_select(selection)} silences this.",
                suggestions=suggest_select([selection]),
            )

    def _refuse_survival_probabilities(self, select: KeySelection) -> None:
        """Refuse probabilities of dying that are near 1 at every age below 70."""
        young = self["qx"][self.ages < 70]
        if len(young) and self.ages[-1] >= _MIN_HUMAN_SPAN and np.all((young > 0.8) & (young <= 1)):
            selection = {**select, "measure": "px"}
            raise GemspyError(
                f"The column {self.names['qx']!r} of the life table is near 1, so it may be the "
                f"probability of surviving and not of dying. If so, pass {format_select(selection)}"
                '. If nearly everybody does die in each interval, put "qx" for "px".',
                suggestions=suggest_select([selection]),
            )

    def _possible_units(self, measure: str) -> list[float]:
        """The units that a measure's own header and values allow, the smallest first."""
        if measure in self.stated_units:
            return [self.stated_units[measure]]
        values = self[measure][np.isfinite(self[measure])]
        if measure in ("lx", CRUDE_RATE) or not len(values):
            return [1.0]
        if measure == "mx":
            return list(_UNITS)
        if values[-1] in _UNITS and values[-1] == values.max():
            return [float(values[-1])]  # In the end everybody dies.
        return [unit for unit in _UNITS if unit >= values.max()] or [1.0]

    def _integrated_hazard(self, measure: str, unit: float) -> Array:
        """The hazard integrated over each interval but the last, as a measure implies it."""
        values = self[measure] / unit
        if measure == "lx":
            return np.asarray(np.log(values[:-1] / values[1:]))
        if measure == "qx":
            return np.asarray(-np.log1p(-values[:-1]))
        return np.asarray(values[:-1] * self.widths)

    def _rounding_error(self, measure: str, unit: float) -> Array:
        """How far rounding, or the noise of counts, may move each integrated hazard."""
        values = self[measure] / unit
        step = _rounding_step(self[measure]) / unit
        if measure == "lx":
            return np.asarray(2 * step / values[1:])
        if measure == "qx":
            return np.full(len(self.widths), 2 * step)
        error = np.where(np.isfinite(values), step, np.nan)
        if measure == CRUDE_RATE:  # Three Poisson standard errors.
            error += 3 * np.sqrt(self["deaths"] + 1) / self["exposure"]
        return np.asarray(error[:-1] * self.widths)

    def _agrees_with_all(self, measure: str, unit: float, others: list[str]) -> bool:
        return all(self._first_disagreement(measure, unit, other) is None for other in others)

    def _first_disagreement(self, measure: str, unit: float, other: str) -> int | None:
        """The first interval in which two measures disagree; None if they agree throughout.

        The other measure is tried in each unit and each convention that it may have. If none
        agrees, the one with the fewest disagreements gives the interval.
        """
        hazard = self._integrated_hazard(measure, unit)
        rounding = self._rounding_error(measure, unit)
        other_units = self._possible_units(other)
        if other == "qx" and other_units[0] == 1:
            other_units = other_units[:1]
        failures = []
        for other_unit in other_units:
            total_rounding = rounding + self._rounding_error(other, other_unit)
            for skipped, other_hazard in self._conventions(other, other_unit):
                wrong = self._disagree(hazard[skipped:], other_hazard, total_rounding[skipped:])
                if not wrong.any():
                    return None
                failures.append((int(wrong.sum()), int(wrong.argmax())))
        _, first_interval = min(failures)
        return first_interval

    def _conventions(self, measure: str, unit: float) -> list[tuple[int, Array]]:
        """The integrated hazards under each way in which publishers use a measure.

        Each comes with the number of intervals at the start about which it says nothing.
        """
        hazard = self._integrated_hazard(measure, unit)
        conventions = [(0, hazard)]
        if measure == "qx":  # Probabilities for one year, at every fifth age.
            conventions.append((0, hazard * self.widths))
        if measure == "lx" and len(hazard) > 1:  # Survival through the interval.
            conventions.append((0, -np.log(self["lx"][:-1])))
        if measure == "lx" and len(hazard) > 2:  # Survivors at the interval's end.
            conventions.append((1, hazard[:-1]))
        return conventions

    def _disagree(self, first: Array, second: Array, rounding: Array) -> Array:
        """For each interval, whether two integrated hazards differ by more than is tolerated."""
        tolerance = _RELATIVE_TOLERANCE * np.fmax(first, second) + rounding + _ABSOLUTE_TOLERANCE
        compared = np.fmin(first, second) < _MAX_COMPARED_HAZARD
        compared &= self.ages[: len(first)] < _MAX_COMPARED_AGE
        return np.asarray(compared & (np.abs(first - second) > tolerance))

    def _life_expectancy(self, integrated_hazard: Array, at_last_age: float) -> float:
        """The life expectancy at the first age, with a constant hazard within each interval."""
        hazard = np.clip(integrated_hazard, 1e-12, 1e3)  # It is a divisor.
        survival = np.exp(-np.append(0, hazard.cumsum()))
        person_years = -np.diff(survival) / hazard * self.widths
        return float(np.sum(person_years) + survival[-1] * at_last_age)

    def _expectancy_error(self, measure: str, unit: float) -> float:
        """The relative error of the implied life expectancy; NaN if the table gives none."""
        stated, at_last_age = self["ex"][[0, -1]]
        last_value = self[measure][-1]
        ends_open = len(self.ages) > 1 and self.table["open"].iloc[-1]
        if measure == "mx" and ends_open and last_value > 0:
            at_last_age = unit / last_value
        implied = self._life_expectancy(self._integrated_hazard(measure, unit), at_last_age)
        # The two years keep a small error from looming large in a table of the very old.
        return float(abs(implied - stated) / (stated + 2))

    def _is_plausible_per_person(self, measure: str) -> bool:
        """Whether people could die at these rates, if they are per person and year."""
        if measure != "mx" or self.ages[-1] < _MIN_HUMAN_SPAN:
            return True
        rates = self["mx"]
        if (rates[self.ages < 90] > 1).any() or np.nanmedian(rates) > 1:
            return False
        # A table would not go on to ages that not one in a thousand, exp(-7), reaches.
        cumulative_hazard_at_70 = np.nansum(self._integrated_hazard("mx", 1)[self.ages[1:] <= 70])
        limit = 7 if len(rates) > 2 else 25
        return not cumulative_hazard_at_70 > limit

    def _unknown_unit_error(self, measure: str, units: list[float]) -> GemspyError:
        """The error for a measure that could have any of these units."""
        values = self[measure]
        k = int(np.nanargmax(values))
        kind = "rates" if measure == "mx" else "probabilities, which must be 0 to 1,"
        options = [f"per={unit:.0f} (making it {values[k] / unit:.3g})" for unit in units]
        return GemspyError(
            f"The column {self.names[measure]!r} of the life table has {values[k]:g} at age "
            f"{self.ages[k]:g}, so its {kind} may not be per person. Pass {' or '.join(options)}.",
            suggestions=[{"per": unit} for unit in units],
        )

    def _disagreement_error(
        self, measure: str, units: list[float], others: list[str], select: KeySelection
    ) -> GemspyError:
        """The error for a measure that contradicts another in every unit. It uses the nearest."""
        reference = self._integrated_hazard(others[0], 1)

        def distance(unit: float) -> float:
            ratios = self._integrated_hazard(measure, unit) / reference
            return float(np.abs(np.log(ratios[np.isfinite(ratios) & (ratios > 0)])).sum())

        unit = min(units, key=distance)
        intervals = {other: self._first_disagreement(measure, unit, other) for other in others}
        other, k = next((other, k) for other, k in intervals.items() if k is not None)
        selections = [{**select, "measure": m} for m in (measure, other) if m != CRUDE_RATE]
        return GemspyError(
            f"The columns {self.names[measure]!r} and {self.names[other]!r} of the life table "
            f"disagree at age {text_of(self.table['label'].iloc[k])} (row "
            f"{self.table['row'].iloc[k]}). Correct the figure or per=, or read one column alone "
            f"with {' or '.join(map(format_select, selections))}.",
            suggestions=[{"per": ...}, *suggest_select(selections)],
        )


def _rounding_step(values: Array) -> float:
    """The power of ten to which values were rounded; 0 if they have more than 8 decimals."""
    values = values[np.isfinite(values)]
    for decimals in range(9):
        if np.allclose(values, values.round(decimals), rtol=1e-9, atol=1e-12):
            return 10.0**-decimals
    return 0.0
