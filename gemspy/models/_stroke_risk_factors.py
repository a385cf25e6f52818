"""The continuous risk factors of the stroke and diabetes model's population.

They are body mass index, waist, total and HDL cholesterol, and systolic pressure. Their logarithms
are multivariate normal within each *stratum* of sex, smoking and age.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import Table
from gemspy._files.read import need_column, numbers_in, read_table
from gemspy._functions.function import Routine
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform

RISK_FACTORS = ("bmi", "waist", "chol", "hdl", "sbp")
#: Multipliers of the factors. Those of waist and pressure were tuned to the published figures.
_TUNING = np.array([1, 0.92, 1, 1, 1.10])
# The range of each factor.
_LOG_MINIMA = np.log([16, 50, 2.5, 0.37, 78])
_LOG_MAXIMA = np.log([72.5, 152, 11.5, 3.62, 252])

#: A pooled fit to the logarithms in NHANES 1999-2004, for men and for women: the means of the
#: factors, by decade of age from 30 to 60 and over.
_LOG_MEANS = (
    (
        (3.323, 4.580, 1.627, 0.143, 4.768),
        (3.360, 4.629, 1.688, 0.147, 4.793),
        (3.362, 4.647, 1.686, 0.154, 4.817),
        (3.370, 4.671, 1.648, 0.154, 4.862),
    ),
    (
        (3.289, 4.485, 1.604, 0.372, 4.697),
        (3.309, 4.511, 1.637, 0.389, 4.752),
        (3.339, 4.544, 1.697, 0.437, 4.821),
        (3.340, 4.563, 1.735, 0.417, 4.896),
    ),
)
#: What smoking adds to those means, for men and for women.
_SMOKING_SHIFTS = ((-0.076, -0.036, 0.006, -0.02, -0.002), (-0.042, -0.003, 0.033, -0.103, -0.002))
#: The standard deviations of the logarithms of all factors but pressure, by sex.
_LOG_SDS = ((0.176, 0.129, 0.2, 0.269), (0.228, 0.162, 0.181, 0.281))
#: The standard deviation of the logarithm of pressure, by sex and decade of age.
_LOG_SBP_SDS = ((0.094, 0.108, 0.122, 0.133), (0.107, 0.123, 0.137, 0.148))
#: The upper triangle of the correlation matrix of the logarithms, row by row, by sex.
_CORRELATIONS = (
    (0.93, 0.05, -0.29, 0.18, 0.05, -0.29, 0.19, 0.1, 0.07, 0.02),
    (0.92, 0.07, -0.43, 0.23, 0.08, -0.46, 0.24, 0.05, 0.08, -0.08),
)

#: The columns of a table of strata.
_COLUMNS = (
    ["sex", "smoking", "age_from"]
    + [f"mu_{name}" for name in RISK_FACTORS]
    + [f"sd_{name}" for name in RISK_FACTORS]
    + [f"r_{first}_{second}" for first, second in combinations(RISK_FACTORS, 2)]
)


class RiskFactorStrata:
    """The distribution of the risk factors in each stratum, from the user's table or the default.

    Strata are numbered in order of sex, then smoking, then age.

    Attributes
    ----------
    ages
        The age at which each band starts.
    means, sds
        Those of the logarithms, of shape (strata, factors).
    cholesky
        The lower Cholesky factors of the correlations, of shape (strata, factors, factors).
    """

    def __init__(self, table: Table | None) -> None:
        rows = _default_rows() if table is None else _read_rows(read_table(table))
        sex, smoking, age_from = rows[:, :3].T
        rows = rows[np.lexsort((age_from, smoking, sex))]
        keys, means, sds, upper_triangles = np.split(rows, [3, 8, 13], axis=1)
        self.ages = np.unique(age_from)
        expected = [[sex, smoking, age] for sex, smoking in np.ndindex(2, 2) for age in self.ages]
        if keys.tolist() != expected or self.ages[0] > 30:
            raise GemspyError(
                "risk_factors needs one row for each sex (0, 1), smoking (0, 1) and age_from, "
                "which begins at 30 or before."
            )
        self.means = means + np.log(_TUNING)
        self.sds = sds
        correlations = _correlation_matrices(upper_triangles)
        self._check(keys, correlations)
        self.cholesky = np.linalg.cholesky(correlations)

    def _check(self, keys: Array, correlations: Array) -> None:
        """Refuse a stratum whose means are out of range, or whose covariance is not positive."""
        out_of_range = ((self.means < _LOG_MINIMA) | (self.means > _LOG_MAXIMA)).any(axis=1)
        smallest_eigenvalue = np.linalg.eigvalsh(correlations)[:, 0]
        bad = out_of_range | (self.sds.min(axis=1) <= 0) | (smallest_eigenvalue <= 0)
        if bad.any():
            sex, smoking, age = keys[bad.argmax()]
            raise GemspyError(
                f"The row of risk_factors for sex {sex:g}, smoking {smoking:g}, age_from {age:g} "
                "needs means of natural logarithms, positive sd, and correlations that can all "
                "hold."
            )

    def stratum_of(self, sex: Array, smoking: Array | int, age: Array) -> Array:
        """The number of each person's stratum."""
        band = np.searchsorted(self.ages, age, side="right") - 1
        stratum: Array = (2 * sex + smoking) * len(self.ages) + band
        return stratum

    def factor_values(self, k: int, stratum: Array, normals: list[Array], uniforms: Array) -> Array:
        """Each person's value of factor `k`.

        `normals` holds independent standard normal variates for each factor up to `k`. A value out
        of range is drawn again, with `uniforms`, from the factor's truncated marginal distribution.
        """
        mean = self.means[:, k].take(stratum)
        sd = self.sds[:, k].take(stratum)
        terms = (self.cholesky[:, k, j].take(stratum) * normals[j] for j in range(k + 1))
        logs = mean + sd * sum(terms)
        outside = np.flatnonzero((logs < _LOG_MINIMA[k]) | (logs > _LOG_MAXIMA[k]))
        lower = special.ndtr((_LOG_MINIMA[k] - mean[outside]) / sd[outside])
        upper = special.ndtr((_LOG_MAXIMA[k] - mean[outside]) / sd[outside])
        truncated_normal = special.ndtri(lower + (upper - lower) * uniforms[outside])
        logs[outside] = mean[outside] + sd[outside] * truncated_normal
        return np.asarray(np.exp(logs))


