"""`Fit.synthesize`: copies of real people, with histories that a fitted model simulates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Times, pick, spread
from gemspy._basics.checks import GemspyError, GemspyWarning, listed, warn
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.silence import ignoring
from gemspy._basics.states import NONE
from gemspy._fitting.flexible.follow_up import fit_follow_up
from gemspy._fitting.flexible.recording import (
    NotYetEntered,
    TimeGrid,
    last_rows,
    states_entered_once,
)
from gemspy._fitting.flexible.variables import variable_of
from gemspy._fitting.options import Move
from gemspy._histories.parts import Part, concatenate_parts
from gemspy._histories.table import HistoryTable
from gemspy._laws.steps import BEYOND_DATA_WARNING
from gemspy._model.definition import Definition
from gemspy._random.keys import person_keys, uniform
from gemspy._workers.memory import require_memory

#: The approximate memory of a synthetic cohort, for each person, stay and baseline value.
_BYTES_PER_PERSON = 150
_BYTES_PER_STAY = 600
_BYTES_PER_VALUE = 16
#: A share in a state is far from the data's if it differs by this much, and by so many errors.
_FAR = 0.05
_FAR_IN_ERRORS = 3.5
_COPIED = (
    "Each has a real person's first state, time of entry and covariates. For new people, use "
    "gp.Synthesizer."
)


def resampled_cohort(
    model: Model, real: Part, covariates: pd.DataFrame, moves: Sequence[Move], n: int, seed: int
) -> Histories:
    """Simulate n people, of whom each starts as a real one who is drawn by their design weight."""
    if model.variables:
        raise GemspyError(
            f"A synthetic cohort needs to know how {listed(model.variables)} change over time, "
            "and the fit does not say. They are variables of the model: add an event that sets "
            "them, with fitted.model.intervene(add=…), and simulate that."
        )
    bytes_each = (
        _BYTES_PER_PERSON
        + _BYTES_PER_STAY * len(real.person) // real.n
        + _BYTES_PER_VALUE * len(real.baseline)
    )
    require_memory(n * bytes_each, f"A synthetic cohort of n={n:,} people", "Ask for fewer.")
    real = real.in_order()
    keys = person_keys(seed, np.arange(n))
    cumulative_weight = np.cumsum(spread(1.0 if real.weight is None else real.weight, real.n))
    donors = np.searchsorted(
        cumulative_weight, uniform(keys, "synthetic person") * cumulative_weight[-1]
    )
    baseline = covariates.iloc[donors].reset_index(drop=True)
    # A Cox model warns of people who outlast its data, but these are censored like them.
    with ignoring(beginning=BEYOND_DATA_WARNING):
        cohort = _without_returns(model, real).simulate(
            n,
            to=float(real.exit.max()),
            seed=seed,
            baseline=baseline,
            initial_state=np.array(model.states, object)[real.initial[donors]],
            start=pick(real.start, donors),
            elapsed=pick(real.elapsed, donors),
        )
    outline = unwrap(cohort).outline
    variables = [variable_of(name, column, None) for name, column in covariates.items()]
    inputs = {one.name: one.encode(covariates[one.name]) for one in variables}
    grid = TimeGrid.of(real, model.unit)
    follow_up = fit_follow_up(real, variables, inputs, grid, len(outline.states))
    part = concatenate_parts(list(unwrap(cohort).parts)).in_order()
    if follow_up.differs:
        part = follow_up.censor(part, {name: one[donors] for name, one in inputs.items()}, keys)
    else:
        part = part.censored(_censoring_quantiles(real, uniform(keys, "synthetic follow-up")))

    synthetic = HistoryTable.of(part, outline.states, outline.events, outline.absorbing, baseline)
    observed = HistoryTable.of(real, outline.states, outline.events, outline.absorbing, covariates)
    _warn_if_far(wrap(Histories, synthetic), wrap(Histories, observed), real)
    # A fitted transition stays possible, even if no synthetic person makes it.
    routes = synthetic.outline.routes | {(*move, NONE) for move in moves}
    return wrap(Histories, replace(synthetic.amended(routes=routes, unit=model.unit), note=_COPIED))


def _censoring_quantiles(real: Part, probabilities: Array) -> Times:
    """Quantiles of the time of censoring by the reverse Kaplan–Meier estimate, or else infinity.

    Those who are absorbed at a time are not at risk of censoring then, as in R's prodlim.
    """
    is_last = last_rows(real)
    weights = spread(1.0 if real.weight is None else real.weight, real.n)[real.person[is_last]]
    times, step = np.unique(real.exit[is_last], return_inverse=True)
    censored = np.bincount(step, weights * (real.target[is_last] == NONE))
    ending = np.bincount(step, weights)
    followed_longer = np.cumsum(ending[::-1])[::-1] - ending
    hazard = np.divide(censored, censored + followed_longer, where=censored > 0, out=0 * ending)
    distribution = 1 - np.cumprod(1 - hazard)
    return np.append(times, np.inf)[np.searchsorted(distribution, probabilities)]


def _without_returns(model: Model, real: Part) -> Model:
    """A fitted model in which nobody enters a state twice if no real person did."""
    once = {model.states[code]: code for code in states_entered_once(real, len(model.states))}
    timers = [
        replace(move, when=NotYetEntered(once[move.target], move.target))
        if isinstance(move.target, str) and move.target in once
        else move
        for move in model.transitions
    ]
    return wrap(Model, Definition(replace(unwrap(model).given, timers=timers))) if once else model


def _warn_if_far(synthetic: Histories, observed: Histories, real: Part) -> None:
    """Warn of the largest gap between the two cohorts' shares in a state, if it is no chance."""
    times = np.unique(np.quantile(real.exit, np.linspace(0.1, 0.9, 9), method="lower"))
    times = times[times <= unwrap(synthetic).parts[0].exit.max(initial=0)]
    try:
        with ignoring(GemspyWarning):
            made = synthetic.transition_probabilities(times).to_frame()
            seen = observed.transition_probabilities(times).to_frame()
    except GemspyError:  # A few people may give no curves to compare.
        return
    gaps = (made["estimate"] - seen["estimate"]).abs()
    variance = made["se"] ** 2 + seen["se"] ** 2 + 1 / min(synthetic.size, observed.size) ** 1.5
    is_far = (gaps > _FAR) & (gaps > _FAR_IN_ERRORS * np.sqrt(variance))
    if is_far.any():
        row = gaps[is_far].idxmax()
        warn(
            f"The synthetic cohort is far from the data: at time {seen['time'][row]:.4g}, "
            f"{made['estimate'][row]:.0%} are in {seen['state'][row]!r}, against "
            f"{seen['estimate'][row]:.0%}. Fit a more flexible family, or use gp.Synthesizer."
        )
