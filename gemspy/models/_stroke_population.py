"""The people of the stroke and diabetes model: Finns aged 30 to 99, as in Tikka et al. (2021).

Sex is 0 for men and 1 for women, and tables by sex are in that order.

The names of the functions that draw columns go into a saved cohort's manifest, so a run that was
saved under other names could not be resumed.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Table, UserFunction
from gemspy._files.read import need_column, numbers_in, read_table
from gemspy._model.population import Population
from gemspy._random.rng import Rng
from gemspy.models._stroke_risk_factors import RISK_FACTORS, RiskFactorSampler, RiskFactorStrata

#: How ``bl`` and ``status`` look to a function that is written for arrays.
Columns: TypeAlias = Mapping[str, Array]

#: Thousands of men and of women in each five years of age from 30, in Finland in 2017, rounded
#: from the Human Mortality Database (CC BY 4.0).
_THOUSANDS_BY_AGE = (
    (182, 181, 171, 166, 186, 182, 179, 178, 143, 91, 59, 32, 10.5, 1.6),
    (171, 170, 162, 161, 184, 184, 188, 192, 163, 118, 90, 64, 29.6, 6.9),
)
#: Shares of men and of women by decade of age from 30 to 80 and over (FinHealth 2017).
_PREVALENCE = {
    "smoking": (
        (0.319, 0.298, 0.278, 0.219, 0.109, 0.016),
        (0.229, 0.193, 0.184, 0.147, 0.054, 0.016),
    ),
    "high_glucose": (
        (0.013, 0.043, 0.08, 0.114, 0.128, 0.11),
        (0.019, 0.012, 0.03, 0.055, 0.121, 0.093),
    ),
    "earlier_stroke": ((0, 0, 0.027, 0.063, 0.091, 0.163), (0, 0, 0.013, 0.029, 0.061, 0.137)),
}
_PARENTAL_STROKE = {0: 0.873, 1: 0.127}
#: The shares of men and of women who have diabetes.
_DIABETES_PREVALENCE = (0.15, 0.10)
# The Weibull law of the time since an earlier stroke.
_SINCE_STROKE_SHAPE = 0.509246
_SINCE_STROKE_SCALE_DAYS = 1634.480968
#: The number of points over which the risk of diabetes is averaged in each stratum.
_QUADRATURE_POINTS = 20_000


@entry_point
def stroke_population(
    n: int,
    *,
    seed: int | None = None,
    age_structure: Table | None = None,
    risk_factors: Table | None = None,
) -> pd.DataFrame:
    """People for `stroke_diabetes`.

    The risk factors are stand-ins from United States data, and two of them were tuned: systolic
    pressure is multiplied by 1.10 and waist by 0.92, in your own table too.

    Parameters
    ----------
    n : int
        The number of people.
    seed : int, optional
        The same seed gives the same people.
    age_structure : path or DataFrame, optional
        Columns ``age``, ``men`` and ``women``. Half of the people are women in any case.
    risk_factors : path or DataFrame, optional
        A row for each ``sex``, ``smoking`` and ``age_from``, with the means, standard deviations
        and correlations of the logarithms of bmi, waist, chol, hdl and sbp, in columns such as
        ``mu_bmi``, ``sd_bmi`` and ``r_bmi_waist``.

    Returns
    -------
    DataFrame
        ``sex`` (1 for women), ``age``, ``parental_stroke``, ``smoking``, ``high_glucose``,
        ``earlier_stroke``, ``years_since_stroke``, those five risk factors, and ``diabetes``.

    Notes
    -----
    The logarithms of the risk factors are multivariate normal within each stratum of sex, smoking
    and age. The probability of having diabetes is a person's ten-year risk by FINDRISC (Lindström
    and Tuomilehto 2003), scaled so that 15% of men and 10% of women have it.

    Examples
    --------
    >>> import gemspy as gp
    >>> people = gp.models.stroke_population(100, seed=1)
    >>> people.shape
    (100, 13)
    >>> bool(people["age"].between(30, 99).all())
    True
    """
    if age_structure is None and risk_factors is None:
        population = default_population()
    else:
        population = _build_population(age_structure, risk_factors)
    return population.sample(n, seed=seed)


@cache
def default_population() -> Population:
    """The population with the default ages and risk factors."""
    return _build_population(None, None)


def findrisc_log_odds(sex: Value, bmi: Value, waist: Value, high_glucose: Value) -> Value:
    """The log odds of diabetes within ten years, without `findrisc_age_term`.

    The model is FINDRISC (Lindström and Tuomilehto 2003).
    """
    waist = waist + 14 * sex  # Women's limits are 14 cm lower than men's.
    bmi_term = np.where(bmi > 30, 1.096, 0.165 * (bmi > 25))
    waist_term = np.where(waist >= 102, 1.35, 0.857 * (waist >= 94))
    return -5.514 + bmi_term + waist_term + 2.139 * high_glucose


def findrisc_age_term(age: Value) -> Array:
    """What age adds to FINDRISC's log odds of diabetes."""
    return np.where(age >= 54, 0.892, 0.628 * (age >= 45))


def _build_population(age_structure: Table | None, risk_factors: Table | None) -> Population:
    """A population that draws sex and age, and then each column given those before it."""
    pyramid = _age_pyramid(age_structure)
    strata = RiskFactorStrata(risk_factors)
    columns: dict[str, dict[int, float] | UserFunction] = {"parental_stroke": _PARENTAL_STROKE}
    columns |= {name: partial(_has, name=name) for name in _PREVALENCE}
    columns["years_since_stroke"] = _years_since_stroke
    columns |= {name: RiskFactorSampler(strata, k) for k, name in enumerate(RISK_FACTORS)}
    diabetes_scale = _DIABETES_PREVALENCE / _mean_diabetes_risk(pyramid, strata)
    columns["diabetes"] = partial(_diabetic, scale=diabetes_scale)
    return Population(columns, resample=pyramid, weights="share")


