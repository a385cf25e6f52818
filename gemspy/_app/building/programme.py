"""A screening programme, for a model that says which states a test can find."""

from dataclasses import dataclass, replace

from gemspy._api.model import Model
from gemspy._app.terms import Term, gp, node_of
from gemspy._basics.checks import is_number
from gemspy._basics.fronts import unwrap, wrap
from gemspy._laws.age_units import standard_unit
from gemspy._model.definition import Definition
from gemspy._screening.accuracy import ScreeningTest
from gemspy._screening.component import Screener
from gemspy._screening.disease import Disease
from gemspy._screening.strategy import Strategy

#: A model with a parameter of this name knows its test's sensitivity, and may be uncertain of it.
SENSITIVITY = "sensitivity"


@dataclass
class Programme:
    """Invitations at a fixed interval to one test. The values are only a place to start."""

    start: float = 50
    stop: float = 75
    every: float = 2
    attendance: float = 1
    sensitivity: float = 0.8
    specificity: float = 0.95
    #: The cost of one test, which counts if the model has costs.
    test_cost: float = 0

    def term(self, model: Model) -> Term:
        """The `Screening`."""
        sensitivity = SENSITIVITY if SENSITIVITY in model.parameters else self.sensitivity
        options = {"cost": self.test_cost} if self.test_cost and "cost" in model.rewards else {}
        test = gp.ScreeningTest(sensitivity, self.specificity, **options)
        return gp.Screening(
            test, start=self.start, stop=self.stop, every=self.every, attendance=self.attendance
        )


def can_be_screened(model: Model) -> bool:
    """Whether a model in years says what a test can find, and has no programme yet."""
    definition = unwrap(model)
    knows_its_disease = definition.attached(Disease) is not None
    is_in_years = standard_unit(model.unit) == "years"
    return knows_its_disease and is_in_years and definition.attached(Screener) is None


def split_programme(model: Model) -> tuple[Model, Programme | None]:
    """A model without its programme, and the programme, if the page's sliders can stand for it."""
    screener = unwrap(model).attached(Screener)
    if screener is None:
        return model, None
    specification = replace(
        screener.unscreened.given,
        parameters=model.parameters,
        uncertainty=model.uncertainty,
        rewards=model.rewards,
    )
    strategy = screener.programme.strategy
    programme = _programme_like(strategy)
    pays_for_events = any(unwrap(rewards).given["on_event"] for rewards in model.rewards.values())
    if programme is None or pays_for_events:
        return model, None
    unscreened = wrap(Model, Definition(specification))
    if can_be_screened(unscreened) and node_of(programme.term(unscreened)).compute() == strategy:
        return unscreened, programme
    return model, None


def _programme_like(strategy: Strategy) -> Programme | None:
    """The programme with a strategy's numbers; None if one of them is a function or the like."""
    test = strategy.test
    if not isinstance(test, ScreeningTest):
        return None
    given: dict[str, object] = {
        "start": strategy.start,
        "stop": strategy.stop,
        "every": strategy.every,
        "attendance": strategy.attendance,
        "specificity": test.specificity,
        "test_cost": test.cost or 0,
    }
    if test.sensitivity != SENSITIVITY:
        given["sensitivity"] = test.sensitivity
    numbers = {name: float(value) for name, value in given.items() if is_number(value)}
    return Programme(**numbers) if numbers.keys() == given.keys() else None
