"""The shares who have made each move so far, and what follows from them."""

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._solver.course import Solved, Stays
from gemspy._solver.profile import Profile


class Flows:
    """Flows are cumulative, as the routes of all states by times by cases."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.routes = [(state, one) for state in profile.exits for one in profile.routes(state)]
        self.source = np.array([state for state, _ in self.routes], int)
        self.target = np.array([route.target for _, route in self.routes], int)
        states = np.arange(profile.count)[:, None]
        self.into, self.out_of = (self.target == states) * 1.0, (self.source == states) * 1.0
        #: The states that are entered after the start and can be left.
        self.entered = [state for state in profile.later if state in profile.exits]
        #: A state's first entries are its entries in a model in which it cannot be left.
        self.stopped = profile.needs.stopped(profile.paths.recurring)
        self.first_shares = np.zeros((profile.count, profile.cases.n))
        self.first_shares[profile.initial] = 1

    def rows(self, state: int) -> slice:
        """Those of a state's routes."""
        return slice(*np.searchsorted(self.source, [state, state + 1]))

    def occupancy(self, shares: Array, flows: Array) -> Array:
        """States by times by cases, from the first shares."""
        return np.asarray(shares[:, None] + np.tensordot(self.into - self.out_of, flows, 1))

    def solved(
        self,
        times: Times,
        shares: Array,
        variants: dict[tuple[int, ...], Array],
        means: Array | None = None,
    ) -> Solved:
        """From the flows with no state and with each set stopped, and their means in the cells."""
        flows, ever = variants[()], None
        present = self.occupancy(shares, flows)
        mean = None if means is None else self.occupancy(shares, means)
        if self.profile.needs.first_entries:
            ever = shares[:, None] + np.tensordot(self.into, flows, 1)
            for state, own in ((state, variants[one]) for one in self.stopped for state in one):
                ever[state] = shares[state] + np.tensordot(self.into[state], own, 1)
            ever = ever.swapaxes(0, 1)
        stays = []
        for state in sorted(self.profile.paths.reachable):
            left = np.diff(flows[self.rows(state), None], axis=2)
            routes = dict(zip(self.profile.routes(state), left, strict=True))
            held = None if mean is None else mean[None, state]
            stays.append(
                Stays.between(state, None, times[None], present[None, state], routes, held)
            )
        return Solved(stays, shares.sum(axis=0), ever)
