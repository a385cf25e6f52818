"""The result of `fit`, a model and its tables, from the estimates of the transitions."""

import inspect
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import warn
from gemspy._basics.fronts import wrap
from gemspy._fitting.covariance import CorrelatedEstimates, TransitionEstimate
from gemspy._fitting.design import RegressionDesign
from gemspy._fitting.draws import model_parameters, uncertainty_of
from gemspy._fitting.options import Move
from gemspy._fitting.result import Fit, wald_table
from gemspy._fitting.stays import FittedStays
from gemspy._fitting.strata import InStratum
from gemspy._functions.views import BaselineView
from gemspy._laws.lifetable import LifeTable
from gemspy._laws.regression import ProductOfRatios
from gemspy._model.definition import Definition
from gemspy._model.specification import Specification
from gemspy._model.timers import Transition

#: ``exp`` overflows at about 709, so a parameter with a larger log than this cannot be used.
_LARGEST_LOG_ESTIMATE = 690


def baseline_value(column: str) -> Callable[[BaselineView], object]:
    """The function that gives a variable its first value from a baseline column."""
    return lambda bl: bl[column]


def column_read_by(function: object) -> str | None:
    """The column of a function that `baseline_value` made; None for any other function."""
    if not inspect.isfunction(function) or function.__code__ is not baseline_value("").__code__:
        return None
    return str(inspect.getclosurevars(function).nonlocals["column"])


def variables_of(
    designs: Iterable[RegressionDesign | None],
) -> dict[str, Callable[[BaselineView], object]]:
    """The time-varying covariates, as variables of a model that start at their baseline values."""
    names = [name for design in designs if design for name in design.time_varying]
    return {name: baseline_value(name) for name in names}


def first_state_of(states: tuple[str, ...], initial: Array, weight: Array | None) -> str:
    """The state in which most people were first seen, where a fitted model starts everybody.

    There is a warning if that is not the first state, although some people began there.
    """
    shares = np.bincount(initial, weight, len(states)).astype(float)
    shares /= shares.sum()
    commonest = int(shares.argmax())
    if commonest > 0 and shares[0] > 0:
        warn(
            f"The fitted model starts everybody in {states[commonest]!r}, as {shares.max():.0%} of "
            f"these people were first seen there. To start elsewhere, pass "
            f"initial_state={states[0]!r}, or gp.Shares, when you simulate or solve it."
        )
    return states[commonest]


def term_labels(terms: Iterable[str], parameters: Collection[str]) -> list[str]:
    """The terms as tables show them. One that has the name of a law's parameter is marked."""
    return [f"{term} (covariate)" if term in parameters else term for term in terms]


def assemble_fit(
    groups: list[CorrelatedEstimates], stays: FittedStays, states: tuple[str, ...], interval: str
) -> Fit:
    """Build the fitted model and its tables. ``interval`` says what kind of errors they have."""
    by_move = _estimates_by_move(groups)
    estimates, tables, summaries = [], {}, []
    terms: list[tuple[str, str]] = []
    n_parameters = 0.0
    for data in stays.transitions:
        estimate, covariance = by_move[data.move]
        _refuse_overflow(estimate)
        estimates.append(estimate)
        fitted = estimate.fitted
        labels = term_labels(data.terms, fitted.scales)
        terms += [(data.name, label) for label in labels]
        scales = dict(fitted.scales) | dict.fromkeys(labels, "identity")
        shown = slice(len(scales))  # The factors on a Cox baseline are left out.
        aic = 2 * (estimate.n_parameters - estimate.log_likelihood)
        n_parameters += estimate.n_parameters
        table = wald_table(scales, fitted.values[shown], covariance[shown, shown], interval)
        tables[data.name] = table.assign(aic=aic)
        summaries.append(
            {
                "family": data.family,
                "clock": data.clock,
                "events": int(data.is_event.sum()),
                "person_time": float(np.sum(data.spells.until - data.spells.since)),
                "log_likelihood": estimate.log_likelihood,
                "aic": aic,
                "ratios": estimate.ratios,
            }
        )
    transitions = pd.DataFrame(summaries, pd.Index(list(tables), name="transition"))
    return Fit(
        model=_fitted_model(estimates, groups, stays, states),
        data=stays,
        transitions=transitions,
        tables=tables,
        terms=terms,
        log_likelihood=transitions["log_likelihood"].sum(),
        count=n_parameters,
        designs={data.name: data.design for data in stays.transitions if data.design},
    )


def _estimates_by_move(
    groups: list[CorrelatedEstimates],
) -> dict[Move, tuple[TransitionEstimate, Array]]:
    """Each transition's estimates, with its diagonal block of its group's covariance."""
    by_move = {}
    for group in groups:
        start = 0
        for estimate in group.transitions:
            stop = start + len(estimate.fitted.values)
            by_move[estimate.data.move] = (estimate, group.covariance[start:stop, start:stop])
            start = stop
    return by_move


def _refuse_overflow(estimate: TransitionEstimate) -> None:
    """Refuse a law with a parameter that is too large or too small for a float."""
    scales = estimate.fitted.scales
    is_log = [scale == "log" for scale in scales.values()]
    logs = estimate.fitted.values[: len(scales)][is_log]
    if np.abs(logs).max(initial=0) > _LARGEST_LOG_ESTIMATE:
        estimate.data.refuse("overflows at time 0", "Count time from nearer to the data.")


def _fitted_model(
    estimates: list[TransitionEstimate],
    groups: list[CorrelatedEstimates],
    stays: FittedStays,
    states: tuple[str, ...],
) -> Model:
    """The model: the fitted transitions in order, and then those of any background hazards."""
    parameters: dict[str, Value] = {}
    transitions, backgrounds = [], []
    for estimate in estimates:
        data, fitted = estimate.data, estimate.fitted
        source, target = (states[code] for code in data.move)
        parameters |= {name: one.value for name, one in model_parameters(estimate).items()}
        parameters |= {name + data.suffix: 0.0 for name in fitted.zero_rates}
        transitions += _timers(estimate, source, target)
        if data.background is not None:
            life_table = wrap(LifeTable, data.background.law)
            name = f"{data.name} (background)"
            backgrounds.append(Transition(source, target, life_table, clock="age", name=name))
    specification = Specification(
        states=states,
        timers=transitions + backgrounds,
        parameters=parameters,
        uncertainty=[uncertainty_of(group) for group in groups],
        variables=variables_of(estimate.data.design for estimate in estimates),
        initial_state=first_state_of(states, stays.part.initial, stays.part.weight),
        unit=stays.unit,
        growing=stays.growing,
    )
    return wrap(Model, Definition(specification))


def _timers(estimate: TransitionEstimate, source: str, target: str) -> list[Transition]:
    """A fitted transition, or for each of its strata one that acts on the people in it."""
    data, fitted = estimate.data, estimate.fitted
    strata = data.strata
    if strata is None:
        ratio = fitted.hazard_ratio
        return [Transition(source, target, fitted.law, hazard_ratio=ratio, clock=data.clock)]
    assert fitted.hazard_ratio is not None
    return [
        Transition(
            source,
            target,
            law,
            hazard_ratio=ProductOfRatios([fitted.hazard_ratio, InStratum(strata, code)]),
            clock=data.clock,
            name=f"{data.name} ({strata.column} = {strata.levels[code]})",
        )
        for code, law in fitted.laws_by_stratum.items()
    ]
