"""The joint likelihood of transitions that share regression coefficients, and its maximum."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError, listed
from gemspy._fitting.centring import may_overflow, warn_given_at_means
from gemspy._fitting.likelihood import TransitionLikelihood
from gemspy._fitting.newton import LikelihoodDerivatives, Optimum, maximise, whitening
from gemspy._fitting.shared import SharedTerms
from gemspy._fitting.transition_data import TransitionData

#: Events so many standard deviations from time 0 may need a Gompertz rate that underflows.
_FAR_FROM_ZERO = 300


class _ParameterKey(NamedTuple):
    """What one entry of the joint vector of parameters stands for."""

    #: The number of its transition, or None for a coefficient that transitions share.
    transition: int | None
    name: str
    is_coefficient: bool


class JointLikelihood:
    """The sum of some transitions' log-likelihoods, as a function of one vector.

    A shared coefficient is one entry of that vector. The coefficients in it are those of whitened
    regressors, so that all entries are of about unit scale.

    Attributes
    ----------
    members : sequence of TransitionLikelihood
    positions : list of arrays
        For each member, where its parameters are in the joint vector.
    basis : array
        The matrix from the joint vector to the members' parameters, which undoes the whitening.
    free : array of bool
        The entries that are estimated. Methods take the ``values`` of these alone.
    """

    def __init__(self, members: Sequence[TransitionLikelihood], shared: SharedTerms) -> None:
        self.members = members
        self.positions: list[Index] = []
        position_of: dict[_ParameterKey, int] = {}
        for number, member in enumerate(members):
            keys = [_ParameterKey(number, name, is_coefficient=False) for name in member.names]
            for term in member.data.terms:
                owner = None if member.data.move in shared.get(term, ()) else number
                keys.append(_ParameterKey(owner, term, is_coefficient=True))
            positions = [position_of.setdefault(key, len(position_of)) for key in keys]
            self.positions.append(np.array(positions, np.intp))
        self._keys = list(position_of)
        self.size = len(self._keys)
        self.basis = self._whitening_basis()
        self.free = np.ones(self.size, bool)
        #: The latest starting point, at which the entries that are not free are held.
        self._start = np.zeros(self.size)

    def _whitening_basis(self) -> Array:
        """The identity, but for the coefficients, which it whitens by their pooled covariance."""
        covariance = np.zeros((self.size, self.size))
        uses = np.zeros(self.size)
        for member, positions in zip(self.members, self.positions, strict=True):
            coefficients = positions[len(member.names) :]
            x = member.data.regressors - member.means
            covariance[np.ix_(coefficients, coefficients)] += x.T @ x / len(x)
            uses[coefficients] += 1
        block = np.ix_(uses > 0, uses > 0)
        basis = np.eye(self.size)
        basis[block] = whitening(covariance[block] / np.sqrt(np.outer(uses, uses)[block]))
        return basis

    def member_parameters(self, values: Array) -> list[Array]:
        """The argument ``theta`` of each member's likelihood."""
        joint = self._start.copy()
        joint[self.free] = values
        unwhitened = self.basis @ joint
        return [unwhitened[positions] for positions in self.positions]

    def log_likelihood(self, values: Array) -> float:
        """The sum of the members' log-likelihoods."""
        pairs = zip(self.members, self.member_parameters(values), strict=True)
        return sum(member.log_likelihood(theta) for member, theta in pairs)

    def derivatives(self, values: Array) -> LikelihoodDerivatives:
        """The gradient and the observed information in the free entries."""
        gradient = np.zeros(self.size)
        information = np.zeros((self.size, self.size))
        thetas = self.member_parameters(values)
        for member, theta, positions in zip(self.members, thetas, self.positions, strict=True):
            own = member.derivatives(theta)
            gradient[positions] += own.gradient
            information[np.ix_(positions, positions)] += own.information
        basis = self.basis[:, self.free]
        return LikelihoodDerivatives(gradient @ basis, basis.T @ information @ basis)

    def dispensable(self) -> list[int]:
        """The entries that may be held at their starting values if they are not identified."""
        return [
            int(positions[member.dispensable])
            for member, positions in zip(self.members, self.positions, strict=True)
            if member.dispensable is not None
        ]

    def maximum(self) -> Optimum:
        """Find the maximum, or raise an error that names what the data do not identify.

        If the first attempt fails, the dispensable entries cease to be `free` for a second one.
        """
        optimum = self._maximise_from_all_starts()
        if len(optimum.unidentified()) and self.dispensable():
            self.free[self.dispensable()] = False
            optimum = self._maximise_from_all_starts()
        unidentified = optimum.unidentified()
        if len(unidentified):
            self._refuse_unidentified(np.flatnonzero(self.free)[unidentified])
        return optimum

    def _maximise_from_all_starts(self) -> Optimum:
        """Maximise from each of the members' starting values, with all coefficients at 0."""
        starts = []
        for attempt in range(max(len(member.starts) for member in self.members)):
            for member, positions in zip(self.members, self.positions, strict=True):
                own = positions[: len(member.names)]
                self._start[own] = member.starts[attempt % len(member.starts)]
            starts.append(self._start[self.free])
        return maximise(self.log_likelihood, self.derivatives, starts)

    def centre_where_needed(self, values: Array, covariance: Array) -> None:
        """Give a member's law at the mean covariates, if at 0 its parameters would overflow."""
        for member, positions in zip(self.members, self.positions, strict=True):
            data = member.data
            if data.design is None:
                continue
            coefficients = positions[len(member.names) :]
            # This contrast gives the linear predictor at the means.
            contrast = member.means @ self.basis[coefficients][:, self.free]
            if may_overflow(contrast @ values, contrast @ covariance @ contrast):
                means = dict(zip(data.terms, member.means, strict=True))
                warn_given_at_means(f"the parameters of {data.name!r}", means)
                member.data = replace(
                    data,
                    design=data.design.centred_at(member.means),
                    regressors=data.regressors - member.means,
                )
                member.means = np.zeros(len(means))

    def _refuse_unidentified(self, unidentified: Index) -> NoReturn:
        """Raise the error for the transition that has the first of some unidentified entries."""
        number = next(k for k, own in enumerate(self.positions) if unidentified[0] in own)
        data = self.members[number].data
        keys = [self._keys[k] for k in unidentified if k in self.positions[number]]
        terms = [key.name for key in keys if key.is_coefficient]
        # A coefficient that runs away takes the locations with it, but no other parameter.
        only_locations = len(keys) - len(terms) <= 1 or data.family == "piecewise"
        if terms and only_locations:
            data.refuse(
                f"did not converge: the data do not identify {listed(terms)}",
                "A group may have no events, or only events. Merge it with another, or drop it.",
            )
        _refuse_family(data, [key.name for key in keys])


