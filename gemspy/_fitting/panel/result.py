"""From the peak of a panel's likelihood to a model and its tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn, cast

import numpy as np
import pandas as pd
from scipy import special

from gemspy._api.histories import Observed
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Index, Mask, Times, Value
from gemspy._basics.checks import GemspyError
from gemspy._fitting.assemble import variables_of
from gemspy._fitting.origin import overflows, warn_at_means
from gemspy._fitting.panel.likelihood import Likelihood
from gemspy._fitting.panel.regressors import Regressors
from gemspy._fitting.panel.scheme import ends_of
from gemspy._fitting.panel.search import Maximum
from gemspy._fitting.panel.synthetic import FittedVisits
from gemspy._fitting.panel.visits import Visits
from gemspy._fitting.result import Fit, estimates_of
from gemspy._laws.parametric import Exponential
from gemspy._laws.piecewise import Piecewise
from gemspy._model.timers import Transition
from gemspy._model.uncertainty import MultivariateNormal
from gemspy._results.estimates import SAMPLING


class PanelFit(Fit):
    """The result of `fit_panel`: a `Fit` with two more tables.

    Attributes
    ----------
    rates : DataFrame
        From × to, in the first period and at covariates of 0. Each row sums to 0.
    errors : DataFrame
        True × seen: the chance of seeing each state. Each row sums to 1.
    estimates : DataFrame
        By transition: its ``rate``, or with cuts ``rate1``, ``rate2`` and so on, and the log hazard
        ratio of each term. An error, such as ``"ill seen as well"``, has a ``probability``.
    transitions : DataFrame
        Its ``events`` and ``person_time`` are those to expect, given the visits.
    follow_up : float
        The time of the last row of the data.
    """

    rates: pd.DataFrame
    errors: pd.DataFrame
    follow_up: float

    def synthesize(self, n: int | None = None, *, seed: int | None = None) -> Observed:
        """A synthetic panel like the data, simulated at the estimates. It is not anonymous.

        Each person takes the first state, the covariates and the times of the visits from a real
        one. If that one is absorbed, further visits come from somebody who was followed for longer.
        Later states are seen with the fitted errors.

        Parameters
        ----------
        n : int, optional
            The number of people; by default as many as in the data.
        seed : int, optional
            Settles every random number.

        Returns
        -------
        Observed
            `fit_panel` takes it, or its table ``visits``.
        """
        return cast("Observed", super().synthesize(n, seed=seed))


@dataclass(frozen=True)
class Parameters:
    """What each entry of a likelihood's vector stands for."""

    likelihood: Likelihood
    regressors: Sequence[Regressors]
    cuts: Times

    @property
    def _levels(self) -> list[str]:
        return [f"rate{k + 1}" for k in range(len(self.cuts) + 1)] if len(self.cuts) else ["rate"]

    def described(self, entries: Index) -> str:
        """Some of them, in words."""
        scheme, edges = self.likelihood.scheme, [f"{cut:g}" for cut in self.cuts]
        spans = [f" from {a} to {b}" for a, b in zip(["0", *edges], edges, strict=False)]
        spans.append(f" from {edges[-1]} on" if edges else "")
        words = []
        for name, own in zip(scheme.names, self.regressors, strict=True):
            words += [f"the rate of {name!r}{span}" for span in spans]
            words += [f"the effect of {term!r} on {name!r}" for term in own.terms]
        words += [f"the chance of {name!r}" for name in scheme.mistake_names]
        return ", ".join(words[k] for k in entries[:6]) + ", …" * (len(entries) > 6)

    def refuse(self, vague: Index) -> NoReturn:
        """Say that the data do not identify some of them."""
        likelihood, mends = self.likelihood, []
        kinds = np.zeros(likelihood.size, int)
        for own in likelihood.coefficients:
            kinds[own] = 1
        kinds[likelihood.odds] = 2
        if 1 in kinds[vague]:
            mends.append(
                "A group may never make a move: give formula= as a dict without that term for it."
            )
        elif 0 in kinds[vague]:
            mends.append(
                "The visits may be explained without a move, or be too far apart to time it: "
                "leave it out of transitions, or merge states"
                + ", or use fewer cuts" * bool(len(self.cuts))
                + "."
            )
        if 2 in kinds[vague]:
            mends.append("An error may never happen: leave it out of misclassification.")
        raise GemspyError(
            f"The fit did not converge: the data do not identify {self.described(vague)}. "
            + " ".join(mends)
        )

    def _jacobian(self, centred: bool) -> Array:
        from scipy import linalg

        blocks = (own.jacobian(len(self._levels), centred) for own in self.regressors)
        return np.asarray(linalg.block_diag(*blocks))

    def _far_from_0(self, found: Maximum) -> bool:
        """Whether floats cannot hold the rates at covariates of 0, as estimated or as drawn."""
        moving = slice(self.likelihood.odds.start)
        through = self._jacobian(False)[np.r_[*self.likelihood.rates]]
        variances = np.diag(through @ found.covariance[moving, moving] @ through.T)
        if not overflows(through @ found.values[moving], variances):
            return False
        means = {k: v for own in self.regressors for k, v in zip(own.terms, own.mean, strict=True)}
        warn_at_means("the rates", means)
        return True

    def fit(self, found: Maximum, visits: Visits, unit: str | None) -> PanelFit:
        """The result."""
        likelihood, scheme = self.likelihood, self.likelihood.scheme
        interval = SAMPLING + ", clustered by person" * (visits.weight is not None)
        moving = slice(likelihood.odds.start)
        centred = self._far_from_0(found)
        jacobian = self._jacobian(centred)
        values, free = jacobian @ found.values[moving], ~found.zero[moving]
        covariance = jacobian @ found.covariance[moving, moving] @ jacobian.T
        parameters, scales = dict[str, Value](), dict[str, str]()
        moves, tables, terms = [], {}, []
        generator = np.zeros((len(scheme.states),) * 2)
        for k, (name, own) in enumerate(zip(scheme.names, self.regressors, strict=True)):
            (source, target), at = scheme.moves[k], likelihood.rates[k]
            suffix, live = f"_{source + 1}_{target + 1}", free[at]
            levels = [level + suffix for level in self._levels]
            rates = np.exp(np.where(live, values[at], -np.inf))
            parameters |= dict(zip(levels, rates.tolist(), strict=True))
            scales |= dict.fromkeys(_where(levels, live), "log")
            generator[source, [target, source]] += rates[0], -rates[0]
            if own.design is not None:
                parameters[f"beta{suffix}"] = values[likelihood.coefficients[k]]
                scales[f"beta{suffix}"] = "identity"
            moves.append(
                Transition(
                    *(scheme.states[source], scheme.states[target]),
                    Piecewise(self.cuts, levels) if len(self.cuts) else Exponential(levels[0]),
                    hazard_ratio=own.hazard_ratio(f"beta{suffix}", centred),
                    clock="forward",
                )
            )
            shown = [f"{term} (covariate)" if term in self._levels else term for term in own.terms]
            terms += [(name, term) for term in shown]
            entries = np.r_[at, likelihood.coefficients[k]]
            entries = entries[free[entries]]
            tables[name] = estimates_of(
                dict.fromkeys(_where(self._levels, live), "log") | dict.fromkeys(shown, "identity"),
                *(values[entries], covariance[np.ix_(entries, entries)], interval),
            )
        errors = likelihood.errors(found.values)
        tables |= self._error_tables(errors, found.covariance, interval)
        drawn = covariance[np.ix_(free, free)]
        model = Model(
            *(scheme.states, moves, parameters),
            [MultivariateNormal(list(scales), (drawn + drawn.T) / 2, scale=list(scales.values()))],
            variables=variables_of(own.design for own in self.regressors),
            initial_state=int(np.bincount(visits.seen[visits.opens]).argmax()) + 1,
            unit=unit,
        )
        transitions = pd.DataFrame(
            {
                "family": "piecewise" if len(self.cuts) else "exponential",
                "clock": "forward",
                "events": found.at.events.sum(axis=1),
                "person_time": found.at.time.sum(axis=1),
                "ratios": "hazard",
            },
            pd.Index(scheme.names, name="transition"),
        )
        fitted = PanelFit(
            *(model, FittedVisits(scheme, visits, errors), transitions, tables, terms),
            *(found.at.log_likelihood, likelihood.size),
        )
        names = pd.Index(scheme.states)
        fitted.rates = pd.DataFrame(generator, names.rename("from"), names.rename("to"))
        fitted.errors = pd.DataFrame(errors, names.rename("true"), names.rename("seen"))
        fitted.follow_up = float(visits.time.max())
        return fitted

    def _error_tables(
        self, errors: Array, covariance: Array, interval: str
    ) -> Mapping[str, pd.DataFrame]:
        """The chance of each error, with limits on the logit scale."""
        scheme, odds = self.likelihood.scheme, self.likelihood.odds
        true, seen = ends_of(scheme.mistakes)
        chances = errors[true, seen]
        jacobian = (np.eye(len(true)) - (true[:, None] == true) * chances) / (1 - chances[:, None])
        logits, spread = special.logit(chances), jacobian @ covariance[odds, odds] @ jacobian.T
        return {
            name: estimates_of({"probability": "logit"}, logits[[k]], spread[[k]][:, [k]], interval)
            for k, name in enumerate(scheme.mistake_names)
        }


def _where(names: list[str], chosen: Mask) -> list[str]:
    return [name for name, kept in zip(names, chosen, strict=True) if kept]
