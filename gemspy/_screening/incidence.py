"""The rate of diagnosis by age, with and without screening."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from gemspy._basics.arrays import Array, spread
from gemspy._estimators.tally import Estimator
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._plots import style
from gemspy._screening.disease import Disease
from gemspy._screening.lives import Lives

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Ages are drawn while the time at risk is at least this share of the greatest.
_LEAST_AT_RISK = 0.1


def incidence_by_age(
    disease: Disease, outline: Outline, edges: Array
) -> Estimator[Sequence[Part], Array, Array]:
    """Diagnoses, those by symptoms, and the time undiagnosed, as (cohorts, 3, bands of age)."""

    def count(parts: Sequence[Part]) -> Array:
        totals = []
        for part in parts:
            lives = Lives(part, outline, disease, disease.leads)
            weights = part.relative_weights
            first = spread(part.start - lives.birth, part.n)
            last = np.minimum(lives.diagnosis, lives.end) - lives.birth
            # A diagnosis at a birthday belongs to the age that then begins, despite rounding.
            ages = np.where(lives.stage_diagnosed >= 0, last + 1e-9, -1)
            at_risk = [
                weights @ (np.clip(last, lower, upper) - np.clip(first, lower, upper))
                for lower, upper in pairwise(edges)
            ]
            diagnoses, _ = np.histogram(ages, edges, weights=weights)
            by_symptoms, _ = np.histogram(ages, edges, weights=weights * lives.is_symptomatic)
            totals.append([diagnoses, by_symptoms, at_risk])
        return np.array(totals)

    return Estimator(count, lambda totals: totals)


def plot_incidence(totals: Array, edges: Array, unit: str | None, ax: Axes | None) -> Axes:
    """Draw the totals of `incidence_by_age` as rates."""
    ax = style.one_axes(ax)
    is_shown = totals[0, 2] >= _LEAST_AT_RISK * totals[0, 2].max()
    first, last = np.flatnonzero(is_shown)[[0, -1]]
    totals = totals[..., first : last + 1]
    rates = 100_000 * totals[:, :2] / np.maximum(totals[:, 2:], 1e-12)
    curves = {
        "without screening": rates[0, 0],
        "with screening": rates[1, 0],
        "of which by symptoms": rates[1, 1],
    }
    handles = [
        ax.stairs(values, edges[first : last + 2], baseline=None, **style.line(number))
        for number, values in enumerate(curves.values())
    ]
    ax.set_ylim(bottom=0)
    style.label_axes(ax, "Age", f"Diagnoses per 100,000 person-{unit or 'units of time'}")
    style.legend(ax, handles, list(curves))
    return ax
