"""The people of the stroke and diabetes model: Finns aged 30 to 99, as in Tikka et al. (2021)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import Table, UserFunction
from gemspy._files.read import need_column, numbers_in, read_table
from gemspy._functions.function import Routine
from gemspy._model.population import Population
from gemspy._people.subset import Subset
from gemspy._random.keys import uniform
from gemspy._random.rng import Rng

#: How ``bl`` and ``status`` look to a function that is written for arrays.
Columns: TypeAlias = Mapping[str, Array]

#: Thousands of men and of women in each five years of age from 30, in Finland in 2017, rounded
#: from the Human Mortality Database (CC BY 4.0).
_PEOPLE = (
    (182, 181, 171, 166, 186, 182, 179, 178, 143, 91, 59, 32, 10.5, 1.6),
    (171, 170, 162, 161, 184, 184, 188, 192, 163, 118, 90, 64, 29.6, 6.9),
)
#: Shares of men and of women by decade of age from 30 to 80 and over (FinHealth 2017).
_SHARES = {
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
_FACTORS = ("bmi", "waist", "chol", "hdl", "sbp")
#: The factors on waist and pressure were tuned to come near the published figures.
_TUNING = np.array([1, 0.92, 1, 1, 1.10])
_LIMITS = np.log([[16, 50, 2.5, 0.37, 78], [72.5, 152, 11.5, 3.62, 252]])
#: A pooled fit to the logarithms in NHANES 1999-2004, for men and for women: means by decade of
#: age from 30 to 60 and over, the shift in smokers, standard deviations, and correlations.
_MEANS = (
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
_SMOKERS = ((-0.076, -0.036, 0.006, -0.02, -0.002), (-0.042, -0.003, 0.033, -0.103, -0.002))
_SPREADS = ((0.176, 0.129, 0.2, 0.269), (0.228, 0.162, 0.181, 0.281))
_SBP_SPREADS = ((0.094, 0.108, 0.122, 0.133), (0.107, 0.123, 0.137, 0.148))
_CORRELATIONS = (
    (0.93, 0.05, -0.29, 0.18, 0.05, -0.29, 0.19, 0.1, 0.07, 0.02),
    (0.92, 0.07, -0.43, 0.23, 0.08, -0.46, 0.24, 0.05, 0.08, -0.08),
)
_COLUMNS = [
    *("sex", "smoking", "age_from"),
    *(f"{kind}_{name}" for kind in ("mu", "sd") for name in _FACTORS),
    *(f"r_{a}_{b}" for a, b in combinations(_FACTORS, 2)),
]
_DIABETES = (0.15, 0.10)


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
        Settles them.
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
    """
    own = age_structure is None and risk_factors is None
    return (finns() if own else _population(age_structure, risk_factors)).sample(n, seed=seed)


@cache
def finns() -> Population:
    """The population with the shipped parameters."""
    return _population(None, None)


def findrisc(sex: Value, bmi: Value, waist: Value, high_glucose: Value) -> Value:
    """The log odds of diabetes in ten years, less `age_points` (Lindström and Tuomilehto 2003)."""
    waist = waist + 14 * sex
    body = np.where(bmi > 30, 1.096, 0.165 * (bmi > 25))
    return (
        -5.514 + body + np.where(waist >= 102, 1.35, 0.857 * (waist >= 94)) + 2.139 * high_glucose
    )


def age_points(age: Value) -> Array:
    """What age adds to `findrisc`."""
    return np.where(age >= 54, 0.892, 0.628 * (age >= 45))


def _population(age_structure: Table | None, risk_factors: Table | None) -> Population:
    people, cells = _ages(age_structure), _Cells(risk_factors)
    columns: dict[str, dict[int, float] | UserFunction] = {"parental_stroke": {0: 0.873, 1: 0.127}}
    columns |= {name: partial(_has, name=name) for name in _SHARES}
    columns["years_since_stroke"] = _years_since_stroke
    columns |= {name: _RiskFactor(cells, k) for k, name in enumerate(_FACTORS)}
    columns["diabetes"] = partial(_diabetic, scale=_DIABETES / _mean_risk(people, cells))
    return Population(columns, resample=people, weights="share")


def _ages(given: Table | None) -> pd.DataFrame:
    if given is None:
        ages, middles = np.arange(30, 100), np.arange(32, 103, 5)
        # Within each five years, follow the trend across them.
        logs = [np.log([*row, row[-1] / 9]) for row in _PEOPLE]
        shape = np.exp([np.interp(ages, middles, row) for row in logs]).reshape(2, -1, 5)
        counts = (shape / shape.sum(axis=2)[..., None] * np.array(_PEOPLE)[..., None]).reshape(
            2, -1
        )
    else:
        table = read_table(given)
        ages, *both = (
            numbers_in(table, need_column(table, "age_structure", c))
            for c in ("age", "men", "women")
        )
        counts = np.array(both)
        if (
            not 30 <= ages.min() <= ages.max() <= 120
            or counts.min() < 0
            or not all(0 < total < np.inf for total in counts.sum(axis=1))
        ):
            raise GemspyError(
                "age_structure needs ages from 30 to 120, and counts of both sexes, 0 or more."
            )
    shares = counts / counts.sum(axis=1, keepdims=True)
    return pd.DataFrame(
        {"sex": np.repeat([0, 1], len(ages)), "age": np.tile(ages, 2), "share": shares.ravel()}
    )