def _refuse_family(data: TransitionData, names: list[str]) -> NoReturn:
    """Raise the error for a law whose parameters are not identified, with the likeliest mend."""
    fault = f"did not converge: the data do not identify {listed(names)}"
    if "fraction" in names:
        data.refuse(fault, "They may show no plateau. Leave out cure= for it.")
    advice = "Choose a family with fewer parameters for it."
    if data.background is not None:
        data.refuse(fault, f"There may be no more deaths than the background gives. {advice}")
    if "q" in names:
        cause = "The likelihood levels off as q moves away from 0"
        data.refuse(fault, f"{cause}, as it does with few events or a plateau (cure=). {advice}")
    event_times = data.spells.until[data.is_event]
    if data.family == "gompertz" and event_times.mean() > _FAR_FROM_ZERO * event_times.std():
        data.refuse(
            "did not converge: its rate at time 0 is too small for the computer",
            "The events are close together and far from 0. Count time from a later origin, or use "
            'family="weibull".',
            {"family": "weibull"},
        )
    if data.family == "royston_parmar":
        advice = 'Use fewer knots, or family="spline", which cannot fall.'
        data.refuse(fault, advice, {"family": "spline"})
    data.refuse(fault, advice)


def joint_likelihoods(
    likelihoods: list[TransitionLikelihood], shared: SharedTerms
) -> list[JointLikelihood]:
    """One problem for all the transitions that have a shared term, and one for each other."""
    linked_moves = {move for moves in shared.values() for move in moves}
    linked = [one for one in likelihoods if one.data.move in linked_moves]
    for term, moves in shared.items():
        name_by_kind = {one.ratios: one.data.name for one in linked if one.data.move in moves}
        if len(name_by_kind) > 1:
            raise GemspyError(
                f"The term {term!r} cannot be shared: it is a hazard ratio in "
                f"{name_by_kind['hazard']!r} and a time ratio in {name_by_kind['time']!r}. Give "
                "them families of one kind."
            )
    groups = [[one] for one in likelihoods if one not in linked]
    if linked:
        groups.append(linked)
    return [JointLikelihood(group, shared) for group in groups]
