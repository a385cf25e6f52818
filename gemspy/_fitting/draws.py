"""The parameters of a fitted model, and draws of them that stay centred on the estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Keys, Mask, Value, spread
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
    def mend(self, parameters: Mapping[str, Value], drawn: dict[str, Array], n: int) -> Mask:
        """Centre some draws, in place. Gives those that are then fit to use."""
        names, usable = list(self.scales), spread(self.law.admits(parameters, drawn), n)
        if len(self.shrink):
            drawn[names[-1]] *= self.shrink[:, None]
        if self.anchor is None:
            return usable
        level = names[self.anchor.level]
        levels, near = _anchored(self.anchor, self.rows(parameters, 1), self.rows(drawn, n))
        drawn[level] = SCALES[self.scales[level]][1](levels)
        return usable & near & ((np.abs(levels) < 600) | (self.scales[level] != "log"))


def _anchored(anchor: Anchor, centre: Array, rows: Array) -> tuple[Array, Mask]:
    """The level at which each draw's summary is what it would be, were it linear in the draw.

    Also whether its thirds are then near theirs: if not, the data rule the draw out.
    """

    def linear(thirds: bool) -> tuple[Array, Array]:
        steps = 1e-5 * np.eye(len(centre))
        up, down = (anchor.summary(centre + sign * steps, thirds) for sign in (1, -1))
        slopes = (up - down).T / 2e-5
        change = sum(s[:, None] * row for s, row in zip(slopes, rows - centre, strict=True))
        return anchor.summary(centre, thirds) + change, slopes

    (target, slopes), parts = linear(False), linear(True)[0]
    trial, slope, reach = rows.copy(), slopes[anchor.level, 0], np.ones(rows.shape[1])
    best, miss = rows[anchor.level].copy(), (anchor.summary(rows, False) - target)[0]
    for _ in range(8):  # Secant steps, which are halved where they do not help.
        move = np.nan_to_num(np.clip(-reach * miss / slope, -50, 50))
        trial[anchor.level] = best + move
        new = (anchor.summary(trial, False) - target)[0]
        better = np.abs(new) < np.abs(miss)
        slope = np.where(better & np.isfinite(miss), (new - miss) / move, slope)
        best, miss = np.where(better, best + move, best), np.where(better, new, miss)
        reach = np.where(better, 1.0, reach / 2)
    trial[anchor.level] = best
    return best, np.all(np.abs(anchor.summary(trial, True) - parts) < 2 * anchor.error, axis=0)


class FittedNormal(JointNormal):
    """Normal draws, mended where the normal is a poor guide to what the data say."""

    def __init__(self, each: Sequence[_Own], covariance: Array) -> None:
        scales = {name: scale for own in each for name, scale in own.scales.items()}
        super().__init__(list(scales), covariance, scale=list(scales.values()))
        self._each = each

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """Draws that are fit to use. The rare one that never is stays at the estimates."""
        drawn = {
            k: np.repeat(np.asarray(parameters[k])[..., None], len(keys), -1) for k in self.names
        }
        left = np.arange(len(keys))
        for retry in range(_MOST_ATTEMPTS):
            fresh = super().draw(parameters, keys[left], attempt + 1000 * retry)
            usable = np.all([own.mend(parameters, fresh, len(left)) for own in self._each], axis=0)
            if usable.all() and not retry:
                return fresh
            for name, values in fresh.items():
                drawn[name][..., left[usable]] = values[..., usable]
            if not len(left := left[~usable]):
                break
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
