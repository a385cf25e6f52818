"""A model with a strategy in it, and how that takes part in a simulation."""

from dataclasses import dataclass, replace

import numpy as np

from gemspy._basics.arrays import Index, Keys, Times, Value
from gemspy._basics.checks import GemspyError, listed, warn
from gemspy._basics.states import NONE
from gemspy._engine.control import Component, Control, Firing, Resimulate
from gemspy._engine.observer import Observer, ObserverFactory
from gemspy._laws.schedules import Appointment
from gemspy._model.definition import Definition
from gemspy._model.graph import Graph
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Event, Timer
from gemspy._people.block import Block
from gemspy._screening.disease import Disease
from gemspy._screening.leadtime import LeadTime
from gemspy._screening.programme import (
    COUNTS,
    DETECTED,
    NEXT_CONFIRM,
    NEXT_TEST,
    SYMPTOMS,
    Invitations,
    Programme,
)
from gemspy._screening.strategy import Strategy
from gemspy._screening.visits import Visit


def with_screening(model: Definition, strategy: Strategy) -> Definition:
    """The model with the strategy's events and variables."""
    if model.attached(Screener) is not None:
        raise GemspyError("This model is screened already. Start from the one without screening.")
    disease = Disease.of(model, strategy.detect, strategy.diagnosed)
    programme = Programme(strategy, disease, model.states)
    _check(model, programme)
    variables: dict[str, float] = {
        NEXT_TEST: np.inf,
        NEXT_CONFIRM: np.inf,
        **dict.fromkeys(COUNTS, 0),
    }
    variables |= {DETECTED: np.inf, SYMPTOMS: np.inf}
    if taken := variables.keys() & model.variables.keys():
        raise GemspyError(
            f"Screening needs the variable names {listed(taken)}. Rename the model's."
        )
    during = [model.states[state] for state in disease.invited(model)]
    events = [
        Event(test.role, during, Appointment(variable), Visit(programme, test), clock="forward")
        for test, variable in zip(programme.tests, (NEXT_TEST, NEXT_CONFIRM), strict=False)
    ]
    charges = {
        name: Rewards(
            on_event={t.role: t.charges[name] for t in programme.tests if name in t.charges}
        )
        for name in ("cost", "qaly")
        if any(name in test.charges for test in programme.tests)
    }
    uncertain = {name: law for test in programme.tests for name, law in test.uncertain.items()}
    return Definition(
        replace(
            model.given,
            timers=[*model.given.timers, *events],
            variables=model.first_values | variables,
            uncertainty=[*model.uncertainty, uncertain],
            rewards=dict.fromkeys(charges, Rewards()) | model.rewards,
            charges=charges,
            attached=(disease, Screener(programme, model.graph, strategy.survival)),
        )
    )


def _check(model: Definition, programme: Programme) -> None:
    strategy, disease, states = programme.strategy, programme.disease, model.states
    if strategy.confirm and strategy.confirm != strategy.test and programme.twins:
        raise GemspyError(f"The two tests differ but share the name {strategy.test.name!r}.")
    for state in disease.leads if strategy.survival == "stage_shift" else ():
        if not model.graph.reachable([state]) & disease.diagnosed:
            raise GemspyError(
                "A stage shift counts from the diagnosis by symptoms, and none follows "
                f'{states[state]!r}. Name it in diagnosed=; or use survival="restart", if '
                "treatment acts from detection."
            )
    for timer in model.timers:
        if (
            timer.action
            and timer.target in disease.diagnosed
            and disease.leads.keys() & timer.sources
        ):
            warn(
                f"Detection does not run the action of {timer.name!r}, so what it sets does not "
                "follow the stage found. Let survival depend on the states of diagnosis instead."
            )


@dataclass(frozen=True, eq=False)
class Screener(Component):
    """What a screened model has attached."""

    programme: Programme
    graph: Graph
    #: One of the strategy's choices; None to invite nobody.
    survival: str | None

    def control(self, block: Block, again: Resimulate) -> Control:
        """That of a block whose people have just joined."""
        return _Screened(self, block, again) if self.survival else Control(block)


class _Screened(Control):
    def __init__(self, screener: Screener, block: Block, again: Resimulate) -> None:
        super().__init__(block)
        programme = screener.programme
        self.lead = LeadTime(
            block, screener.graph, programme.disease, screener.survival, self._symptoms
        )
        self.screener, self.again, self.history = screener, again, self.lead.shown
        leaves: Value = np.inf
        if programme.strategy.leave_at_unscreened_diagnosis:
            times = again(replace(screener, survival=None), None).entry_times(
                len(block.setting.states)
            )
            leaves = np.fmin.reduce(times[list(programme.disease.diagnosed)], initial=np.inf)
        self.invitations = Invitations(programme, block, leaves)
        block.variables[NEXT_TEST] = self.invitations.first()

    def _symptoms(self, people: Index) -> Times:
        """When symptoms would have come, had detection changed nothing."""
        return self.again(replace(self.screener, survival="unchanged"), people).variables[SYMPTOMS]

    def make_observer(self, observe: ObserverFactory | None) -> Observer:
        self.lead.inner = (
            None if observe is None else observe(replace(self.block, past=self.history))
        )
        return self.lead

    def act(self, firing: Firing) -> dict[str, Value]:
        action = firing.timer.action
        if isinstance(action, Visit):
            changes: dict[str, Value] = dict(action.attend(firing, self.invitations, self.lead))
        else:
            changes = super().act(firing)
        changes["state"] = self.lead.route(firing.timer, firing.index, changes.get("state", NONE))
        return changes

    def keys(self, timer: Timer, index: Index, keys: Keys) -> Keys:
        shifts = self.lead.key_shifts.get(timer.name)
        return keys if shifts is None else keys + shifts[index]
