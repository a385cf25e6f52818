"""`discrete_model`: a discrete-time model, built as a `Model` with one event in each cycle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypedDict, Unpack

import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, is_number
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Numbers, OneOrMore, State, UserFunction
from gemspy._basics.states import state_names
from gemspy._functions.arguments import Given
from gemspy._laws.composite import GivenTiming
from gemspy._laws.schedules import Every
from gemspy._model.cycles import CycleStep, WithinCycles
from gemspy._model.population import Population
from gemspy._model.rates import check_cycle
from gemspy._model.rewards import Rewards
from gemspy._model.shares import Shares
from gemspy._model.timers import Event, state_set
from gemspy._model.uncertainty import GivenUncertainty


class _ModelOptions(TypedDict, total=False):
    """The keyword arguments that `discrete_model` passes on to `Model`."""

    events: OneOrMore[Event]
    variables: Mapping[str, Given] | None
    baseline: Mapping[str, object] | Population | None
    initial_state: State | Shares | UserFunction
    elapsed: float | UserFunction
    rewards: Mapping[str, Rewards] | None
    order: str
    unit: str | None


@entry_point
def discrete_model(
    states: int | Iterable[str],
    probabilities: Sequence[Sequence[Given | GivenTiming] | Array]
    | Array
    | pd.DataFrame
    | str
    | UserFunction,
    parameters: Mapping[str, Numbers] | None = None,
    uncertainty: GivenUncertainty | None = None,
    *,
    cycle: float = 1.0,
    moves_at: float = 1.0,
    absorbing: OneOrMore[State] = (),
    **options: Unpack[_ModelOptions],
) -> Model:
    """A model in which people move once a cycle, at an event named ``"cycle"``.

    Parameters
    ----------
    states, parameters, uncertainty
        As for `Model`.
    probabilities : matrix, DataFrame, str or function
        From × to, with rows that sum to 1. An entry is a number, the name of a parameter, a
        function, or ``"rest"`` for what the row leaves over. One name or function may also give
        the whole matrix. Functions see ``t`` (the time in the state), ``time`` and ``age`` at the
        start of the cycle. An entry may also be a timing law, for 1 − S(t + cycle) / S(t); a
        `LifeTable` reads the age in place of t. Each law gives its own entry, whatever else the
        row holds.
    cycle : float, default 1
        The length of a cycle.
    moves_at : float, default 1
        When people move, as a share of the cycle. 0.5 is the half-cycle correction.
    absorbing : state or list of states, optional
        By default, those that nobody can leave. It is needed only if one function gives the whole
        matrix, and takes branches.
    **options
        Other arguments of `Model`, such as ``variables``, ``events``, ``rewards`` and ``unit``.

    Returns
    -------
    Model

    Notes
    -----
    In each cycle, a person's next state is drawn from their row of the transition matrix. The
    result is an ordinary `Model`, which can be simulated, solved and intervened in like any other.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.discrete_model(["alive", "dead"], [["rest", 0.1], [0, 1]])
    >>> deaths = model.simulate(1000, to=3, seed=1).time_to_state["dead"]
    >>> deaths.value_counts().sort_index().to_dict()
    {1.0: 104, 2.0: 74, 3.0: 76}
    """
    names = state_names(states)
    check_cycle(cycle)
    if not (is_number(moves_at) and 0 < moves_at <= 1):
        raise GemspyError(f"moves_at must be above 0 and at most 1; got {moves_at!r}.")
    absorbing_codes = state_set(names, absorbing, "absorbing")
    step = CycleStep(names, probabilities, cycle, moves_at, absorbing_codes)
    # A model without timers checks the parameters, which the matrix may refer to by name.
    checked_parameters = Model(names, parameters=parameters, uncertainty=uncertainty).parameters
    step.check_and_find_moves(checked_parameters)
    timing = Every(cycle) if moves_at == 1 else WithinCycles(cycle, moves_at)
    transient_states = step.sources()
    events = []
    if transient_states:
        events.append(Event("cycle", transient_states, timing, action=step, clock="forward"))
    return Model(names, events, parameters, uncertainty, **options)
