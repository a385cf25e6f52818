"""The parameters of a fitted model, and draws of them that stay centred on the estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Keys, Value, spread
from gemspy._basics.fronts import unwrap, wrap
from gemspy._fitting.contribution import Anchor, Fitted
from gemspy._fitting.joint import Estimated
from gemspy._fitting.sample import Sample
from gemspy._laws.base import Law
from gemspy._model.uncertainty import SCALES, JointNormal, MultivariateNormal

_MOST_ATTEMPTS = 100


def parameters_of(sample: Sample, fitted: Fitted) -> dict[str, tuple[str, Value]]:
    """The scale and the value of each estimated parameter, under its name in the model."""
    own, beta, steps = np.split(fitted.values, np.cumsum([len(fitted.scales), len(sample.terms)]))
    pairs = zip(fitted.scales.items(), own, strict=True)
    named: dict[str, tuple[str, Value]] = {k: (s, float(SCALES[s][1](v))) for (k, s), v in pairs}
    named |= {"beta": ("identity", beta)} if len(beta) else {}
    named |= {"steps": ("log", np.exp(steps))} if len(steps) else {}
    return {name + sample.suffix: pair for name, pair in named.items()}


@dataclass(frozen=True)
class _Own:
    """One transition's parameters, and what is done to their normal draws."""

    scales: Mapping[str, str]
    law: Law
    anchor: Anchor | None
    #: What gives factors a mean of 1, so that a sum of many stays centred.
    shrink: Array

    def rows(self, values: Mapping[str, Value], n: int) -> Array:
        """Entries by draws, on the normal scales."""
        pairs = self.scales.items()
        return np.vstack([SCALES[s][0](np.reshape(values[name], (-1, n))) for name, s in pairs])

    @np.errstate(all="ignore")
    def anchored(self, anchor: Anchor, centre: Array, rows: Array) -> Array:
        """The level of each draw at which the summary is what it would be, were it linear."""
        steps = 1e-5 * np.eye(len(centre))
        slopes = (anchor.summary(centre + steps) - anchor.summary(centre - steps)) / 2e-5
        target = anchor.summary(centre) + sum(slopes[:, None] * (rows - centre))
        rows, slope = rows.copy(), slopes[anchor.level]
        best, miss, reach = rows[anchor.level].copy(), anchor.summary(rows) - target, 1.0
        for _ in range(12):  # Secant steps, which are halved where they do not help.
            move = np.nan_to_num(np.clip(-reach * miss / slope, -50, 50))
            rows[anchor.level] = best + move
            new = anchor.summary(rows) - target
            better = np.abs(new) < np.abs(miss)
            slope = np.where(better & np.isfinite(miss), (new - miss) / move, slope)
            best, miss = np.where(better, best + move, best), np.where(better, new, miss)
            reach = np.where(better, 1.0, reach / 2)
        return np.asarray(best)


class FittedNormal(JointNormal):
    """Normal draws, mended where the normal is a poor guide to what the data say."""

    def __init__(self, each: Sequence[_Own], covariance: Array) -> None:
        scales = {name: scale for own in each for name, scale in own.scales.items()}
        super().__init__(list(scales), covariance, scale=list(scales.values()))
        self._each = each

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """Draws inside the domains of the laws."""
        drawn, again = super().draw(parameters, keys, attempt), np.arange(len(keys))
        for retry in range(1, _MOST_ATTEMPTS):
            some = {name: values[..., again] for name, values in drawn.items()}
            inside = [spread(own.law.admits(parameters, some), len(again)) for own in self._each]
            if not len(again := again[~np.all(inside, axis=0)]):
                break
            fresh = super().draw(parameters, keys[again], attempt + 1000 * retry)
            for name, values in fresh.items():
                drawn[name][..., again] = values
        for own in self._each:
            names = list(own.scales)
            if len(own.shrink):
                drawn[names[-1]] *= own.shrink[:, None]
            if own.anchor is not None:
                rows = own.rows(parameters, 1), own.rows(drawn, len(keys))
                level = names[own.anchor.level]
                drawn[level] = SCALES[own.scales[level]][1](own.anchored(own.anchor, *rows))
        return drawn


def uncertainty_of(estimated: Estimated) -> MultivariateNormal:
    """The joint uncertainty of some transitions."""
    ends = np.cumsum([len(fitted.noise) for fitted in estimated.fitted])
    each = []
    for part, fitted, noise in zip(
        estimated.parts, estimated.fitted, np.split(estimated.noise, ends[:-1]), strict=True
    ):
        scales = {name: scale for name, (scale, _) in parameters_of(part.sample, fitted).items()}
        each.append(_Own(scales, unwrap(fitted.law), fitted.anchor, np.exp(-noise / 2)))
    return wrap(MultivariateNormal, FittedNormal(each, estimated.drawn))