def _age_pyramid(age_structure: Table | None) -> pd.DataFrame:
    """A row for each ``sex`` and ``age``, with its ``share`` of that sex."""
    if age_structure is None:
        ages, counts = _default_age_counts()
    else:
        ages, counts = _read_age_counts(read_table(age_structure))
    shares = counts / counts.sum(axis=1, keepdims=True)
    return pd.DataFrame(
        {"sex": np.repeat([0, 1], len(ages)), "age": np.tile(ages, 2), "share": shares.ravel()}
    )


def _default_age_counts() -> tuple[Array, Array]:
    """The single years of age, and the Finns of each, of shape (sexes, ages).

    Each five-year count is shared out along the log-linear trend between the bands' middles.
    """
    ages = np.arange(30, 100)
    band_middles = np.arange(32, 103, 5)
    # The trend in the last band needs one more, which is given a ninth as many people.
    log_counts = [np.log([*by_band, by_band[-1] / 9]) for by_band in _THOUSANDS_BY_AGE]
    trend = np.exp([np.interp(ages, band_middles, logs) for logs in log_counts]).reshape(2, -1, 5)
    share_of_band = trend / trend.sum(axis=2, keepdims=True)
    counts = share_of_band * np.array(_THOUSANDS_BY_AGE)[..., None]
    return ages, counts.reshape(2, -1)


def _read_age_counts(table: pd.DataFrame) -> tuple[Array, Array]:
    """The ages in the user's table, and the people of each, of shape (sexes, ages)."""

    def column(name: str) -> Array:
        return numbers_in(table, need_column(table, "age_structure", name))

    ages = column("age")
    counts = np.array([column("men"), column("women")])
    ages_in_range = 30 <= ages.min() <= ages.max() <= 120
    has_both_sexes = all(0 < total < np.inf for total in counts.sum(axis=1))
    if not ages_in_range or counts.min() < 0 or not has_both_sexes:
        raise GemspyError(
            "age_structure needs ages from 30 to 120, and counts of both sexes, 0 or more."
        )
    return ages, counts


def _prevalence(name: str, sex: Array, age: Array) -> Array:
    """The share of people of each sex and age who have a condition of `_PREVALENCE`."""
    decade = np.minimum(np.asarray(age) // 10 - 3, 5).astype(int)
    shares: Array = np.array(_PREVALENCE[name])[sex, decade]
    return shares


def _has(bl: Columns, rng: Rng, name: str = "") -> Value:
    """Draw who has a condition: as a truth value for an earlier stroke, and else as 0 or 1."""
    present = rng.random() < _prevalence(name, bl["sex"], bl["age"])
    return present if name == "earlier_stroke" else 1 * present


def _years_since_stroke(bl: Columns, rng: Rng) -> Value:
    """Draw the time since an earlier stroke, which was not before the age of 30; 0 without one."""
    years = rng.weibull(_SINCE_STROKE_SHAPE) * _SINCE_STROKE_SCALE_DAYS / 365
    capped: Array = np.minimum(years, bl["age"] - 30)
    return bl["earlier_stroke"] * capped


def _diabetic(bl: Columns, rng: Rng, scale: Array | tuple[()] = ()) -> Value:
    """Draw diabetes as 0 or 1. Its probability is the FINDRISC risk times the sex's `scale`."""
    score = findrisc_log_odds(bl["sex"], bl["bmi"], bl["waist"], bl["high_glucose"])
    risk = special.expit(score + findrisc_age_term(bl["age"]))
    return 1 * (rng.random() < risk * scale[bl["sex"]])


def _mean_diabetes_risk(pyramid: pd.DataFrame, strata: RiskFactorStrata) -> Array:
    """The mean FINDRISC risk of men and of women in the population.

    A sample's mean would make each person depend on the others. So this sums over age, smoking and
    glucose, and integrates over body mass index and waist by quasi-Monte Carlo, at the fractional
    parts of the multiples of the square roots of 2, 3, 5 and 7.
    """
    points = (np.arange(1, _QUADRATURE_POINTS + 1) * np.sqrt([[2], [3], [5], [7]])) % 1
    normals = list(special.ndtri(points[:2]))
    sex, age, share = (pyramid[name].to_numpy() for name in ("sex", "age", "share"))
    p_smoking = _prevalence("smoking", sex, age)
    p_glucose = _prevalence("high_glucose", sex, age)
    mean_risk = np.zeros(2)
    for stratum in range(len(strata.means)):
        stratum_sex, smoking = divmod(stratum // len(strata.ages), 2)
        in_stratum = strata.stratum_of(sex, smoking, age) == stratum
        repeated = np.full(_QUADRATURE_POINTS, stratum)
        bmi = strata.factor_values(0, repeated, normals, points[2])
        waist = strata.factor_values(1, repeated, normals, points[3])
        for glucose in (0, 1):
            # The score takes only a few distinct values.
            all_scores = findrisc_log_odds(stratum_sex, bmi, waist, glucose)
            scores, counts = np.unique(all_scores, return_counts=True)
            risk = special.expit(findrisc_age_term(age)[:, None] + scores) @ counts / counts.sum()
            probability = _bernoulli(smoking, p_smoking) * _bernoulli(glucose, p_glucose)
            mean_risk[stratum_sex] += np.sum(share * probability * risk * in_stratum)
    return mean_risk


def _bernoulli(outcome: int, p: Array) -> Array:
    """The probability of an outcome of 0 or 1, if that of 1 is `p`."""
    return p if outcome else 1 - p
