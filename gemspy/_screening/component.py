"""A model with a strategy in it, and how that takes part in a simulation."""

from dataclasses import dataclass, field, replace

import numpy as np

from gemspy._basics.arrays import Index, Keys, Value
from gemspy._basics.checks import GemspyError, listed, warn
from gemspy._engine.control import Component, Control, Firing, Resimulate
from gemspy._engine.observer import Observer, ObserverFactory
from gemspy._laws.schedules import Appointment
from gemspy._model.definition import Definition
from gemspy._model.graph import Graph, reachable
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Event, Timer
from gemspy._people.block import Block
from gemspy._screening.disease import successors_of, ways_to_die
from gemspy._screening.invitations import Invitations, VisitLog
from gemspy._screening.leadtime import LeadTime
from gemspy._screening.programme import (
    DETECTED,
    FIRST_VALUES,
    NEXT_CONFIRM,
    NEXT_TEST,
    SYMPTOMS,
    Programme,
)
from gemspy._screening.roles import disease_of
from gemspy._screening.shown import ShownHistory
from gemspy._screening.strategy import Strategy
from gemspy._screening.treatment import (
    DEATH,
    DEATH_DUE,
    DeferredDeath,
    Treatment,
    states_of_treatment,
)
from gemspy._screening.visits import Visit


def with_screening(model: Definition, strategy: Strategy) -> Definition:
    """The model with the strategy's events and variables."""
    if model.attached(Screener) is not None:
        raise GemspyError("This model is screened already. Start from the one without screening.")
    disease = disease_of(model, strategy)
    programme = Programme(strategy, disease, model.states)
    _check(model, programme)
    variables = dict(FIRST_VALUES)
    invited = [model.states[state] for state in disease.invited(model)]
    events = [
        Event(test.role, invited, Appointment(variable), Visit(programme, test), clock="forward")
        for test, variable in zip(programme.tests, (NEXT_TEST, NEXT_CONFIRM), strict=False)
    ]
    treated = [] if strategy.survival == "restart" else states_of_treatment(model, disease)
    if treated:
        variables[DEATH_DUE] = np.inf
        deaths = [(state, target) for state in treated for _, target in ways_to_die(model)]
        during = [model.states[state] for state in treated]
        events.append(
            Event(DEATH, during, Appointment(DEATH_DUE), DeferredDeath(deaths), clock="forward")
        )
    taken = variables.keys() & model.variables.keys()
    if taken:
        raise GemspyError(f"Screening needs the variables {listed(taken)}. Rename the model's.")

    charges = {}
    for outcome in ("cost", "qaly"):
        amounts = {
            one.role: one.charges[outcome] for one in programme.tests if outcome in one.charges
        }
        if amounts:
            charges[outcome] = Rewards(on_event=amounts)
    uncertain = {name: law for test in programme.tests for name, law in test.uncertain.items()}
    screener = Screener(programme, model, strategy.survival, has_treatment=bool(treated))
    return Definition(
        replace(
            model.given,
            timers=[*model.given.timers, *events],
            variables=model.first_values | variables,
            uncertainty=[*model.uncertainty, uncertain],
            rewards=dict.fromkeys(charges, Rewards()) | model.rewards,
            charges=charges,
            attached=(disease, screener),
        )
    )


def _check(model: Definition, programme: Programme) -> None:
    """Refuse, or warn of, a strategy that would not do in this model what it seems to."""
    strategy = programme.strategy
    disease = programme.disease
    if strategy.confirm and strategy.confirm != strategy.test and programme.has_one_label:
        raise GemspyError(f"The two tests differ but share the name {strategy.confirm.name!r}.")
    successors = successors_of(model)
    fatal_states = {state for way in disease.deaths for state in ways_to_die(model)[way]}
    for state in disease.leads if strategy.survival == "stage_shift" else ():
        ahead = reachable(successors, [state])
        if ahead & fatal_states and not ahead & disease.diagnosed:
            raise GemspyError(
                f"{model.states[state]!r} kills without symptoms, and a stage shift counts from "
                'the diagnosis by symptoms. Use survival="restart", if treatment acts from '
                "detection."
            )
    for timer in model.timers:
        is_diagnosis = timer.target in disease.diagnosed and disease.leads.keys() & timer.sources
        if is_diagnosis and timer.action and strategy.action is None:
            warn(
                f"Detection does not run the action of {timer.name!r}, so what it sets does not "
                "follow the stage found. Give the screening an action= of its own."
            )


