"""What cannot be solved, and what cannot be solved together."""

from typing import NoReturn

from gemspy._basics.checks import GemspyError
from gemspy._basics.times import Stage
from gemspy._model.definition import Definition


class UnalikeError(Exception):
    """The cases differ too much to share their times, so fewer must be taken at once."""


class TooManyError(Exception):
    """The cases would take too much memory."""

    def __init__(self, most: int) -> None:
        self.most = most


def refuse(reason: str) -> NoReturn:
    """Say why a model has to be simulated."""
    raise GemspyError(f"This model cannot be solved: {reason}. Use simulate instead.")


def need_room(cases: int, most: float) -> None:
    """Ask for a smaller block, if need be."""
    if cases > max(most, 1):
        raise TooManyError(int(max(most, 1)))


def check_solvable(model: Definition) -> None:
    """Refuse what can be told without calling the user's functions."""
    for timer in model.timers:
        if timer.stage is Stage.CYCLE:
            if timer.conditions or timer.action is None:
                refuse(f"the {timer.place} is switched off for some people or for some time")
            if "rng" in timer.action.needs:
                refuse("its probabilities draw from rng, so people differ in unseen ways")
        elif timer.action and timer.stage is Stage.TIMER:
            refuse(f"the {timer.place} has an action")
    for timer in (timer for timer in model.timers if timer.target >= 0):
        if model.chain is not None:
            refuse(f"it has both cycles and the {timer.place}")
        if not timer.law.has_hazard:
            refuse(f"the {timer.place} has a sampler or a schedule, whose hazard is not known")
        if "rng" in timer.inputs:
            refuse(f"the {timer.place} draws from rng, so people differ in unseen ways")
        if any("history" in condition.inputs() for condition in timer.conditions):
            refuse(f"the {timer.place} has a condition that reads the history")
    for enrol in (intervention.enrol for intervention in model.interventions):
        unseen = {"rng", *(["history"] if enrol.start > 0 else [])}
        for name in sorted(enrol.needs & unseen):
            refuse(f"who= or force= of an intervention reads {name}")
