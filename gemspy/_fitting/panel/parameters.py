"""The parameters of a panel's likelihood in words, for messages about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Index, Times
from gemspy._basics.checks import GemspyError
from gemspy._fitting.panel.likelihood import PanelLikelihood
from gemspy._fitting.panel.regressors import WhitenedTerms

#: A message names at most so many parameters.
_MAX_NAMED = 6


@dataclass(frozen=True)
class PanelParameters:
    """What each entry of a `PanelLikelihood`'s vector stands for."""

    likelihood: PanelLikelihood
    #: The terms of each transition.
    regressors: Sequence[WhitenedTerms]
    cuts: Times

    @property
    def rate_names(self) -> list[str]:
        """The names of a transition's rates, one for each period between cuts."""
        if not len(self.cuts):
            return ["rate"]
        return [f"rate{k + 1}" for k in range(len(self.cuts) + 1)]

    def describe(self, entries: Index) -> str:
        """Some entries in words, such as "the rate of 'well -> ill' from 0 to 5"."""
        structure = self.likelihood.structure
        periods = [""]
        if len(self.cuts):
            starts = ["0", *(f"{cut:g}" for cut in self.cuts)]
            periods = [f" from {start} to {end}" for start, end in pairwise(starts)]
            periods.append(f" from {starts[-1]} on")
        phrases = []
        for name, regressors in zip(structure.move_names, self.regressors, strict=True):
            phrases += [f"the rate of {name!r}{period}" for period in periods]
            phrases += [f"the effect of {term!r} on {name!r}" for term in regressors.terms]
        phrases += [f"the chance of {name!r}" for name in structure.misclassification_names]
        named = [phrases[entry] for entry in entries[:_MAX_NAMED]]
        if len(entries) > _MAX_NAMED:
            named.append("…")
        return ", ".join(named)

    def refuse_unidentified(self, entries: Index) -> NoReturn:
        """Raise the error for entries that the data do not identify, with advice for their kind."""
        likelihood = self.likelihood
        is_unidentified = np.isin(np.arange(likelihood.size), entries)
        advice = []
        if any(is_unidentified[own].any() for own in likelihood.coefficients):
            advice.append(
                "A group may never make a move: give formula= as a dict without that term for it."
            )
        elif any(is_unidentified[own].any() for own in likelihood.log_rates):
            fewer_cuts = ", or use fewer cuts" if len(self.cuts) else ""
            advice.append(
                "The visits may be explained without a move, or be too far apart to time it: "
                f"leave it out of transitions, or merge states{fewer_cuts}."
            )
        if is_unidentified[likelihood.log_odds].any():
            advice.append("An error may never happen: leave it out of misclassification.")
        raise GemspyError(
            f"The fit did not converge: the data do not identify {self.describe(entries)}. "
            + " ".join(advice)
        )
