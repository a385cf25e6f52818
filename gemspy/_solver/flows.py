"""State occupancy from the cumulative flows between states.

The *flow* along a route is the expected number of moves by that route so far. A state's occupancy
is its initial share, plus the flows into it, less the flows out of it. Arrays of flows have the
shape (routes, times, cases), with the routes of all states in the order of their sources.
"""

from typing import TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._solver.hazards import CaseHazards
from gemspy._solver.trajectory import StateShares, Trajectory

#: The flows in variants of a model, by the states that are made absorbing. () is the model itself.
FlowsByVariant: TypeAlias = dict[tuple[int, ...], Array]


class FlowNetwork:
    """The routes of a model, and the bookkeeping that the renewal and lattice methods share.

    Attributes
    ----------
    source, target
        The states at the two ends of each route.
    into, out_of
        Incidence matrices of 0 and 1, of shape (states, routes).
    intermediate_states
        The states that can be entered after the start, and can be left.
    absorbing_sets
        The variants of the model that the cumulative incidence needs.
    initial_shares
        Of shape (states, cases).
    """

    def __init__(self, hazards: CaseHazards) -> None:
        self.hazards = hazards
        routes = [(state, route) for state in hazards.out_of for route in hazards.routes(state)]
        self.n_routes = len(routes)
        self.n_cases = hazards.cases.n
        self.source = np.array([state for state, _ in routes], int)
        self.target = np.array([route.target for _, route in routes], int)
        states = np.arange(hazards.n_states)[:, None]
        self.into = (self.target == states).astype(float)
        self.out_of = (self.source == states).astype(float)
        self.intermediate_states = [one for one in hazards.later_states if one in hazards.out_of]
        self.absorbing_sets = hazards.requirements.absorbing_sets(hazards.graph.recurring)
        self.initial_shares = np.zeros((hazards.n_states, self.n_cases))
        self.initial_shares[hazards.initial] = 1

    def rows(self, state: int) -> slice:
        """The positions of the routes out of a state, in an array of flows."""
        first, stop = np.searchsorted(self.source, [state, state + 1])
        return slice(first, stop)

    def occupancy(self, initial_shares: Array, flows: Array) -> Array:
        """The share in each state, of shape (states, times, cases)."""
        return np.asarray(initial_shares[:, None] + np.tensordot(self.into - self.out_of, flows, 1))

    def trajectory(
        self,
        times: Times,
        initial_shares: Array,
        variants: FlowsByVariant,
        mean_flows: Array | None = None,
    ) -> Trajectory:
        """The solution, from the flows at `times` and, if known, their means within the cells."""
        flows = variants[()]
        present = self.occupancy(initial_shares, flows)
        mean = None if mean_flows is None else self.occupancy(initial_shares, mean_flows)
        incidence = None
        if self.hazards.requirements.incidence:
            incidence = self._incidence(initial_shares, variants)
        by_state = []
        for state in sorted(self.hazards.graph.reachable):
            exits = np.diff(flows[self.rows(state), None], axis=2)
            shares = StateShares.on_mesh(
                state,
                entered=None,
                times=times[None],
                present=present[None, state],
                exits=dict(zip(self.hazards.routes(state), exits, strict=True)),
                mean=None if mean is None else mean[None, state],
            )
            by_state.append(shares)
        return Trajectory(by_state, initial_shares.sum(axis=0), incidence)

    def _incidence(self, initial_shares: Array, variants: FlowsByVariant) -> Array:
        """The share that has been in each state, of shape (times, states, cases)."""
        incidence: Array = initial_shares[:, None] + np.tensordot(self.into, variants[()], 1)
        for absorbing in self.absorbing_sets:
            for state in absorbing:
                first_entries = np.tensordot(self.into[state], variants[absorbing], 1)
                incidence[state] = initial_shares[state] + first_entries
        return incidence.swapaxes(0, 1)
