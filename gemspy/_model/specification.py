"""A model as it was given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from gemspy._basics.inputs import Numbers, State, UserFunction
from gemspy._functions.arguments import Given
from gemspy._model.enrolment import Intervention
from gemspy._model.population import Population
from gemspy._model.rewards import Rewards
from gemspy._model.shares import Shares
from gemspy._model.timers import Event, Transition
from gemspy._model.uncertainty import GivenUncertainty


@dataclass(frozen=True)
class Specification:
    """The arguments of `Model`, and what interventions and other folders have added to them."""

    states: int | Iterable[str]
    timers: Sequence[Transition | Event] = ()
    parameters: Mapping[str, Numbers] | None = None
    uncertainty: GivenUncertainty | None = None
    variables: Mapping[str, Given] | None = None
    baseline: Mapping[str, object] | Population | None = None
    initial_state: State | Shares | UserFunction = 1
    elapsed: float | UserFunction = 0.0
    rewards: Mapping[str, Rewards] | None = None
    order: str = "listed"
    interventions: tuple[Intervention, ...] = ()
    #: Amounts at events, which join any outcome of the same name.
    charges: Mapping[str, Rewards] = field(default_factory=dict)
    #: What later folders keep with the model, and find again by its type.
    attached: tuple[object, ...] = ()
    unit: str | None = None
