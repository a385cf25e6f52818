"""The solver's limits: models that it refuses, and cases that it cannot solve in one block."""

from typing import NoReturn

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._basics.checks import GemspyError
from gemspy._basics.times import Stage
from gemspy._model.definition import Definition
from gemspy._model.timers import Timer

#: Why a function that draws random numbers cannot be solved.
UNOBSERVED_DIFFERENCES = "so people differ at random in more than their states"
#: With an elapsed time of so many periods, rounding changes a period by one part in ten million.
_MOST_ELAPSED = 1e9


class CasesDifferError(Exception):
    """The cases of a block differ too much to share a mesh. The caller retries with fewer."""


class BlockTooLargeError(Exception):
    """A block would take too much memory. The caller retries with at most `max_cases` cases."""

    def __init__(self, max_cases: int) -> None:
        self.max_cases = max_cases


def refuse(reason: str) -> NoReturn:
    """Raise the error that tells the user why a model has to be simulated."""
    raise GemspyError(f"This model cannot be solved: {reason}. Use simulate instead.")


def check_elapsed(elapsed: Value, period: float) -> None:
    """Refuse a time already spent in a state, beside which the period is lost in rounding."""
    if np.max(elapsed) > _MOST_ELAPSED * max(period, 1):
        raise GemspyError(
            f"elapsed is {np.max(elapsed):g}, which is too long beside the times asked for: their "
            "sum cannot be held accurately. Check that both are in the same unit."
        )


def limit_block_size(n_cases: int, max_cases: float) -> None:
    """Raise `BlockTooLargeError` if a block has too many cases. One case is always allowed."""
    allowed = max(max_cases, 1)
    if n_cases > allowed:
        raise BlockTooLargeError(int(allowed))


def check_solvable(model: Definition) -> None:
    """Refuse a model for any reason that can be seen without calling the user's functions."""
    for timer in model.timers:
        _check_action(timer)
    for timer in model.timers:
        if timer.target >= 0:
            _check_transition(model, timer)
    for intervention in model.interventions:
        enrol = intervention.enrol
        # At time 0 everybody's history is the same, so it may be read then.
        if enrol.start > 0 and "history" in enrol.needs:
            refuse("who= or force= of an intervention reads history")
        if "rng" in enrol.needs:
            refuse("who= or force= of an intervention reads rng")


def _check_action(timer: Timer) -> None:
    """Refuse a user's action, and a cycle that is conditional or has random probabilities."""
    if timer.stage is Stage.CYCLE:
        if timer.conditions or timer.action is None:
            refuse(f"the {timer.place} is switched off for some people or for some time")
        if "rng" in timer.action.needs:
            refuse(f"its probabilities draw from rng, {UNOBSERVED_DIFFERENCES}")
    elif timer.action and timer.stage is Stage.TIMER:
        refuse(f"the {timer.place} has an action")


def _check_transition(model: Definition, timer: Timer) -> None:
    """Refuse a continuous-time transition whose hazard the solver cannot know."""
    if model.chain is not None:
        refuse(f"it has both cycles and the {timer.place}")
    if not timer.law.has_hazard:
        refuse(f"the {timer.place} has a sampler or a schedule, whose hazard is not known")
    if "rng" in timer.inputs:
        refuse(f"the {timer.place} draws from rng, {UNOBSERVED_DIFFERENCES}")
    if any("history" in condition.inputs() for condition in timer.conditions):
        refuse(f"the {timer.place} has a condition that reads the history")
