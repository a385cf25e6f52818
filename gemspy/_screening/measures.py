"""The benefits, harms and burdens of screening, each a ratio of sums over paired people."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask, Value
from gemspy._basics.checks import GemspyError, as_times, warn
from gemspy._basics.times import slack
from gemspy._estimators.bands import Bands
from gemspy._estimators.ratios import of_ratios, ratio_sums
from gemspy._estimators.tally import Estimator
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._model.definition import Definition
from gemspy._screening.component import Screener
from gemspy._screening.disease import Disease
from gemspy._screening.lives import Lives
from gemspy._screening.programme import (
    CONFIRMS,
    FALSE_POSITIVES,
    FALSE_POSITIVES_HEALTHY,
    REMOVALS,
    SCREENS,
    TRUE_POSITIVES,
)

_NUMBER_NEEDED = "number_needed_to_screen"
#: Counts that are no measures, but tell whether the measures can be trusted.
_CHECKS = ["unsettled", "still followed", "tested too young", "too young at the horizon"]


class _Ratio(NamedTuple):
    """Each person's part in a measure. Those with a denominator of 0 have none."""

    numerator: Array
    denominator: Array


def _mean(values: Value, among: Mask) -> _Ratio:
    return _Ratio(np.where(among, values, 0.0), among)


def screening_measures(
    model: Definition, outline: Outline, from_age: float, weight: float
) -> Estimator[Sequence[Part], pd.Series, pd.DataFrame]:
    """The estimator, which counts a part without screening and the same people with it."""
    screener = model.attached(Screener)
    assert screener is not None
    disease = screener.programme.disease
    measures = _Measures(
        disease=disease,
        preclinical=disease.preclinical(model),
        has_intervals=screener.programme.has_intervals,
        outline=outline,
        from_age=float(as_times(from_age, name="from_age")[0]),
        weight=float(as_times(weight, name="weight")[0]),
    )
    return Estimator(measures.count, measures.finish)


