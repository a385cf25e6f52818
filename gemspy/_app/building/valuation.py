"""Costs and qualities of life by state, which the page adds to a model that has none."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from gemspy._api.model import Model
from gemspy._app.terms import Term, gp
from gemspy._basics.fronts import unwrap, wrap
from gemspy._laws.age_units import standard_unit
from gemspy._layouts.table import unit_ratio
from gemspy._model.definition import Definition
from gemspy._model.rewards import Rewards


def units_in_a_year(unit: str | None) -> float | None:
    """How many of a unit of time make a year; None if the unit is not known."""
    standard = standard_unit(unit)
    return None if standard is None else unit_ratio("years", standard)


@dataclass
class Valuation:
    """The cost of a year in each state, and its utility, by the state's number."""

    costs: dict[int, float] = field(default_factory=dict)
    utilities: dict[int, float] = field(default_factory=dict)

    def cost(self, number: int) -> float:
        """A state's cost for a year."""
        return self.costs.get(number, 0.0)

    def utility(self, number: int, *, absorbing: bool) -> float:
        """A state's utility: until it is set, 0 if nobody can leave the state, and otherwise 1."""
        return self.utilities.get(number, 0.0 if absorbing else 1.0)

    def rewards(self, states: Mapping[int, str], model: Model) -> dict[str, Term]:
        """The outcomes "cost" and "qaly", as amounts for each unit of the model's time."""
        in_a_year = units_in_a_year(model.unit)
        assert in_a_year is not None
        absorbing = absorbing_states(model)
        costs = {}
        utilities = {}
        for number, name in states.items():
            costs[name] = self.cost(number) / in_a_year
            utilities[name] = self.utility(number, absorbing=name in absorbing) / in_a_year
        return {"cost": gp.Rewards(per_time=costs), "qaly": gp.Rewards(per_time=utilities)}


def absorbing_states(model: Model) -> set[str]:
    """The states in which no timer runs."""
    definition = unwrap(model)
    active = {definition.states[code] for timer in definition.timers for code in timer.sources}
    return set(model.states) - active


def split_valuation(model: Model) -> tuple[Model, Valuation | None]:
    """A model without its rewards, and those as a valuation, if that is all that they are."""
    in_a_year = units_in_a_year(model.unit)
    if model.rewards.keys() != {"cost", "qaly"} or in_a_year is None:
        return model, None
    costs = _yearly_amounts(model.rewards["cost"], model, in_a_year)
    utilities = _yearly_amounts(model.rewards["qaly"], model, in_a_year)
    if costs is None or utilities is None:
        return model, None
    without_rewards = Definition(replace(unwrap(model).given, rewards=None))
    return wrap(Model, without_rewards), Valuation(costs, utilities)


def _yearly_amounts(rewards: Rewards, model: Model, in_a_year: float) -> dict[int, float] | None:
    """The amount for a year in each state, if the rewards are no more than a number for each."""
    per_time = {}
    for state, amount in unwrap(rewards).given["per_time"].items():
        if amount.constant is None or state not in model.states:
            return None
        per_time[str(state)] = float(amount.constant)
    if rewards != Rewards(per_time=per_time):
        return None
    return {
        number: per_time.get(name, 0.0) * in_a_year for number, name in enumerate(model.states, 1)
    }