@dataclass(frozen=True, eq=False)
class Screener(Component):
    """What a screened model has attached."""

    programme: Programme
    #: The model to which the strategy was added.
    unscreened: Definition
    #: One of the strategy's choices; None to invite nobody.
    survival: str | None
    #: Whether `Treatment` is needed.
    has_treatment: bool = False
    #: Where one run is to leave its visits, and its shifts of keys.
    log: VisitLog | None = None
    key_shifts: dict[str, Keys] | None = field(default=None, repr=False)

    @property
    def graph(self) -> Graph:
        """That of the model without screening."""
        return self.unscreened.graph

    def control(self, block: Block, again: Resimulate) -> Control:
        """That of a block whose people have just joined."""
        return _ScreeningControl(self, block, again) if self.survival else Control(block)


class _Restart(ShownHistory):
    """Survival from detection. A further run then tells when symptoms would have come."""

    def __init__(self, block: Block, screener: Screener, again: Resimulate) -> None:
        super().__init__(block, screener.graph)
        self._unchanged = replace(screener, survival="unchanged", log=None)
        self._again = again

    def finish(self) -> None:
        super().finish()
        variables = self.block.variables
        detected = np.flatnonzero(variables[DETECTED] < np.inf)
        if len(detected):
            variables[SYMPTOMS][detected] = self._again(self._unchanged, detected).variables[
                SYMPTOMS
            ]


def _shown_history(block: Block, screener: Screener, again: Resimulate) -> ShownHistory:
    """What detection does, by the strategy's choice of survival."""
    disease = screener.programme.disease
    if screener.survival == "restart":
        return _Restart(block, screener, again)
    if screener.has_treatment:
        shifts: dict[str, Keys] = {}
        first = again(replace(screener, has_treatment=False, log=None, key_shifts=shifts), None)
        return Treatment(block, screener.graph, disease, first, shifts)
    lead = LeadTime(block, screener.graph, disease, shifts_stage=screener.survival == "stage_shift")
    if screener.key_shifts is not None:
        lead.key_shifts = screener.key_shifts
    return lead


class _ScreeningControl(Control):
    def __init__(self, screener: Screener, block: Block, again: Resimulate) -> None:
        super().__init__(block)
        programme = screener.programme
        self._kept = _shown_history(block, screener, again)
        self.history = self._kept.shown
        leaves: Value = np.inf
        if programme.strategy.leave_at_unscreened_diagnosis:
            unscreened = again(replace(screener, survival=None), None)
            entries = unscreened.entry_times(len(block.setting.states))
            leaves = np.fmin.reduce(entries[list(programme.disease.diagnosed)], initial=np.inf)
        self._invitations = Invitations(programme, block, leaves, screener.log)
        block.variables[NEXT_TEST] = self._invitations.first()

    def make_observer(self, observe: ObserverFactory | None) -> Observer:
        if observe is not None:
            self._kept.inner = observe(replace(self.block, past=self.history))
        return self._kept

    def act(self, firing: Firing) -> dict[str, Value]:
        action = firing.timer.action
        if not isinstance(action, Visit):
            return self._kept.overrule(firing.timer, firing.index, super().act(firing))
        is_watched = self._kept.inner is not None
        return {
            **action.attend(firing, self._invitations, self._kept.detect, is_watched=is_watched)
        }

    def keys(self, timer: Timer, index: Index, keys: Keys) -> Keys:
        shifts = self._kept.key_shifts.get(timer.name)
        return keys if shifts is None else keys + shifts[index]
