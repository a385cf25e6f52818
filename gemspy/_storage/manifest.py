"""Describing histories in a manifest, and restoring from it what the tables do not hold.

`schema.py` lists the manifest's keys.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import cast

import pandas as pd

from gemspy._basics.checks import plain
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import State
from gemspy._basics.version import versions
from gemspy._codebooks.codebook import codebook_of, rules_in_text
from gemspy._engine.table import PlannedTable
from gemspy._functions.arguments import Given
from gemspy._histories.outline import Outline
from gemspy._histories.table import HistoryTable
from gemspy._model.counting import CycleTiming
from gemspy._model.definition import Definition
from gemspy._model.describe import notes, timer_table
from gemspy._model.rewards import Band, Rewards
from gemspy._storage import columns
from gemspy._storage.folder import FORMAT
from gemspy._storage.schema import ColumnEntry, Manifest, ModelEntry, ReadingEntry, RewardsEntry

#: The options of `Rewards` that release 0.1.0 would silently ignore. Rewards that use any of them
#: are saved under a key that it does not read.
_EXTENDED_OPTIONS = frozenset({"weights", "on_entry", "before"})
#: A cycle's length is recognised as a fraction up to this denominator, which admits a day of a
#: year of 365.25 days: 4/1461.
_LARGEST_CYCLE_DENOMINATOR = 1500


def manifest_of(histories: HistoryTable) -> Manifest:
    """The manifest of some histories, without the entries of their parts."""
    outline = histories.outline
    is_absorbing = zip(outline.states, outline.absorbing, strict=True)
    charged_events = {
        outcome: [str(event) for event in unwrap(rewards).given["on_event"]]
        for outcome, rewards in outline.charges.items()
    }
    manifest: Manifest = {
        "format": FORMAT,
        "format_version": 1 if histories.periods is None else 2,
        "complete": False,
        "simulated": isinstance(histories, PlannedTable),
        "size": histories.size,
        "states": list(outline.states),
        "absorbing": [state for state, absorbing in is_absorbing if absorbing],
        "events": list(outline.events),
        "horizon": columns.number_to_json(outline.follow_up),
        "seed": histories.seed,
        "versions": versions(),
        "unrecorded": sorted(outline.unrecorded),
        "charges": charged_events,
        "baseline": [],
        "variables": [],
        "chain": None if outline.chain is None else [float(value) for value in outline.chain],
        "forced": list(outline.forced),
    }
    if outline.unit is not None:
        manifest["unit"] = outline.unit
    if isinstance(histories, PlannedTable):
        _add_simulated_entries(manifest, histories)
    else:
        _add_observed_entries(manifest, histories)
    return manifest


def _add_observed_entries(manifest: Manifest, histories: HistoryTable) -> None:
    """Add to a manifest the covariates of observed histories, and how their source was read."""
    manifest["baseline"] = columns.describe_columns(histories.baseline)
    manifest["cycles"] = histories.outline.cycles
    if histories.reading is not None:
        manifest["reading"] = _reading_entry(histories.reading, histories.layout)
    if histories.rules is not None:
        manifest["codebook"] = repr(codebook_of(histories.rules))
    if histories.excluded is not None and len(histories.excluded):
        manifest["excluded"] = json.loads(histories.excluded.to_json(orient="split"))["data"]
    if histories.periods is not None:
        manifest["variables_over_time"] = columns.describe_columns(histories.periods.values)


def _add_simulated_entries(manifest: Manifest, cohort: PlannedTable) -> None:
    """Add to a manifest the covariates, variables, parameters and model of a simulated cohort."""
    plan = cohort.plan
    model = plan.model
    outline = cohort.outline
    rewards = _rewards_entries(model.rewards)
    if any(_EXTENDED_OPTIONS.intersection(entry) for entry in rewards.values()):
        manifest["extended_rewards"] = rewards
        rewards = {}
    # Of a drawn population the covariates hold one person, who does not show everybody's types.
    typed = plan.population is None
    manifest["baseline"] = columns.describe_columns(cohort.covariates, typed=typed)
    manifest["variables"] = [
        ColumnEntry(name=name, column="person_" if name == "person" else name)
        for name in model.variables
    ]
    manifest["draws"] = outline.draws
    if outline.weighted:
        manifest["weighted"] = True
    manifest["span"] = columns.number_to_json(plan.span)
    manifest["parameters"] = {
        name: columns.to_json(value) for name, value in outline.parameters.items()
    }
    manifest["uncertain"] = [name for source in model.uncertainty for name in source.names]
    manifest["rewards"] = rewards
    manifest["model"] = _model_entry(model, outline)


def _model_entry(model: Definition, outline: Outline) -> ModelEntry:
    """A model in words, with what estimators need to know of it. No code is saved."""
    timers = {}
    if model.timers:
        for name, row in timer_table(model).to_dict("index").items():
            timers[str(name)] = {str(header): text for header, text in row.items()}
    return {
        "timers": timers,
        "notes": notes(model),
        "routes": sorted(list(route) for route in outline.routes),
        "eventful": sorted(outline.hidden_timers),
        "enrolling": sorted(outline.enrolling),
        "switched": list(outline.switched),
        "cycles": bool(outline.cycles),
    }


def _reading_entry(reading: pd.DataFrame, layout: str) -> ReadingEntry:
    """The table `Histories.reading`, of the role of each source column, as JSON can hold it."""
    headers = reading.index.tolist()
    return {
        "layout": layout,
        "index": None if reading.index.name is None else str(reading.index.name),
        "headers": [header if isinstance(header, int) else str(header) for header in headers],
        "columns": {
            str(name): [None if pd.isna(cell) else str(cell) for cell in column]
            for name, column in reading.items()
        },
    }


def restore_reading(histories: HistoryTable, manifest: Manifest) -> HistoryTable:
    """The histories with the record of how their source was read, if the manifest has one."""
    entry = manifest.get("reading")
    if entry is None:
        return histories
    reading = pd.DataFrame(entry["columns"], pd.Index(entry["headers"], name=entry["index"]))
    histories = replace(histories, reading=reading, layout=entry["layout"])
    if "codebook" not in manifest:
        return histories
    return replace(
        histories,
        rules=rules_in_text(manifest["codebook"], "The saved codebook"),
        excluded=pd.DataFrame(manifest.get("excluded", []), columns=["person", "row", "reason"]),
    )


def restore_outline(outline: Outline, manifest: Manifest) -> Outline:
    """An outline with the horizon and the facts of the model or study that a manifest holds."""
    # The amounts are not saved. Zeros mark the outcomes that have charges, so that those ask for
    # the model and are not silently too low.
    charges = {
        outcome: Rewards(on_event=dict.fromkeys(events, 0))
        for outcome, events in manifest["charges"].items()
    }
    outline = replace(
        outline,
        follow_up=float(manifest["horizon"]),
        unrecorded=frozenset(manifest["unrecorded"]),
        charges=charges,
        chain=_restore_chain(manifest),
        forced=tuple(manifest.get("forced", ())),
        unit=manifest.get("unit"),
    )
    if not manifest["simulated"]:
        return replace(outline, cycles=manifest.get("cycles", False))
    model = manifest["model"]
    parameters = {name: columns.from_json(value) for name, value in manifest["parameters"].items()}
    return replace(
        outline,
        routes=frozenset((source, target, timer) for source, target, timer in model["routes"]),
        hidden_timers=frozenset(model["eventful"]),
        enrolling=frozenset(model["enrolling"]),
        switched=tuple(model["switched"]),
        cycles=model["cycles"],
        weighted=manifest.get("weighted", False),
        parameters=parameters,
        variables=tuple(str(entry["name"]) for entry in manifest["variables"]),
    )


def _restore_chain(manifest: Manifest) -> CycleTiming | None:
    """The cycle length and ``moves_at`` of a discrete-time model, or None for any other."""
    if "chain" in manifest:
        return CycleTiming(*manifest["chain"]) if manifest["chain"] else None
    if manifest["simulated"] and manifest["model"]["cycles"]:
        return _parse_chain(manifest["model"]["timers"]["cycle"]["timing"])
    return None


def _parse_chain(timing: str) -> CycleTiming:
    """The cycle length and ``moves_at`` from the printed timing, which is all that 0.1.0 saved.

    That has the length and perhaps the time of the first move, each to six digits.
    """
    numbers = [float(number) for number in re.findall(r"=([\d.e+-]+)", timing)]
    cycle, *first_move = numbers
    moves_at = round(first_move[0] / cycle, 4) if first_move else 1.0
    fraction = float(Fraction(cycle).limit_denominator(_LARGEST_CYCLE_DENOMINATOR))
    if f"{fraction:.6g}" == f"{cycle:.6g}":
        cycle = fraction
    return CycleTiming(cycle, moves_at)


def _rewards_entries(rewards: Mapping[str, Rewards]) -> dict[str, RewardsEntry]:
    """The entry of each outcome; none at all if any amount is a function, as no code is saved."""
    entries = {}
    for outcome, outcome_rewards in rewards.items():
        definition = unwrap(outcome_rewards)
        entry: dict[str, object] = {"cycle": definition.cycle and float(definition.cycle)}
        for option, amounts in definition.given.items():
            if any(amount.function for amount in amounts.values()):
                return {}
            entry[option] = [
                (_key_to_json(key), amount.name or amount.constant)
                for key, amount in amounts.items()
            ]
        entry["weights"] = definition.weights
        for option in _EXTENDED_OPTIONS:
            if not entry.get(option):
                entry.pop(option, None)
        entries[outcome] = cast("RewardsEntry", entry)
    return entries


def _key_to_json(key: object) -> object:
    """What a reward is paid for, as JSON can hold it: a state, an event, a move or a `Band`."""
    if isinstance(key, Band):
        return [plain(key.state), key.near, columns.number_to_json(key.far)]
    if isinstance(key, tuple):
        return [plain(state) for state in key]
    return plain(key)


def restore_rewards(manifest: Manifest) -> dict[str, Rewards]:
    """The rewards that a manifest holds, by the name of their outcome."""
    rewards = {}
    for outcome, entry in manifest.get("extended_rewards", manifest["rewards"]).items():
        before: dict[State, list[tuple[float, Given]]] = {}
        for (state, _, far), amount in entry.get("before", ()):
            before.setdefault(state, []).append((float(far), amount))
        rewards[outcome] = Rewards(
            per_time=dict(entry["per_time"]),
            on_transition={
                (source, target): amount for (source, target), amount in entry["on_transition"]
            },
            on_event=dict(entry["on_event"]),
            cycle=entry["cycle"],
            weights=entry.get("weights"),
            on_entry=dict(entry.get("on_entry", ())),
            before=before,
        )
    return rewards
