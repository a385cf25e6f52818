"""The report of `Model.explain`: whether each function runs on arrays or person by person."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._expressions.routes import ARRAYS, GRID, FunctionReport
from gemspy._expressions.traces import Traces
from gemspy._functions.function import Function, Routine
from gemspy._functions.values import ValueFunction
from gemspy._model.definition import Definition
from gemspy._model.population import GivenBaseline, Population
from gemspy._people.baseline import baseline_columns, baseline_frame
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.made_up import N_MADE_UP_PEOPLE, MadeUpColumns
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import person_keys

#: A trial uses at most this many rows of a baseline table.
_MOST_TRIAL_PEOPLE = 10_000


def explain(model: Definition, baseline: GivenBaseline | None) -> pd.DataFrame:
    """A table with the route by which each of a model's functions is run, and the reason.

    What an earlier run found is reported as it is. A function that no run has reached is called on
    trial, and so is every function if a baseline is given.
    """
    rows = {}
    block = None
    for place, function in _user_functions(model):
        report = function.report if baseline is None else None
        if report is None:
            if block is None:
                block = _trial_block(model, baseline)
            everybody = Subset(block, np.arange(len(block.keys)), place)
            report = _trial_report(function, everybody)
        name = f"{function!r}: the {function.role} of {place}"
        rows[name] = (name, report.route, report.text, report.seconds)
    return pd.DataFrame(
        list(rows.values()), columns=["function", "route", "reason", "tracing_seconds"]
    )


def _user_functions(model: Definition) -> Iterator[tuple[str, Function[object]]]:
    """Each function that the user wrote, once, with the first place at which the model uses it."""
    seen = set()
    for place, candidate in _possible_functions(model):
        for function in _user_functions_within(candidate):
            if function not in seen:
                seen.add(function)
                yield place, function


def _user_functions_within(candidate: object) -> Iterator[Function[object]]:
    """A user's function itself, or the users' functions that one of our routines calls."""
    if isinstance(candidate, Routine):
        for inner in candidate.functions():
            yield from _user_functions_within(inner)
    elif isinstance(candidate, Function):
        yield candidate


def _possible_functions(model: Definition) -> Iterator[tuple[str, object]]:
    """Every place in a model at which a function may stand, with whatever stands there."""
    for timer in model.timers:
        for argument in (*timer.law_arguments(), *timer.conditions):
            for leaf in argument.leaves():
                yield timer.place, leaf.function
        yield timer.place, timer.action
    for name, first_value in model.variables.items():
        yield f"variable {name!r}", first_value
    for intervention in model.interventions:
        yield "intervene", intervention.enrol
    for name, rewards in model.rewards.items():
        for argument in unwrap(rewards).arguments():
            yield f"the outcome {name!r}", argument.function
    if callable(model.initial_state):
        yield "initial_state", ValueFunction(model.initial_state, "value")
    if callable(model.elapsed):
        yield "elapsed", ValueFunction(model.elapsed, "value")


def _trial_block(model: Definition, baseline: GivenBaseline | None) -> Block:
    """People in the first state at time 0, on whom to try functions.

    Their covariates come from `baseline`. Without one they are the model's own, or made up.
    """
    given = model.baseline if baseline is None else baseline
    n = N_MADE_UP_PEOPLE
    columns: Mapping[Label, Array]
    if isinstance(given, Population):
        columns = unwrap(given).draw(person_keys(0, np.arange(n)), first=0, traces=Traces())
    elif baseline is None:
        columns = MadeUpColumns(baseline_columns(given, n))
    else:
        table = baseline_frame(given, None).head(_MOST_TRIAL_PEOPLE)
        n = len(table)
        columns = baseline_columns(table, None)
    block = Block(
        keys=person_keys(0, np.arange(n)),
        past=Past(n=n, initial=0, entered=0.0),
        setting=Setting(states=model.states, parameters=model.parameters, moves=model.graph.moves),
        baseline=Baseline(columns),
    )
    for name, first_value in model.variables.items():
        block.variables[name] = _trial_values(block, name, first_value)
    return block


def _trial_values(block: Block, name: str, first_value: ValueFunction | float | str) -> Array:
    """A variable's first values in a trial block; zeros if its function fails on these people."""
    n = len(block.keys)
    if not callable(first_value):
        return np.full(n, first_value)
    everybody = Subset(block, np.arange(n), f"variable {name!r}")
    try:
        with np.errstate(all="ignore"):
            return spread(first_value(everybody, 0.0), n)
    except GemspyError:
        return np.zeros(n)


def _trial_report(function: Function[object], subset: Subset) -> FunctionReport:
    """Call a function on trial people, over a wide range of times, and report how it was run."""
    if function.verdict is not None and function.verdict.route == GRID and function.report:
        return function.report
    made_up = isinstance(subset.block.baseline.columns, MadeUpColumns) and "bl" in function.needs
    trial = "a trial on made-up people" if made_up else "a trial"
    caveat = f"This comes from {trial}, not from a run."
    try:
        with np.errstate(all="ignore"):
            function(subset, np.geomspace(0.01, 100, len(subset)))
    except GemspyError as error:
        caveat += f" The trial did not get through: {error}"
    reports = subset.block.traces.reports
    found = reports.get(function.token, FunctionReport("", ARRAYS, ""))
    reason = f"{found.reason} {caveat}".strip()
    return replace(found, reason=reason, seconds=reports.seconds[function.token])
