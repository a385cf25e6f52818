"""A generated disease and its data, and the ways of presenting them that must not matter.

A `Disease` numbers its states from 0, and has years for its unit. A `Presentation` says what the
user calls things, in what order they come, and what the unit of time is.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import gemspy as gp

HORIZON = 8.0


class Disease:
    """Two or three living states, perhaps with recovery, and one or two causes of death."""

    def __init__(self, seed):
        self.seed = seed
        rng = np.random.default_rng(seed)
        self.n_living = int(rng.integers(2, 4))
        self.n_states = self.n_living + int(rng.integers(1, 3))
        self.moves = [(k, k + 1) for k in range(self.n_living - 1)]
        self.moves += [(k, self.n_living) for k in range(self.n_living)]
        self.moves += [(0, k) for k in range(self.n_living + 1, self.n_states)]
        if rng.random() < 0.4:
            self.moves.append((1, 0))
        self.shapes = rng.uniform(0.8, 1.6, len(self.moves))
        self.scales = rng.uniform(4, 9, len(self.moves))
        self.people = pd.DataFrame({"x": rng.normal(size=400), "arm": rng.choice(["a", "b"], 400)})
        self.weights = rng.integers(1, 4, 400)
        self.stays = self._observed_stays(rng, late=rng.random() < 0.4, rounded=rng.random() < 0.4)

    def _observed_stays(self, rng, late, rounded):
        """Censored histories from a plain simulation, with late entry and ties if asked."""
        rows = []
        for person, x in enumerate(self.people["x"]):
            state, now = 0, rng.integers(0, 8) / 4 * late
            end = now + rng.integers(8, 60) / 4
            while state < self.n_living and now < end:
                waits = self.scales * rng.weibull(self.shapes) * np.exp(-0.3 * x)
                waits = np.ceil(waits * 8) / 8 if rounded else waits
                own = [k for k, move in enumerate(self.moves) if move[0] == state]
                first = min(own, key=waits.__getitem__)
                target = self.moves[first][1] if now + waits[first] < end else None
                rows.append((person, state, now, min(now + waits[first], end), target))
                state, now = target or 0, now + waits[first]
        return pd.DataFrame(rows, columns=["person", "state", "entry", "exit", "next"])


@dataclass(frozen=True)
class Presentation:
    disease: Disease
    reordered: bool = False
    #: What the states are called: "names", "other names" or "codes".
    naming: str = "names"
    shuffled: bool = False
    #: The user's units of time in a year.
    unit: float = 1.0
    #: How whole-number weights are given: None, "column" or "repeated".
    weighting: str | None = None

    def label(self, state):
        """What the data call a state."""
        if self.naming == "codes":
            return 90 - 10 * state
        return f"s{state}" if self.naming == "names" else f"{'zyxwv'[state]} state"

    def name(self, state):
        return str(self.label(state))

    def parameter(self, kind, number):
        return f"{kind}{number}" if self.naming == "names" else f"p{9 - number}_{kind}"

    def in_order(self, items):
        """Some items in this presentation's order."""
        items = list(items)
        if self.reordered:
            np.random.default_rng(self.disease.seed).shuffle(items)
        return items

    def rows(self, table):
        return table.sample(frac=1, random_state=1) if self.shuffled else table

    @property
    def states(self):
        return [self.name(state) for state in self.in_order(range(self.disease.n_states))]

    def times(self, *years):
        return [self.unit * time for time in years]

    def by_state(self, table):
        """A table's columns of states as an array, in the disease's own order."""
        return table[[self.name(state) for state in range(self.disease.n_states)]].to_numpy()

    def by_move(self, table):
        """A table's rows of transitions as an array, in the disease's own order."""
        names = (f"{self.name(i)} -> {self.name(j)}" for i, j in self.disease.moves)
        return np.concatenate([np.ravel(table.loc[name]) for name in names])

    def weighted(self, table):
        """A table with a column ``person``, with the weights in a column or as further people."""
        weights = self.disease.weights[table["person"]]
        if self.weighting == "column":
            return table.assign(design_weight=weights)
        if self.weighting == "repeated":
            copies = [
                table[weights > k].assign(person=lambda t, k=k: t["person"] + 1000 * k)
                for k in range(3)
            ]
            return pd.concat(copies, ignore_index=True)
        return table

    def _observed(self, table, state_columns, time_columns):
        table = table.join(self.disease.people, on="person")
        for column in state_columns:
            labels = [None if pd.isna(state) else self.label(int(state)) for state in table[column]]
            table[column] = pd.Series(labels, table.index, dtype=object)
        table[time_columns] *= self.unit
        return self.rows(self.weighted(table))

    def histories(self):
        stays = self._observed(self.disease.stays, ["state", "next"], ["entry", "exit"])
        return gp.Histories(stays, self.states)

    def visits(self):
        """The state at entry, at each whole year after it, and at death."""
        rows = []
        for person, stays in self.disease.stays.groupby("person"):
            for time in np.arange(stays["entry"].iloc[0], stays["exit"].iloc[-1]):
                rows.append((person, time, stays["state"][stays["entry"] <= time].iloc[-1]))
            if stays["next"].iloc[-1] >= self.disease.n_living:
                rows.append((person, stays["exit"].iloc[-1], stays["next"].iloc[-1]))
        table = pd.DataFrame(rows, columns=["person", "time", "state"])
        return self._observed(table, ["state"], ["time"])

    def baseline(self):
        """Twelve people with three values of the covariate."""
        people = self.disease.people[:12].assign(person=range(12), x=np.arange(12) % 3 - 1.0)
        return self.rows(self.weighted(people)).drop(columns="person")

    def model(self):
        disease = self.disease
        parameters, transitions = {}, []
        for k, (source, target) in self.in_order(enumerate(disease.moves)):
            shape, scale = self.parameter("shape", k), self.parameter("scale", k)
            parameters |= {shape: disease.shapes[k], scale: disease.scales[k] * self.unit}
            transition = gp.Transition(
                self.name(source),
                self.name(target),
                gp.Weibull(shape, scale),
                hazard_ratio=lambda bl: np.exp(0.3 * bl["x"]),
                # Random numbers go by a transition's name, which by default has its states' names.
                name=f"move {k}",
            )
            transitions.append(transition)
        return gp.Model(self.states, transitions, parameters, initial_state=self.name(0))

    def scenarios(self):
        usual = self.model()
        models = {
            "drug": usual.intervene(hazard_ratios={"move 0": 0.5}),
            "surgery": usual.intervene(hazard_ratios={"move 1": 0.7}, start=2 * self.unit),
        }
        return {"usual": usual} | dict(self.in_order(models.items()))

    def rewards(self):
        """The arguments of ``outcomes``."""
        living = self.in_order(range(self.disease.n_living))
        yearly = {self.name(state): (1 - 0.2 * state) / self.unit for state in living}
        return {
            "qaly": gp.Rewards(yearly),
            "cost": gp.Rewards(yearly, on_entry={self.name(1): 10}),
            "discount": 1.03 ** (1 / self.unit) - 1,
        }