@dataclass(frozen=True)
class _Measures:
    """In the methods, `old` are the lives without screening, and `new` the same with it."""

    disease: Disease
    preclinical: set[int]
    has_intervals: bool
    outline: Outline
    from_age: float
    weight: float

    @property
    def _lives_on(self) -> bool:
        """Whether life after a diagnosis is known, as it is not if that ends the history."""
        return not self.outline.absorbing[list(self.disease.diagnosed)].any()

    def count(self, parts: Sequence[Part]) -> pd.Series:
        """The sums of each ratio."""
        unscreened = parts[0]
        old, new = (Lives(part, self.outline, self.disease, self.preclinical) for part in parts[:2])
        age_undiagnosed = np.minimum(old.diagnosis, old.end) - old.birth
        eligible = age_undiagnosed >= self.from_age - slack(self.from_age, old.birth)
        everybody = np.ones(unscreened.n, bool)
        ratios = {"eligible_fraction": _mean(eligible, everybody)}
        if self._lives_on:
            gained = np.where(new.end == old.end, 0, new.end - old.end)
            age_at_death = new.death - old.birth
            from_birth = np.where(unscreened.start == old.birth, age_at_death, np.inf)
            ratios["lyg_per_1000"] = _mean(1000 * gained, eligible)
            ratios["mean_age_at_death"] = _mean(age_at_death, eligible)
            ratios["life_expectancy_at_birth"] = _mean(from_birth, everybody)
        ratios |= self._per_1000(old, new, eligible)
        ratios |= self._of_detection(old, new, eligible)
        ratios |= self._of_programme(old, new, eligible)
        ratios |= self._checks(old, new, eligible)

        periods = Bands.of(self.outline, None, "forward")
        weights = unscreened.relative_weights
        sums = {
            name: ratio_sums(periods, unscreened, weights * numerator, weights * denominator)
            for name, (numerator, denominator) in ratios.items()
        }
        return pd.Series(sums)

    def _per_1000(self, old: Lives, new: Lives, eligible: Mask) -> dict[str, _Ratio]:
        counts = {}
        if self.disease.deaths:
            counts["cancer_deaths"] = new.died_of_it
            counts["cancer_deaths_averted"] = old.died_of_it - new.died_of_it
        tests = new.variable(CONFIRMS) + self.weight * new.variable(SCREENS)
        counts |= {
            "symptomatic_dx": new.is_symptomatic,
            "screen_tests": new.variable(SCREENS),
            "confirm_tests": new.variable(CONFIRMS),
            "test_burden": tests + new.is_symptomatic - old.is_symptomatic,
            "false_positives": new.variable(FALSE_POSITIVES),
            "false_positives_healthy": new.variable(FALSE_POSITIVES_HEALTHY),
            "screen_detected": new.is_detected,
            "overdiagnosed": new.is_overdiagnosed(old),
        }
        return {f"{name}_per_1000": _mean(1000.0 * n, eligible) for name, n in counts.items()}

    def _of_detection(self, old: Lives, new: Lives, eligible: Mask) -> dict[str, _Ratio]:
        found = new.is_detected & eligible
        ratios = {
            f"screen_detected_stage_{number}": _mean(new.stage_found == state, found)
            for number, state in enumerate(self.disease.leads, 1)
        }
        ratios["overdiagnosis"] = _mean(new.is_overdiagnosed(old), found)
        ratios["lead_time"] = _mean(new.lead_time, found & np.isfinite(new.lead_time))
        if self.disease.deaths:
            averted = old.died_of_it - new.died_of_it
            ratios[_NUMBER_NEEDED] = _mean(averted, eligible & _is_tested(new))
        if self.disease.lesion is not None:
            has_both = np.isfinite(new.onset + new.first_lesion)
            ratios["dwell_time"] = _mean(new.onset - new.first_lesion, has_both)
        ratios["sojourn_time"] = _mean(new.diagnosis - new.onset, new.has_sojourn)
        everybody = np.ones(len(found), bool)
        ratios["lifetime_risk_of_diagnosis"] = _mean(new.diagnosis < np.inf, everybody)
        return ratios

    def _of_programme(self, old: Lives, new: Lives, eligible: Mask) -> dict[str, _Ratio]:
        disease = self.disease
        states = self.outline.states
        found = new.is_detected & eligible
        ratios = {"natural_sojourn_time": _mean(old.diagnosis - old.onset, old.has_sojourn)}
        if self.has_intervals:
            is_missed = eligible & new.has_interval_cancer
            ratios["interval_cancers_per_1000"] = _mean(1000.0 * is_missed, eligible)
            ratios["programme_sensitivity"] = _mean(found, found | is_missed)
        n_positive = new.variable(TRUE_POSITIVES) + new.variable(FALSE_POSITIVES)
        ratios["positive_predictive_value"] = _Ratio(found, eligible * n_positive)
        if disease.deaths:
            averted = eligible * (old.died_of_it - new.died_of_it)
            ratios["mortality_reduction"] = _Ratio(averted, eligible * old.died_of_it)
        if disease.removals or disease.lesion is not None:
            ratios["removals_per_1000"] = _mean(1000.0 * new.variable(REMOVALS), eligible)
        for state in disease.leads:
            ratios[f"detected_in[{states[state]}]"] = _mean(new.stage_found == state, found)
        for prefix, lives in (("", new), ("unscreened_", old)):
            is_diagnosed = eligible & (lives.stage_diagnosed >= 0)
            for state in sorted(disease.diagnosed):
                name = f"{prefix}stage_at_diagnosis[{states[state]}]"
                ratios[name] = _mean(lives.stage_diagnosed == state, is_diagnosed)
        return ratios

    def _checks(self, old: Lives, new: Lives, eligible: Mask) -> dict[str, _Ratio]:
        has_horizon = self.outline.follow_up < np.inf
        is_young = ~eligible & np.isinf(np.minimum(old.diagnosis, old.death))
        end = new.death if self._lives_on else np.minimum(new.death, new.diagnosis)
        counts = [
            eligible & new.is_overdiagnosed(old) & np.isinf(new.death) & has_horizon,
            eligible & np.isinf(end) & has_horizon,
            ~eligible & _is_tested(new) & ~is_young,
            is_young,
        ]
        return {name: _Ratio(count, count) for name, count in zip(_CHECKS, counts, strict=True)}

    def finish(self, totals: pd.Series) -> pd.DataFrame:
        """The table of estimates, from the sums over everybody."""
        n_eligible = totals["eligible_fraction"][0].sum()
        if not n_eligible:
            raise GemspyError(
                f"Nobody is alive and undiagnosed at from_age={self.from_age:g}. Lower it."
            )
        self._warn(n_eligible, *(totals[name][0].sum() for name in _CHECKS))
        # A mean age at death needs everybody's death, and life expectancy their birth.
        known = {
            name: sums for name, sums in totals.drop(_CHECKS).items() if np.isfinite(sums[0]).all()
        }
        estimates = of_ratios(np.stack(list(known.values()), axis=1), self.outline, shares=False)
        table = estimates.table(pd.Index(list(known), name="measure"))
        if _NUMBER_NEEDED in known:
            _invert(table, _NUMBER_NEEDED)
        return table

    def _warn(
        self,
        n_eligible: float,
        n_unsettled: float,
        n_followed: float,
        n_early: float,
        n_young: float,
    ) -> None:
        if n_unsettled:
            warn(
                f"{n_unsettled:,.0f} detected people have had neither symptoms nor death by the "
                "horizon, and count as overdiagnosed. Simulate to a later `to`."
            )
        if n_followed > 0.01 * n_eligible:
            warn(
                f"{n_followed / n_eligible:.0%} of the eligible are still followed at the horizon, "
                "so life years, lifetime risk and mean times count only up to it. Leave out `to` "
                "for whole lives."
            )
        if n_young:
            warn(
                f"{n_young:,.0f} people have not reached from_age={self.from_age:g} by the "
                "horizon, and are left out. Lower from_age, or simulate to a later `to`."
            )
        if n_early:
            warn(
                f"{n_early:,.0f} people were tested, but are left out since without screening they "
                f"are diagnosed or dead by from_age={self.from_age:g}. To count everybody who is "
                "tested, set from_age to the first age of screening."
            )


def _is_tested(lives: Lives) -> Mask:
    return np.asarray(lives.variable(SCREENS) + lives.variable(CONFIRMS) > 0)


def _invert(table: pd.DataFrame, name: str) -> None:
    """Replace a row by that of its reciprocal, with errors by the delta method, in place."""
    row = table.loc[name]
    limits = np.array([row["estimate"], row["upper"], row["lower"]])
    with np.errstate(all="ignore"):
        table.loc[name] = row / row["estimate"] ** 2 if limits[0] > 0 else np.inf
        table.loc[name, ["estimate", "lower", "upper"]] = np.where(limits > 0, 1 / limits, np.inf)
