"""The times that matter to screening in each person's life."""

from collections.abc import Collection

import numpy as np

from gemspy._basics.arrays import Array, Times, Value, spread
from gemspy._basics.checks import matching
from gemspy._basics.states import NONE
from gemspy._basics.times import latest
from gemspy._estimators.risk_sets import birth_times
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part
from gemspy._screening.disease import Disease
from gemspy._screening.programme import DETECTED, FIRST_VALUES, INTERVAL_END, SYMPTOMS


class Lives:
    """Arrays with an element for each person of a part. A time is infinite if it never comes."""

    def __init__(
        self, part: Part, outline: Outline, disease: Disease, preclinical: Collection[int]
    ) -> None:
        self._part = part
        self._n_states = len(outline.states)
        has_ages = matching("age", part.baseline) in part.baseline
        self.birth: Value = birth_times(part, "screening") if has_ages else 0.0
        self.first_lesion = self._first_entry([] if disease.lesion is None else [disease.lesion])
        self.diagnosis = self._first_entry(disease.diagnosed)
        absorbing = set(np.flatnonzero(outline.absorbing).tolist())
        self.death = self._first_entry(absorbing - disease.diagnosed)
        self.end = np.minimum(self.death, outline.follow_up)
        is_fatal = np.zeros(len(part.person), bool)
        for timer, target in disease.deaths:
            is_fatal |= (part.event == timer) & (part.target == target)
        self.died_of_it = np.bincount(part.person[is_fatal], minlength=part.n)

        self.detection = self.variable(DETECTED)
        self.is_symptomatic = self.diagnosis < self.detection
        self.lead_time = self.variable(SYMPTOMS) - np.where(self.is_detected, self.detection, 0)
        self.interval_end = self.variable(INTERVAL_END)
        self.has_interval_cancer = self.is_symptomatic & (
            self.diagnosis <= latest(self.interval_end)
        )

        #: The states that the first diagnosis led from and to, or `NONE`.
        self.stage_found = np.full(part.n, NONE)
        self.stage_diagnosed = np.full(part.n, NONE)
        rows = np.flatnonzero(self._is_among(disease.diagnosed)[part.target])[::-1]
        self.stage_found[part.person[rows]] = part.state[rows]
        self.stage_diagnosed[part.person[rows]] = part.target[rows]

        #: The onset of the disease that was diagnosed, which after regression is not the first.
        is_preclinical = self._is_among(preclinical)
        self.onset = np.where(is_preclinical[part.initial], part.start, np.inf)
        rows = np.flatnonzero(is_preclinical[part.target] & ~is_preclinical[part.state])
        rows = rows[part.exit[rows] <= self.diagnosis[part.person[rows]]]
        self.onset[part.person[rows]] = part.exit[rows]
        self.has_sojourn = np.isfinite(self.onset) & is_preclinical[self.stage_found]

    @property
    def is_detected(self) -> Array:
        """Who was diagnosed by screening."""
        return self.detection < np.inf

    def variable(self, name: str) -> Array:
        """A variable of screening, which without screening keeps its first value."""
        return self._part.variables.get(name, spread(FIRST_VALUES[name], self._part.n))

    def is_overdiagnosed(self, unscreened: "Lives") -> Array:
        """Who was detected, and would have neither had symptoms nor died of the disease."""
        return np.asarray(
            self.is_detected & np.isinf(self.lead_time) & (unscreened.died_of_it == 0)
        )

    def _is_among(self, states: Collection[int]) -> Array:
        """A mask by state, whose last element is for `NONE`."""
        return np.isin(range(self._n_states + 1), list(states))

    def _first_entry(self, states: Collection[int]) -> Times:
        part = self._part
        is_wanted = self._is_among(states)
        # Of repeated positions NumPy keeps the last, so going backwards leaves the first entry.
        rows = np.flatnonzero(is_wanted[part.target])[::-1]
        times = np.full(part.n, np.inf)
        times[part.person[rows]] = part.exit[rows]
        return np.where(is_wanted[part.initial], part.start, times)
