"""The unchecked arguments from which a model's `Definition` is built."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from gemspy._basics.inputs import Numbers, State, UserFunction
from gemspy._basics.states import FIRST_STATE
from gemspy._functions.arguments import Given
from gemspy._model.enrolment import Intervention
from gemspy._model.population import Population
from gemspy._model.rewards import Rewards
from gemspy._model.shares import Shares
from gemspy._model.timers import Event, Transition
from gemspy._model.uncertainty import GivenUncertainty


@dataclass(frozen=True)
class Specification:
    """The arguments of `Model`, and what interventions and screening have added to them."""

    states: int | Iterable[str]
    timers: Sequence[Transition | Event] = ()
    parameters: Mapping[str, Numbers] | None = None
    uncertainty: GivenUncertainty | None = None
    variables: Mapping[str, Given] | None = None
    baseline: Mapping[str, object] | Population | None = None
    initial_state: State | Shares | UserFunction = FIRST_STATE
    elapsed: float | UserFunction = 0.0
    rewards: Mapping[str, Rewards] | None = None
    order: str = "listed"
    interventions: tuple[Intervention, ...] = ()
    #: Rewards at events, such as the cost of a test, which are added to any outcome of that name.
    charges: Mapping[str, Rewards] = field(default_factory=dict)
    #: Objects that higher layers keep with the model. `Definition.attached` finds one by its type.
    attached: tuple[object, ...] = ()
    unit: str | None = None
    #: The variables that grew with time in the data to which the model was fitted.
    growing: tuple[str, ...] = ()
