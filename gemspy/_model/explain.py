"""How each of a model's functions is run."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, spread
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._expressions.traces import ARRAYS, Finding, Traces
from gemspy._functions.function import Function, Routine
from gemspy._functions.values import ValueFunction
from gemspy._model.definition import Definition
from gemspy._model.population import GivenBaseline, Population
from gemspy._people.baseline import baseline_columns, baseline_frame
from gemspy._people.block import Baseline, Block, Setting
from gemspy._people.made_up import PEOPLE, MadeUp
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import person_keys


def explain(model: Definition, baseline: GivenBaseline | None) -> pd.DataFrame:
    """The table of `Model.explain`."""
    rows, block = {}, None
    for place, function in _functions(model):
        finding = function.finding if baseline is None else None
        if finding is None:
            block = block or _trial_block(model, baseline)
            finding = _tried(function, Subset(block, np.arange(len(block.keys)), place))
        name = f"{function!r}: the {function.role} of {place}"
        rows[name] = name, finding.route, finding.text
    return pd.DataFrame(list(rows.values()), columns=["function", "route", "reason"])


def _functions(model: Definition) -> Iterator[tuple[str, Function[object]]]:
    found: list[tuple[str, object]] = []
    for timer in model.timers:
        laws = (one for law in timer.law.layers() for one in law.arguments.values())
        leaves = (leaf for argument in (*laws, *timer.conditions) for leaf in argument.leaves())
        found += [(timer.place, one) for one in (*(leaf.function for leaf in leaves), timer.action)]
    found += [(f"variable {name!r}", first) for name, first in model.variables.items()]
    found += [("intervene", one.enrol) for one in model.interventions]
    for name, rewards in model.rewards.items():
        values = (value for kind in unwrap(rewards).given.values() for value in kind.values())
        found += [(f"the outcome {name!r}", value.function) for value in values]
    for place, given in (("initial_state", model.initial_state), ("elapsed", model.elapsed)):
        found.append((place, ValueFunction(given, "value") if callable(given) else None))
    seen = set()
    while found:
        place, one = found.pop(0)
        if isinstance(one, Routine):
            found[:0] = [(place, inner) for inner in one.functions()]
        elif isinstance(one, Function) and one not in seen:
            seen.add(one)
            yield place, one


def _trial_block(model: Definition, baseline: GivenBaseline | None) -> Block:
    given = model.baseline if baseline is None else baseline
    n = PEOPLE
    columns: Mapping[Label, Array]
    if isinstance(given, Population):
        columns = unwrap(given).draw(person_keys(0, np.arange(n)), 0, Traces())
    elif baseline is None:
        columns = MadeUp(baseline_columns(given, n))
    else:
        table = baseline_frame(given, None).head(10_000)
        n, columns = len(table), baseline_columns(table, None)
    block = Block(
        person_keys(0, np.arange(n)),
        Past(n, 0, 0.0),
        Setting(model.states, model.parameters, moves=model.graph.moves),
        baseline=Baseline(columns),
    )
    for name, first in model.variables.items():
        values = np.zeros(n) if callable(first) else np.full(n, first)
        with contextlib.suppress(GemspyError), np.errstate(all="ignore"):
            if callable(first):
                values = spread(first(Subset(block, np.arange(n), f"variable {name!r}"), 0.0), n)
        block.variables[name] = values
    return block


def _tried(function: Function[object], subset: Subset) -> Finding:
    """What a call shows of a function that no run has reached."""
    made_up = isinstance(subset.block.baseline.columns, MadeUp) and "bl" in function.needs
    remark = ""
    try:
        with np.errstate(all="ignore"):
            function(subset, np.geomspace(0.01, 100, len(subset)))
    except GemspyError as error:
        remark = f" The trial did not get through: {error}"
    found = subset.block.traces.findings.get(function.token, Finding("", ARRAYS, ""))
    trial = f"This comes from a trial{' on made-up people' * made_up}, not from a run."
    return Finding("", found.route, f"{found.reason} {trial}{remark}".strip(), found.cautions)
