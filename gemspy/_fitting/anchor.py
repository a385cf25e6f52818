"""The quantity that left-truncated data determine well, by which parameter draws are corrected."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Times, Value
from gemspy._fitting.centring import LARGEST_SAFE_LOG
from gemspy._laws.base import Law
from gemspy._model.uncertainty import SCALES
from gemspy._people.detached import detached_people
from gemspy._people.subset import Subset


@dataclass(frozen=True, eq=False)
class HazardAnchor:
    """The log of the hazard integrated over a window of time in which many people were at risk.

    Under left truncation the data determine this well, but not a law's parameters, which describe
    the hazard from time 0 on. Parameter draws are corrected so that it stays normal.

    In the methods, ``values`` has a column for each draw: the law's arguments on their link scales,
    and then the coefficients.
    """

    #: The law without covariates. Its arguments are the parameters that `scales` names.
    law: Law
    scales: Mapping[str, str]
    #: The position of the argument on which covariates act. It is moved to correct a draw.
    location: int
    #: The means of the terms, at which the hazard is taken.
    means: Array
    #: The four times that cut the window into thirds.
    edges: Times
    #: The approximate standard error of the log for one third.
    se_of_third: float

    def whole(self, values: Array) -> Array:
        """The log for the window, of shape (1, draws)."""
        return self._log_integrated_hazards(self.edges[[0, -1]], values)

    def thirds(self, values: Array) -> Array:
        """The log for each third of the window, of shape (3, draws)."""
        return self._log_integrated_hazards(self.edges, values)

    def _log_integrated_hazards(self, edges: Times, values: Array) -> Array:
        """The log hazard integrated between edges, of shape (intervals, draws)."""
        n_draws = values.shape[1]
        arguments = values[: len(self.scales)].copy()
        coefficients = values[len(self.scales) :]
        effects = [mean * beta for mean, beta in zip(self.means, coefficients, strict=True)]
        arguments[self.location] += sum(effects)
        is_log = np.array([scale == "log" for scale in self.scales.values()])
        arguments[is_log] = arguments[is_log].clip(-LARGEST_SAFE_LOG, LARGEST_SAFE_LOG)
        people = people_with(self.scales, arguments, n_draws, place="")
        integrals = [
            self.law.integrated_hazard(people, np.full(n_draws, since), np.full(n_draws, until))
            for since, until in itertools.pairwise(edges)
        ]
        return np.asarray(np.log(np.array(integrals)))


def people_with(
    scales: Mapping[str, str], arguments: Iterable[Value], n: int, place: str
) -> Subset:
    """``n`` people for whom a law has these arguments, which are given on their link scales.

    Each argument is a number, or an array with a value for each person.
    """
    parameters: dict[str, Value] = {}
    for (name, scale), value in zip(scales.items(), arguments, strict=True):
        _, inverse_link = SCALES[scale]
        parameters[name] = inverse_link(np.asarray(value))[()]
    per_person = {name: v for name, v in parameters.items() if isinstance(v, np.ndarray)}
    return detached_people(np.arange(n), place, parameters=parameters, per_person=per_person)
