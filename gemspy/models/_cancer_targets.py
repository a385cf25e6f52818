"""What the cancer model is calibrated to."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._basics.arrays import Array, pick
from gemspy._basics.checks import GemspyError, one_of, warn
from gemspy._basics.fronts import unwrap
from gemspy._estimators.reports import (
    Bands,
    incidence_rates_estimator,
    of_ratios,
    prevalence_estimator,
    ratio_sums,
)
from gemspy._estimators.tally import Estimator, TableEstimator, estimate_table
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._results.estimates import labelled
from gemspy._screening.programme import DETECTED
from gemspy.models._cancer import LATER_LESIONS


def cancer_targets(cohort: Histories, *, at_risk: str = "living") -> pd.DataFrame:
    """The calibration targets of DESCIPHR (Pi et al. 2025), for a cohort of `cancer`.

    They are the prevalence of lesions and of preclinical cancer among the undiagnosed, by decade
    of age; the shares with 1, 2, and 3 or more lesions at ages 50 to 80; diagnoses per 100,000
    person-years; and the shares of the stages at diagnosis. Prevalence is a share of person-time,
    which has the mean of a survey at a random age and less noise.

    Parameters
    ----------
    cohort : Histories
        Followed from birth.
    at_risk : {"living", "undiagnosed"}, default "living"
        The denominator of incidence. Registries, and the published targets, use all the living.

    Returns
    -------
    DataFrame
        A table of estimates, with names such as ``prevalence_lesion_30_40``, ``n_lesions_1``,
        ``incidence_30_40`` and ``stage_1``.
    """
    if not isinstance(cohort, Histories) or "preclinical 1" not in cohort.states:
        raise GemspyError("cancer_targets takes a cohort of gp.models.cancer.")
    table, at_risk = unwrap(cohort), one_of("at_risk", at_risk, ["living", "undiagnosed"])
    return estimate_table(table, _targets(table.outline, at_risk), None)


def _targets(outline: Outline, at_risk: str) -> Estimator[Part, pd.Series, pd.DataFrame]:
    hidden, known = (
        [s for s in outline.states if s.startswith(k)] for k in ("preclinical", "clinical")
    )
    undiagnosed = list(outline.states[: outline.states.index(known[0])])
    ages, risk = np.arange(30, 91, 10), undiagnosed + known * (at_risk == "living")
    groups: dict[str, TableEstimator] = {}
    if "lesion" in outline.states and DETECTED in outline.variables:
        warn(
            "The targets for lesions are left out, as people stay in that state when screening "
            "removes theirs. Use mean_variables on the variable 'lesions'."
        )
    elif "lesion" in outline.states:
        groups["prevalence_lesion"] = prevalence_estimator(
            outline, "lesion", ages[:-1], undiagnosed, "age"
        )
        groups["n_lesions"] = _shares(outline, lambda part: _lesion_years(outline, part))
    groups["prevalence_preclinical"] = prevalence_estimator(
        outline, hidden, ages[:-1], undiagnosed, "age"
    )
    groups["incidence"] = incidence_rates_estimator(outline, known, ages, risk, "age", 100_000)
    groups["stage"] = _shares(outline, lambda part: _diagnoses(outline, part, known))

    def finish(totals: pd.Series) -> pd.DataFrame:
        tables = []
        for name, group in groups.items():
            table = group.finish(totals[name]).drop(
                columns=["events", "person_time"], errors="ignore"
            )
            ends = [
                f"{k.left:g}_{k.right:g}" if isinstance(k, pd.Interval) else k for k in table.index
            ]
            tables.append(table.set_axis([f"{name}_{end}" for end in ends]))
        return labelled(pd.concat(tables).rename_axis("name"), tables[0].attrs["interval"])

    return Estimator(lambda part: pd.Series({k: g.count(part) for k, g in groups.items()}), finish)


def _shares(outline: Outline, amounts: Callable[[Part], tuple[Array, Array]]) -> TableEstimator:
    """Each kind's share of a total. ``amounts`` gives the people who count, and kinds by those."""
    whole = Bands.of(outline, None, "forward")

    def count(part: Part) -> Array:
        person, each = amounts(part)
        some = replace(part, group=None if part.group is None else part.group[person], weight=None)
        weight = 1.0 if part.weight is None else part.weight[person]
        return np.stack(
            [ratio_sums(whole, some, one * weight, each.sum(axis=0) * weight) for one in each],
            axis=1,
        )

    return Estimator(
        count, lambda totals: of_ratios(totals, outline).table(range(1, totals.shape[1] + 1))
    )


def _diagnoses(outline: Outline, part: Part, known: Iterable[str]) -> tuple[Array, Array]:
    codes = np.array([outline.states.index(state) for state in known])
    rows = np.flatnonzero((part.target >= codes[0]) & (part.target <= codes[-1]))
    return part.person[rows], 1.0 * (part.target[rows] == codes[:, None])


def _lesion_years(outline: Outline, part: Part) -> tuple[Array, Array]:
    if LATER_LESIONS[0] not in part.variables:
        raise GemspyError("cancer_targets needs the variables of a simulated cohort.")
    rows = np.flatnonzero(part.state == outline.states.index("lesion"))
    person = part.person[rows]
    edges = [
        part.entry[rows],
        *(part.variables[name][person] for name in LATER_LESIONS),
        part.exit[rows],
    ]
    ages = np.minimum(edges, edges[-1]) - pick(Bands.of(outline, None, "age").zero(part), person)
    return person, np.diff(np.clip(ages, 50, 80), axis=0)
