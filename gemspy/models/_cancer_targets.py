"""The summaries of a cohort to which the cancer model is calibrated."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._basics.arrays import Array, pick
from gemspy._basics.checks import GemspyError, one_of, warn
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap
from gemspy._estimators.bands import Bands
from gemspy._estimators.person_time import incidence_rates_estimator, prevalence_estimator
from gemspy._estimators.ratios import of_ratios, ratio_sums
from gemspy._estimators.tally import Estimator, TableEstimator, estimate_table
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._results.estimates import labelled
from gemspy._screening.programme import DETECTED
from gemspy.models._cancer import LATER_LESIONS

# The edges of the bands of age.
_PREVALENCE_AGES = np.arange(30, 81, 10)
_INCIDENCE_AGES = np.arange(30, 91, 10)
#: The ages between which people's lesions are counted.
_LESION_COUNT_AGES = (50, 80)


@entry_point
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

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.cancer().simulate(2_000, seed=1)
    >>> targets = gp.models.cancer_targets(cohort)
    >>> list(targets.index[-5:])
    ['incidence_80_90', 'stage_1', 'stage_2', 'stage_3', 'stage_4']
    >>> round(float(targets["estimate"].iloc[-4:].sum()), 6)
    1.0
    """
    if not isinstance(cohort, Histories) or "preclinical 1" not in cohort.states:
        raise GemspyError("cancer_targets takes a cohort of gp.models.cancer.")
    one_of("at_risk", at_risk, ["living", "undiagnosed"])
    histories = unwrap(cohort)
    estimators = _target_estimators(histories.outline, at_risk)
    return estimate_table(histories, _stacked(estimators), None)


def _target_estimators(outline: Outline, at_risk: str) -> dict[str, TableEstimator]:
    """An estimator for each kind of target, under the prefix of its rows' names."""
    preclinical = [state for state in outline.states if state.startswith("preclinical")]
    clinical = [state for state in outline.states if state.startswith("clinical")]
    undiagnosed = list(outline.states[: outline.states.index(clinical[0])])
    risk_states = undiagnosed + clinical if at_risk == "living" else undiagnosed
    estimators: dict[str, TableEstimator] = {}
    if "lesion" in outline.states and DETECTED in outline.variables:
        warn(
            "The targets for lesions are left out, as people stay in that state when screening "
            "removes theirs. Use mean_variables on the variable 'lesions'."
        )
    elif "lesion" in outline.states:
        estimators["prevalence_lesion"] = prevalence_estimator(
            outline, "lesion", _PREVALENCE_AGES, undiagnosed, "age"
        )
        estimators["n_lesions"] = _share_estimator(outline, partial(_years_by_lesions, outline))
    estimators["prevalence_preclinical"] = prevalence_estimator(
        outline, preclinical, _PREVALENCE_AGES, undiagnosed, "age"
    )
    estimators["incidence"] = incidence_rates_estimator(
        outline, clinical, _INCIDENCE_AGES, risk_states, "age", 100_000
    )
    estimators["stage"] = _share_estimator(outline, partial(_diagnoses_by_stage, outline, clinical))
    return estimators


def _stacked(estimators: dict[str, TableEstimator]) -> Estimator[Part, pd.Series, pd.DataFrame]:
    """One estimator that gives the rows of several, each named with its estimator's key first."""

    def count(part: Part) -> pd.Series:
        return pd.Series({prefix: one.count(part) for prefix, one in estimators.items()})

    def finish(totals: pd.Series) -> pd.DataFrame:
        tables = []
        for prefix, estimator in estimators.items():
            table = estimator.finish(totals[prefix])
            table = table.drop(columns=["events", "person_time"], errors="ignore")
            tables.append(table.set_axis([_target_name(prefix, row) for row in table.index]))
        return labelled(pd.concat(tables).rename_axis("name"), tables[0].attrs["interval"])

    return Estimator(count, finish)


def _target_name(prefix: str, row: object) -> str:
    """A name such as "incidence_30_40" for a band of age, or "stage_1" for any other row."""
    if isinstance(row, pd.Interval):
        return f"{prefix}_{row.left:g}_{row.right:g}"
    return f"{prefix}_{row}"


def _share_estimator(
    outline: Outline, amounts_of: Callable[[Part], tuple[Array, Array]]
) -> TableEstimator:
    """A ratio estimator of each category's share of a total. Categories are numbered from 1.

    `amounts_of` gives the people who contribute, and their amounts, of shape (categories, people).
    """
    all_time = Bands.of(outline, None, "forward")

    def count(part: Part) -> Array:
        person, amounts = amounts_of(part)
        group = None if part.group is None else part.group[person]
        weight = 1.0 if part.weight is None else part.weight[person]
        # The weights go into the amounts, so the part must not apply them again.
        contributors = replace(part, group=group, weight=None)
        total = amounts.sum(axis=0)
        sums = [ratio_sums(all_time, contributors, one * weight, total * weight) for one in amounts]
        return np.stack(sums, axis=1)

    def finish(totals: Array) -> pd.DataFrame:
        n_categories = totals.shape[1]
        return of_ratios(totals, outline).table(range(1, n_categories + 1))

    return Estimator(count, finish)


def _diagnoses_by_stage(
    outline: Outline, clinical: Iterable[str], part: Part
) -> tuple[Array, Array]:
    """The people who are diagnosed, and indicators of their stages, of shape (stages, people)."""
    codes = np.array([outline.states.index(state) for state in clinical])
    rows = np.flatnonzero((part.target >= codes[0]) & (part.target <= codes[-1]))
    in_stage = part.target[rows] == codes[:, None]
    return part.person[rows], in_stage.astype(float)


def _years_by_lesions(outline: Outline, part: Part) -> tuple[Array, Array]:
    """The people with a lesion, and their years with 1, 2, and 3 or more, of shape (3, people)."""
    if LATER_LESIONS[0] not in part.variables:
        raise GemspyError("cancer_targets needs the variables of a simulated cohort.")
    rows = np.flatnonzero(part.state == outline.states.index("lesion"))
    person = part.person[rows]
    exit_time = part.exit[rows]
    later_lesions = [part.variables[name][person] for name in LATER_LESIONS]
    # A lesion that never appears has the time infinity, and so gets no years.
    times = np.minimum([part.entry[rows], *later_lesions, exit_time], exit_time)
    birth_time = pick(Bands.of(outline, None, "age").zero(part), person)
    ages = np.clip(times - birth_time, *_LESION_COUNT_AGES)
    return person, np.diff(ages, axis=0)
