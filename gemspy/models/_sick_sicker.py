"""The Sick-Sicker model of Krijkamp et al. (2018)."""

from __future__ import annotations

from gemspy._api.discrete import discrete_model
from gemspy._api.model import Model
from gemspy._basics.entry import entry_point
from gemspy._functions.arguments import Given
from gemspy._laws.parametric import Exponential
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Transition

_STATES = ["healthy", "sick", "sicker", "dead"]
#: Each transition's yearly probability, and its rate in the R package microsimulation (Clements
#: et al.).
_TRANSITIONS = {
    ("healthy", "sick"): (0.15, 0.28424765),
    ("healthy", "dead"): (0.005, 0.00344851),
    ("sick", "healthy"): (0.5, 0.94749217),
    ("sick", "sicker"): (0.105, 0.17396002),
    ("sick", "dead"): (1 - 0.995**3, 0.01732710),
    ("sicker", "dead"): (1 - 0.995**10, 0.05012542),
}
_REWARD_PARAMETERS = {
    "cost_healthy": 2000,
    "cost_sick": 4000,
    "cost_sicker": 15_000,
    "cost_treatment": 12_000,
    "utility_healthy": 1,
    "utility_sick": 0.75,
    "utility_sicker": 0.5,
    "utility_treated": 0.95,
}


@entry_point
def sick_sicker(treated: bool = False, *, cycles: bool = False) -> Model:
    """A cost-effectiveness model with states healthy, sick, sicker and dead.

    It carries the rewards ``cost`` and ``qaly``. The published figures (Krijkamp et al. 2018) are
    for ``to=31`` and ``discount=0.03``.

    Parameters
    ----------
    treated : bool, default False
        Treatment adds to the cost of both sick states, and lifts the utility of the first.
    cycles : bool, default False
        Move once a year, and pay each year's rewards at its start. The parameters are then
        probabilities such as ``p_healthy_sick``, in place of rates such as ``rate_healthy_sick``.

    Returns
    -------
    Model

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.sick_sicker(cycles=True)
    >>> model.solve([1]).probabilities.round(3).iloc[0].tolist()
    [0.845, 0.15, 0.0, 0.005]
    """
    prefix = "p" if cycles else "rate"
    names = {(source, target): f"{prefix}_{source}_{target}" for source, target in _TRANSITIONS}
    parameters: dict[str, float] = {
        names[pair]: probability if cycles else rate
        for pair, (probability, rate) in _TRANSITIONS.items()
    }
    parameters |= _REWARD_PARAMETERS
    rewards = _rewards(treated, cycle=1 if cycles else None)
    if cycles:
        transition_matrix = [
            ["rest" if source == target else names.get((source, target), 0) for target in _STATES]
            for source in _STATES
        ]
        return discrete_model(_STATES, transition_matrix, parameters, rewards=rewards, unit="years")
    transitions = [
        Transition(source, target, Exponential(name)) for (source, target), name in names.items()
    ]
    return Model(_STATES, transitions, parameters, rewards=rewards, unit="years")


def _rewards(treated: bool, cycle: int | None) -> dict[str, Rewards]:
    """The yearly cost and utility of each living state."""
    living = _STATES[:-1]
    costs: dict[str, Given] = {state: f"cost_{state}" for state in living}
    utilities = {state: f"utility_{state}" for state in living}
    if treated:
        utilities["sick"] = "utility_treated"
        costs["sick"] = _treated_sick
        costs["sicker"] = _treated_sicker
    return {"cost": Rewards(costs, cycle=cycle), "qaly": Rewards(utilities, cycle=cycle)}


def _treated_sick(cost_sick: float, cost_treatment: float) -> float:
    return cost_sick + cost_treatment


def _treated_sicker(cost_sicker: float, cost_treatment: float) -> float:
    return cost_sicker + cost_treatment
