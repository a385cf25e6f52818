"""From the estimates of the transitions to a model and its tables."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.arrays import Value
from gemspy._basics.fronts import wrap
from gemspy._fitting.draws import parameters_of, uncertainty_of
from gemspy._fitting.formula import Design
from gemspy._fitting.joint import Estimated
from gemspy._fitting.result import Fit, estimates_of
from gemspy._fitting.stays import FittedStays
from gemspy._functions.views import BaselineView
from gemspy._laws.lifetable import LifeTable
from gemspy._model.timers import Transition


def variables_of(designs: Iterable[Design | None]) -> dict[str, Callable[[BaselineView], object]]:
    """The covariates that change, as variables whose first values are in the baseline."""

    def first(name: str) -> Callable[[BaselineView], object]:
        return lambda bl: bl[name]

    return {name: first(name) for design in designs if design for name in design.changing}


def assembled(
    groups: list[Estimated], data: FittedStays, states: tuple[str, ...], interval: str
) -> Fit:
    """The result of a fit."""
    parameters: dict[str, Value] = {}
    moves, backgrounds, facts, tables, terms, total = [], [], {}, {}, [], 0.0
    place = {part.sample.move: (group, k) for group in groups for k, part in enumerate(group.parts)}
    for sample in data.samples:
        group, k = place[sample.move]
        fitted, ends = group.fitted[k], (states[sample.move[0]], states[sample.move[1]])
        scales = dict(fitted.scales)
        logged = fitted.values[: len(scales)][[scale == "log" for scale in scales.values()]]
        if np.abs(logged).max(initial=0) > 690:
            sample.refuse("overflows at time 0", "Count time from nearer to the data.")
        parameters |= {name: value for name, (_, value) in parameters_of(sample, fitted).items()}
        parameters |= {name + sample.suffix: 0.0 for name in fitted.zeros}
        moves.append(
            Transition(*ends, fitted.law, hazard_ratio=fitted.hazard_ratio, clock=sample.clock)
        )
        if sample.background is not None:
            table = wrap(LifeTable, sample.background.law)
            name = f"{sample.name} (background)"
            backgrounds.append(Transition(*ends, table, clock="age", name=name))
        shown = [f"{term} (covariate)" if term in scales else term for term in sample.terms]
        terms += [(sample.name, term) for term in shown]
        scales |= dict.fromkeys(shown, "identity")
        first = sum(len(one.values) for one in group.fitted[:k])
        own = slice(first, first + len(scales))
        aic, total = 2 * (group.counts[k] - group.log_likelihoods[k]), total + group.counts[k]
        tables[sample.name] = estimates_of(
            scales, fitted.values[: len(scales)], group.covariance[own, own], interval
        ).assign(aic=aic)
        facts[sample.name] = {
            "family": sample.family,
            "clock": sample.clock,
            "events": int(sample.ended.sum()),
            "person_time": float(np.sum(sample.spells.until - sample.spells.since)),
            "log_likelihood": group.log_likelihoods[k],
            "aic": aic,
            "ratios": group.parts[k].ratios,
        }
    model = Model(
        *(states, moves + backgrounds, parameters, [uncertainty_of(group) for group in groups]),
        variables=variables_of(sample.design for sample in data.samples),
        initial_state=int(np.bincount(data.part.initial).argmax()) + 1,
        unit=data.unit,
    )
    transitions = pd.DataFrame(list(facts.values()), pd.Index(list(facts), name="transition"))
    return Fit(model, data, transitions, tables, terms, transitions["log_likelihood"].sum(), total)
