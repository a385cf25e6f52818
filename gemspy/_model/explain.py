"""How each of a model's functions is run."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._core.arrays import spread
from gemspy._core.baseline import baseline_columns, baseline_frame
from gemspy._core.checks import GemspyError
from gemspy._core.functions.function import Function, Routine
from gemspy._core.functions.traces import ARRAYS, Finding, Traces
from gemspy._core.functions.values import ValueFunction
from gemspy._core.past import Past
from gemspy._core.population import Population
from gemspy._core.scope import Scope, World
from gemspy._core.streams import person_keys
from gemspy._model.trial import PEOPLE, MadeUp

if TYPE_CHECKING:
    from gemspy._model.model import Model


def explain(model: "Model", baseline: object) -> pd.DataFrame:
    """The table of `Model.explain`."""
    rows, world = {}, None
    for place, function in _functions(model):
        finding = function.finding if baseline is None else None
        if finding is None:
            world = world or _trial_world(model, baseline)
            finding = _tried(function, Scope(world, np.arange(len(world.keys)), place))
        name = f"{function!r}: the {function.role} of {place}"
        rows[name] = name, finding.route, finding.text
    return pd.DataFrame(list(rows.values()), columns=["function", "route", "reason"])


def _functions(model: "Model") -> Iterator[tuple[str, Function]]:
    found: list[tuple[str, object]] = []
    for timer in model._timers:
        laws = (one for law in timer.law._layers() for one in law._arguments.values())
        leaves = (leaf for argument in (*laws, *timer.conditions) for leaf in argument.leaves())
        found += [(timer.place, one) for one in (*(leaf.function for leaf in leaves), timer.action)]
    found += [(f"variable {name!r}", first) for name, first in model._variables.items()]
    found += [("intervene", one.enrol) for one in model._interventions]
    for name, rewards in model._rewards.items():
        values = (value for kind in rewards._given.values() for value in kind.values())
        found += [(f"the outcome {name!r}", value.function) for value in values]
    for place, given in (("initial_state", model._initial_state), ("elapsed", model._elapsed)):
        found.append((place, ValueFunction(given, "value") if callable(given) else None))
    seen = set()
    while found:
        place, one = found.pop(0)
        if isinstance(one, Routine):
            found[:0] = [(place, inner) for inner in one.functions()]
        elif isinstance(one, Function) and one not in seen:
            seen.add(one)
            yield place, one


def _trial_world(model: "Model", baseline: object) -> World:
    given = model._baseline if baseline is None else baseline
    n = PEOPLE
    if isinstance(given, Population):
        columns = given._draw(person_keys(0, np.arange(n)), 0, Traces())
    elif baseline is None:
        columns = MadeUp(baseline_columns(given, n))
    else:
        table = baseline_frame(given, None).head(10_000)
        n, columns = len(table), baseline_columns(table, None)
    world = World(
        person_keys(0, np.arange(n)),
        Past(n, 0, 0.0),
        model._states,
        baseline=columns,
        parameters=model._parameters,
        moves=model._graph.moves,
    )
    for name, first in model._variables.items():
        values = np.zeros(n) if callable(first) else np.full(n, first)
        with contextlib.suppress(GemspyError), np.errstate(all="ignore"):
            if callable(first):
                values = spread(first(Scope(world, np.arange(n), f"variable {name!r}"), 0.0), n)
        world.variables[name] = values
    return world


def _tried(function: Function, scope: Scope) -> Finding:
    """What a call shows of a function that no run has reached."""
    made_up, remark = isinstance(scope.world.baseline, MadeUp) and "bl" in function.needs, ""
    try:
        with np.errstate(all="ignore"):
            function(scope, np.geomspace(0.01, 100, len(scope)))
    except GemspyError as error:
        remark = f" The trial did not get through: {error}"
    found = scope.world.traces.findings.get(function.token, Finding("", ARRAYS, ""))
    trial = f"This comes from a trial{' on made-up people' * made_up}, not from a run."
    return Finding("", found.route, f"{found.reason} {trial}{remark}".strip(), found.cautions)