def _share(name: str, sex: Array, age: Array) -> Array:
    shares: Array = np.array(_SHARES[name])[
        sex, np.minimum(np.asarray(age) // 10 - 3, 5).astype(int)
    ]
    return shares


def _has(bl: Columns, rng: Rng, name: str = "") -> Value:
    drawn = rng.random() < _share(name, bl["sex"], bl["age"])
    return drawn if name == "earlier_stroke" else 1 * drawn


def _years_since_stroke(bl: Columns, rng: Rng) -> Value:
    years = rng.weibull(0.509246) * 1634.480968 / 365
    capped: Array = np.minimum(years, bl["age"] - 30)
    return bl["earlier_stroke"] * capped


def _diabetic(bl: Columns, rng: Rng, scale: Array | tuple[()] = ()) -> Value:
    score = findrisc(bl["sex"], bl["bmi"], bl["waist"], bl["high_glucose"]) + age_points(bl["age"])
    return 1 * (rng.random() < special.expit(score) * scale[bl["sex"]])


class _Cells:
    """A multivariate normal of the logarithms for each sex, smoking habit and band of age."""

    def __init__(self, given: Table | None) -> None:
        rows = self._shipped() if given is None else self._read(read_table(given))
        rows = rows[np.lexsort(rows.T[2::-1])]
        self.ages = np.unique(rows[:, 2])
        wanted = [[sex, smoking, age] for sex, smoking in np.ndindex(2, 2) for age in self.ages]
        if rows[:, :3].tolist() != wanted or self.ages[0] > 30:
            raise GemspyError(
                "risk_factors needs one row for each sex (0, 1), smoking (0, 1) and age_from, "
                "which begins at 30 or before."
            )
        self.means, self.spreads = rows[:, 3:8] + np.log(_TUNING), rows[:, 8:13]
        matrices, (i, j) = np.tile(np.eye(5), (len(rows), 1, 1)), np.triu_indices(5, 1)
        matrices[:, i, j] = matrices[:, j, i] = rows[:, 13:]
        outside = ((self.means < _LIMITS[0]) | (self.means > _LIMITS[1])).any(axis=1)
        bad = outside | (self.spreads.min(axis=1) <= 0) | (np.linalg.eigvalsh(matrices)[:, 0] <= 0)
        for sex, smoking, age in rows[bad, :3]:
            raise GemspyError(
                f"The row of risk_factors for sex {sex:g}, smoking {smoking:g}, age_from {age:g} "
                "needs means of natural logarithms, positive sd, and correlations that can all "
                "hold."
            )
        self.roots = np.linalg.cholesky(matrices)

    @staticmethod
    def _read(table: pd.DataFrame) -> Array:
        return np.transpose(
            [numbers_in(table, need_column(table, "risk_factors", c)) for c in _COLUMNS]
        )

    @staticmethod
    def _shipped() -> Array:
        return np.array(
            [
                [
                    *(sex, smoking, 30 + 10 * band),
                    *(_MEANS[sex][band] + smoking * np.array(_SMOKERS[sex])),
                    *(*_SPREADS[sex], _SBP_SPREADS[sex][band], *_CORRELATIONS[sex]),
                ]
                for sex, smoking, band in np.ndindex(2, 2, 4)
            ]
        )

    def of(self, sex: Array, smoking: Array | int, age: Array) -> Array:
        band = np.searchsorted(self.ages, age, "right") - 1
        cell: Array = (2 * sex + smoking) * len(self.ages) + band
        return cell

    def value(self, k: int, cell: Array, scores: list[Array], spare: Array) -> Array:
        """One factor. A value out of range is replaced by another of the cell that is in range."""
        mean, sd = self.means[:, k].take(cell), self.spreads[:, k].take(cell)
        logs = mean + sd * sum(self.roots[:, k, j].take(cell) * scores[j] for j in range(k + 1))
        out = np.flatnonzero((logs < _LIMITS[0, k]) | (logs > _LIMITS[1, k]))
        low, high = special.ndtr((_LIMITS[:, [k]] - mean[out]) / sd[out])
        logs[out] = mean[out] + sd[out] * special.ndtri(low + (high - low) * spare[out])
        return np.asarray(np.exp(logs))


class _RiskFactor(Routine):
    def __init__(self, cells: _Cells, number: int) -> None:
        super().__init__("log-normal by sex, smoking and age", frozenset({"bl", "rng"}))
        self.cells, self.number = cells, number

    def __call__(self, subset: Subset, t: Value | None = None) -> Array:
        shared, keys = subset.block.scratch, subset.keys()
        if _Cells not in shared:
            scores = [special.ndtri(uniform(keys, f"bl\0score of {name}")) for name in _FACTORS]
            shared[_Cells] = self.cells.of(*map(subset.column, ("sex", "smoking", "age"))), scores
        cell, scores = shared[_Cells]
        return self.cells.value(self.number, cell, scores, uniform(keys, subset.label))


def _mean_risk(people: pd.DataFrame, cells: _Cells) -> Array:
    """The mean diabetes risk of men and of women, by integration: it must not depend on n."""
    u = (np.arange(1, 20_001) * np.sqrt([[2], [3], [5], [7]])) % 1
    scores, means = list(special.ndtri(u[:2])), np.zeros(2)
    sex, age, share = (people[name].to_numpy() for name in ("sex", "age", "share"))
    for cell in range(len(cells.means)):
        woman, smoking = divmod(cell // len(cells.ages), 2)
        bmi, waist = (cells.value(k, np.full(u.shape[1], cell), scores, u[2 + k]) for k in (0, 1))
        for glucose in (0, 1):
            points, counts = np.unique(findrisc(woman, bmi, waist, glucose), return_counts=True)
            risk = special.expit(age_points(age)[:, None] + points) @ counts / counts.sum()
            chance = abs(1 - smoking - _share("smoking", sex, age))
            chance *= abs(1 - glucose - _share("high_glucose", sex, age))
            means[woman] += np.sum(share * chance * risk * (cells.of(sex, smoking, age) == cell))
    return means