def _read_rows(table: pd.DataFrame) -> Array:
    """The user's strata, with a row for each and the columns of `_COLUMNS`."""
    columns = [numbers_in(table, need_column(table, "risk_factors", name)) for name in _COLUMNS]
    return np.transpose(columns)


def _default_rows() -> Array:
    """The default strata, with a row for each and the columns of `_COLUMNS`."""
    rows = []
    for sex, smoking, band in np.ndindex(2, 2, 4):
        age_from = 30 + 10 * band
        means = _LOG_MEANS[sex][band] + smoking * np.array(_SMOKING_SHIFTS[sex])
        sds = [*_LOG_SDS[sex], _LOG_SBP_SDS[sex][band]]
        rows.append([sex, smoking, age_from, *means, *sds, *_CORRELATIONS[sex]])
    return np.array(rows)


def _correlation_matrices(upper_triangles: Array) -> Array:
    """Symmetric matrices with a unit diagonal, of shape (strata, factors, factors)."""
    n_factors = len(RISK_FACTORS)
    matrices = np.tile(np.eye(n_factors), (len(upper_triangles), 1, 1))
    i, j = np.triu_indices(n_factors, 1)
    matrices[:, i, j] = upper_triangles
    matrices[:, j, i] = upper_triangles
    return matrices


class RiskFactorSampler(Routine):
    """The function that draws one risk factor as a column of the baseline."""

    def __init__(self, strata: RiskFactorStrata, factor: int) -> None:
        super().__init__("log-normal by sex, smoking and age", frozenset({"bl", "rng"}))
        self.strata = strata
        self.factor = factor

    def __call__(self, subset: Subset, t: Value | None = None) -> Array:
        keys = subset.keys()
        # The factors are correlated through the same normal variates, which are drawn only once.
        cache = subset.block.scratch
        if RiskFactorStrata not in cache:
            normals = [
                special.ndtri(uniform(keys, f"bl\0score of {name}")) for name in RISK_FACTORS
            ]
            stratum = self.strata.stratum_of(
                subset.column("sex"), subset.column("smoking"), subset.column("age")
            )
            cache[RiskFactorStrata] = stratum, normals
        stratum, normals = cache[RiskFactorStrata]
        return self.strata.factor_values(self.factor, stratum, normals, uniform(keys, subset.label))
