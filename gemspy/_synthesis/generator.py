"""The three fitted parts of a synthesiser, and the histories that they make together.

`people.py` draws how each person begins, `hazards.py` gives the model from which the engine
simulates their moves, and `follow_up.py` in `_fitting.flexible` ends their follow-up.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Mask, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Label
from gemspy._basics.states import CODE, NONE
from gemspy._fitting.flexible.follow_up import START, TimeScale, fit_follow_up
from gemspy._fitting.flexible.recording import TimeGrid, last_rows
from gemspy._fitting.flexible.variables import (
    MOST_CODES,
    Factor,
    Quantity,
    Variable,
    rounding_step,
)
from gemspy._histories.outline import Outline
from gemspy._histories.parts import Part, concatenate_parts
from gemspy._histories.table import HistoryTable
from gemspy._histories.weights import WEIGHT
from gemspy._layouts.table import origin_column, unit_ratio
from gemspy._model.population import Population
from gemspy._model.shares import Shares
from gemspy._random.keys import person_keys
from gemspy._synthesis.hazards import TIME_0, fit_moves
from gemspy._synthesis.people import PeopleModel, SyntheticPopulation, decoded
from gemspy._workers.parallel import Progress

#: The most kinds of move, and the most people who are fitted to. More are sampled at random.
_MOST_MOVES = 500
_MOST_PEOPLE = 200_000
#: The names of the further facts with which a person begins.
_INITIAL = ("initial state",)
_ELAPSED = ("elapsed",)


class Batch(NamedTuple):
    """Some synthetic people."""

    part: Part
    #: Their covariates, and each one's time 0 as `HistoryTable.origins` has it.
    baseline: pd.DataFrame
    origins: Array | None

    def select(self, chosen: Mask) -> "Batch":
        """Only some of the people."""
        origins = None if self.origins is None else self.origins[chosen]
        return Batch(self.part.select(chosen), self.baseline[chosen], origins)


class Generator:
    """A model of some observed people, of whom it keeps no row.

    Parameters
    ----------
    histories
        The real people.
    covariates
        The columns of their baseline to model.
    people
        The positions of those to fit to, in random order.
    """

    def __init__(
        self, histories: HistoryTable, covariates: Sequence[Variable], people: Array
    ) -> None:
        self.outline = histories.outline
        self.covariates = covariates
        people = people[:_MOST_PEOPLE]
        whole = replace(histories.parts[0], periods=None, baseline={})
        is_chosen = np.isin(np.arange(whole.n), people)
        part = whole.select(is_chosen).in_order()
        n_moves = len(part.routes())
        if not 0 < n_moves <= _MOST_MOVES:
            raise GemspyError(
                f"A synthesiser needs from 1 to {_MOST_MOVES} kinds of move, and these people made "
                f"{n_moves:,}. Check how the table was read, with gemspy inspect."
            )
        self.grid = TimeGrid.of(part, self.outline.unit)
        baseline = histories.baseline[is_chosen]
        inputs = {one.name: one.encode(baseline[one.name]) for one in covariates}
        origins = None if histories.origins is None else histories.origins[is_chosen]
        self._facts, encoded_facts = self._starting_facts(part, origins)
        variables = [*covariates, *self._facts.values()]
        predictors = [one for one in variables if not isinstance(one.name, tuple)]
        inputs |= encoded_facts

        n_states = len(self.outline.states)
        with Progress(len(variables) + n_moves + 1, "steps", None) as progress:
            shuffled = np.argsort(np.argsort(people))
            self.people = PeopleModel(
                variables,
                {name: values[shuffled] for name, values in inputs.items()},
                report=lambda: progress.add(1),
            )
            self.moves = fit_moves(
                part, n_states, predictors, inputs, self.grid, report=lambda: progress.add(1)
            )
            calendar = _calendar(histories, inputs)
            self.follow_up = fit_follow_up(part, predictors, inputs, self.grid, n_states, calendar)
        self.model = self._model(part)
        is_censored = last_rows(part) & (part.target == NONE)
        self._anybody_censored = bool(is_censored.any())
        self._anybody_never_followed = bool(np.any(is_censored & _is_never_followed(part)))

    def _starting_facts(
        self, part: Part, origins: Array | None
    ) -> tuple[dict[Label, Variable], dict[Label, Array]]:
        """How people begin, besides their covariates: as variables, and their encoded values."""
        facts: dict[Label, Array] = {START: spread(part.start, part.n), _INITIAL: part.initial}
        facts[_ELAPSED] = spread(part.elapsed, part.n)
        if part.weight is not None:
            facts[WEIGHT] = part.weight
        if origins is not None:
            facts[TIME_0] = origins
        # Whole days are not round numbers of years, so a start may be counted in steps.
        start_is_on_grid = self.grid.step and rounding_step(facts[START] / self.grid.step) >= 1
        self._start_unit = self.grid.step if start_is_on_grid else 1.0
        facts[START] = np.round(facts[START] / self._start_unit, 9)
        variables: dict[Label, Variable] = {}
        for name, values in facts.items():
            factor = Factor.of(name, pd.Series(values))
            is_known = np.isfinite(factor.encode(values))
            is_few = len(factor.levels) <= MOST_CODES and is_known.mean() > 0.9 and name != TIME_0
            if name == _INITIAL and not is_known.any():
                factor = Factor(name, (int(np.bincount(values).argmax()),), None)
            variables[name] = factor if is_few or name == _INITIAL else Quantity.of(name, values)
        return variables, {name: variables[name].encode(values) for name, values in facts.items()}

    def _model(self, part: Part) -> Model:
        states = self.outline.states
        transitions = []
        parameters: dict[str, Array] = {}
        for move in self.moves:
            transition, own_parameters = move.transition(self.outline)
            transitions.append(transition)
            parameters |= own_parameters
        shares = pd.Series(part.initial).value_counts(normalize=True)
        initial = {states[code]: share for code, share in zip(shares.index, shares, strict=True)}
        columns = [*self.covariates, *(one for one in self._facts.values() if one.name == TIME_0)]
        population = wrap(Population, SyntheticPopulation(self.people, columns))
        return Model(
            states,
            transitions,
            parameters,
            baseline=population if columns else None,
            initial_state=Shares(initial) if len(initial) > 1 else next(iter(initial)),
            unit=self.outline.unit,
        )

    def draw(self, n: int, seed: int) -> Batch:
        """About n new people: those are left out whose follow-up is of a kind that nobody had."""
        keys = person_keys(seed, np.arange(n))
        inputs = self.people.draw(keys)
        facts = {name: decoded(one, inputs[name]).to_numpy() for name, one in self._facts.items()}
        covariates = {one.name: decoded(one, inputs[one.name]) for one in self.covariates}
        baseline = pd.DataFrame(covariates, index=pd.RangeIndex(n))
        read_by_hazards = baseline.assign(**{TIME_0: facts[TIME_0]} if TIME_0 in facts else {})
        if WEIGHT in facts:
            read_by_hazards[WEIGHT] = facts[WEIGHT]
        horizon = self.follow_up.horizon + self.grid.width
        cohort = self.model.simulate(
            n,
            to=horizon,
            seed=seed,
            baseline=read_by_hazards if read_by_hazards.shape[1] else None,
            initial_state=np.array(self.outline.states, object)[facts[_INITIAL].astype(int)],
            start=np.minimum(facts[START] * self._start_unit, self.follow_up.horizon),
            elapsed=facts[_ELAPSED].astype(float),
            workers=1,
            progress=False,
        )
        part = concatenate_parts(list(unwrap(cohort).parts)).in_order()
        may_be_instant = np.array([*(move.may_be_instant for move in self.moves), False])
        part = self.grid.recorded(part, may_be_instant[part.event])
        part = self.follow_up.censor(part, inputs, keys)
        causes = np.array([*(move.cause for move in self.moves), NONE], CODE)
        part = replace(part, event=causes[part.event], baseline={}, weight=facts.get(WEIGHT))

        is_unlike = part.target == NONE
        if self._anybody_censored:
            is_unlike &= _is_never_followed(part) & (not self._anybody_never_followed)
        is_kept = np.bincount(part.person, is_unlike, n) == 0
        return Batch(part, baseline, facts.get(TIME_0)).select(is_kept)


def _is_never_followed(part: Part) -> Mask:
    """Which stays end at the moment at which their person enters."""
    return np.asarray(part.exit <= spread(part.start, part.n)[part.person])


def _calendar(histories: HistoryTable, inputs: dict[Label, Array]) -> TimeScale | None:
    """The scale of dates, if the people have different times 0 on it."""
    origin = None if histories.rules is None else origin_column(histories.rules)
    if origin is None or TIME_0 not in inputs or not np.ptp(inputs[TIME_0]):
        return None
    if origin.holds_dates and histories.outline.unit is None:
        return None
    slope = 1 / unit_ratio(histories.outline.unit, origin.time_unit)
    return TimeScale.of(Quantity.of(TIME_0, inputs[TIME_0]), slope, inputs)


def as_histories(batch: Batch, outline: Outline, ids: pd.Index) -> HistoryTable:
    """Some synthetic people as histories with the real people's states, causes and moves."""
    baseline = batch.baseline.set_axis(ids)
    table = HistoryTable.of(batch.part, outline.states, outline.events, outline.absorbing, baseline)
    return replace(table.amended(routes=outline.routes, unit=outline.unit), origins=batch.origins)
