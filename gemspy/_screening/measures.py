"""The benefits, harms and burdens of screening, each a ratio of sums over paired people."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, spread
from gemspy._basics.checks import GemspyError, as_times, matching, warn
from gemspy._basics.times import slack
from gemspy._estimators.bands import Bands
from gemspy._estimators.ratios import of_ratios, ratio_sums
from gemspy._estimators.risk_sets import birth_times
from gemspy._estimators.tally import Estimator
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._model.definition import Definition
from gemspy._screening.disease import Disease
from gemspy._screening.programme import DETECTED, SYMPTOMS

_NNS = "number_needed_to_screen"


class _Lives:
    """The times that matter in each life; infinite for what does not happen."""

    def __init__(self, part: Part, outline: Outline, disease: Disease, fatal: list[int]) -> None:
        def first(states: Iterable[int]) -> Array:
            wanted = np.isin(range(len(outline.states) + 1), list(states))
            rows = np.flatnonzero(wanted[part.target])[::-1]
            times = np.full(part.n, np.inf)
            times[part.person[rows]] = part.exit[rows]
            return np.where(wanted[part.initial], part.start, times)

        self.lesion = first([] if disease.lesion is None else [disease.lesion])
        self.onset, self.diagnosis = first(disease.leads), first(disease.diagnosed)
        self.death = first(set(np.flatnonzero(outline.absorbing).tolist()) - disease.diagnosed)
        self.end = np.minimum(self.death, outline.follow_up)
        self.died_of_it = np.bincount(part.person[np.isin(part.event, fatal)], minlength=part.n)
        self.detected = part.variables.get(DETECTED, spread(np.inf, part.n))
        self.symptomatic = self.diagnosis < self.detected
        rows = np.flatnonzero(
            (part.exit == self.detected[part.person])
            & np.isin(part.target, list(disease.diagnosed))
        )
        self.stage = np.full(part.n, -1)
        self.stage[part.person[rows]] = part.state[rows]


def screening_measures(
    model: Definition, outline: Outline, from_age: float, weight: float
) -> Estimator[Sequence[Part], pd.Series, pd.DataFrame]:
    """The estimator, which counts a part without screening and the same people with it."""
    from_age, weight = (
        float(as_times(v, name=k)[0]) for k, v in (("from_age", from_age), ("weight", weight))
    )
    disease = model.attached(Disease)
    assert disease is not None
    fatal, whole = disease.fatal_timers(model), Bands.of(outline, None, "forward")
    # Where a diagnosis ends the history, nothing is known of life after it.
    lives_on = not outline.absorbing[list(disease.diagnosed)].any()

    def terms(before: Part, after: Part) -> dict[str, tuple[Array, Array]]:
        old, new = (_Lives(part, outline, disease, fatal) for part in (before, after))
        aged = matching("age", before.baseline) in before.baseline
        birth = birth_times(before, "screening") if aged else 0.0
        eligible = np.minimum(old.diagnosis, old.end) - birth >= from_age - slack(from_age, birth)
        nothing, everybody = np.zeros(before.n), np.ones(before.n, bool)
        screens, confirms, false, false_healthy = (
            after.variables.get(name, nothing)
            for name in (
                "screen_tests",
                "confirm_tests",
                "false_positives",
                "false_positives_healthy",
            )
        )
        found = (new.detected < np.inf) & eligible
        lead = after.variables.get(SYMPTOMS, nothing) - new.detected
        led = found & np.isfinite(lead)
        overdiagnosed = found & ~led & (old.died_of_it == 0)
        per_1000 = {
            "symptomatic_dx": new.symptomatic,
            "screen_tests": screens,
            "confirm_tests": confirms,
            "test_burden": confirms + weight * screens + new.symptomatic - old.symptomatic,
            "false_positives": false,
            "false_positives_healthy": false_healthy,
            "screen_detected": found,
            "overdiagnosed": overdiagnosed,
        }
        averted = old.died_of_it - new.died_of_it
        if fatal:
            per_1000 = {
                "cancer_deaths": new.died_of_it,
                "cancer_deaths_averted": averted,
            } | per_1000
        rows: dict[str, tuple[Array, Array]] = {"eligible_fraction": (eligible, everybody)}
        if lives_on:
            gained = np.where(new.end == old.end, 0, new.end - old.end)
            rows["lyg_per_1000"] = (1000 * gained, eligible)
            rows["mean_age_at_death"] = (new.death - birth, eligible)
            newborn = before.start == birth
            rows["life_expectancy_at_birth"] = (
                np.where(newborn, new.death - birth, np.inf),
                everybody,
            )
        rows |= {f"{name}_per_1000": (1000.0 * v, eligible) for name, v in per_1000.items()}
        for number, state in enumerate(disease.leads, 1):
            rows[f"screen_detected_stage_{number}"] = (new.stage == state, found)
        rows |= {
            "overdiagnosis": (overdiagnosed, found),
            "lead_time": (lead, led),
        }
        if fatal:
            rows[_NNS] = (averted, eligible & (screens + confirms > 0))
        if disease.lesion is not None:
            rows["dwell_time"] = new.onset - new.lesion, np.maximum(new.onset, new.lesion) < np.inf
        rows["sojourn_time"] = (
            new.diagnosis - new.onset,
            np.maximum(new.onset, new.diagnosis) < np.inf,
        )
        rows["lifetime_risk_of_diagnosis"] = (new.diagnosis < np.inf, everybody)
        rows["unsettled"] = (
            overdiagnosed & np.isinf(new.death) & (outline.follow_up < np.inf),
            everybody,
        )
        young = ~eligible & np.isinf(np.minimum(old.diagnosis, old.death))
        rows["cut"] = (
            np.isinf(new.death if lives_on else np.minimum(new.death, new.diagnosis)),
            eligible,
        )
        rows["early"] = (~eligible & (screens + confirms > 0) & ~young, everybody)
        rows["young"] = (young, everybody)
        return rows

    def count(parts: Sequence[Part]) -> pd.Series:
        weights = parts[0].relative_weights
        sums = {
            name: ratio_sums(whole, parts[0], weights * np.where(among, values, 0), weights * among)
            for name, (values, among) in terms(parts[0], parts[1]).items()
        }
        return pd.Series(sums)

    def finish(totals: pd.Series) -> pd.DataFrame:
        if not totals["eligible_fraction"][0].any():
            raise GemspyError(
                f"Nobody is alive and undiagnosed at from_age={from_age:g}. Lower it."
            )
        if unsettled := totals["unsettled"][0].sum():
            warn(
                f"{unsettled:,.0f} detected people have had neither symptoms nor death by the "
                "horizon, and count as overdiagnosed. Simulate to a later `to`."
            )
        cut = totals["cut"][0].sum() / totals["eligible_fraction"][0].sum()
        if cut > 0.01 and outline.follow_up < np.inf:
            warn(
                f"{cut:.0%} of the eligible are still followed at the horizon, so life years, "
                "lifetime risk and mean times count only up to it. Leave out `to` for whole lives."
            )
        if young := totals["young"][0].sum():
            warn(
                f"{young:,.0f} people have not reached from_age={from_age:g} by the horizon, and "
                "are left out. Lower from_age, or simulate to a later `to`."
            )
        if early := totals["early"][0].sum():
            warn(
                f"{early:,.0f} people were tested, but are left out since without screening they "
                f"are diagnosed or dead by from_age={from_age:g}. To count everybody who is "
                "tested, set from_age to the first age of screening."
            )
        # A mean age at death needs everybody's death, and life expectancy their birth.
        totals = totals.drop(["unsettled", "cut", "young", "early"])
        names = [k for k, v in totals.items() if np.isfinite(v[0]).all()]
        values = of_ratios(
            np.stack([totals.to_dict()[name] for name in names], axis=1), outline, shares=False
        )
        table = values.table(pd.Index(names, name="measure"))
        if _NNS in table.index:
            row = table.loc[_NNS]
            limits = np.array([row["estimate"], row["upper"], row["lower"]])
            with np.errstate(all="ignore"):
                table.loc[_NNS] = row / row["estimate"] ** 2 if limits[0] > 0 else np.inf
                table.loc[_NNS, ["estimate", "lower", "upper"]] = np.where(
                    limits > 0, 1 / limits, np.inf
                )
        return table

    return Estimator(count, finish)
