"""A model as it was given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gemspy._model.enrolment import Intervention
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Event, Transition


@dataclass(frozen=True)
class Specification:
    """The arguments of `Model`, and what interventions and other folders have added to them."""

    states: int | Iterable[str]
    timers: Sequence[Transition | Event] = ()
    parameters: Mapping[str, Any] | None = None
    uncertainty: Any = None
    variables: Mapping[str, Any] | None = None
    baseline: Any = None
    initial_state: Any = 1
    elapsed: Any = 0.0
    rewards: Mapping[str, Rewards] | None = None
    order: str = "listed"
    interventions: tuple[Intervention, ...] = ()
    #: Amounts at events, which join any outcome of the same name.
    charges: Mapping[str, Rewards] = field(default_factory=dict)
    #: What later folders keep with the model, and find again by its type.
    attached: tuple[object, ...] = ()
