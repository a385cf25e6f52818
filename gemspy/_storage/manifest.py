"""What a folder says about its histories."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from gemspy._basics.fronts import unwrap
from gemspy._basics.version import versions
from gemspy._engine.table import PlannedTable
from gemspy._histories.outline import Outline
from gemspy._histories.table import HistoryTable
from gemspy._model.describe import notes, timer_table
from gemspy._model.rewards import Rewards
from gemspy._storage import columns
from gemspy._storage.folder import FORMAT
from gemspy._storage.schema import Manifest, ReadingEntry, RewardsEntry


def manifest_of(histories: HistoryTable) -> Manifest:
    """The manifest, without its parts."""
    outline = histories.outline
    manifest: Manifest = {
        "format": FORMAT,
        "format_version": 1 if histories.periods is None else 2,
        "complete": False,
        "simulated": isinstance(histories, PlannedTable),
        "size": histories.size,
        "states": list(outline.states),
        "absorbing": [
            s for s, final in zip(outline.states, outline.absorbing, strict=True) if final
        ],
        "events": list(outline.events),
        "horizon": columns.number_to_json(outline.follow_up),
        "seed": histories.seed,
        "versions": versions(),
        "unrecorded": sorted(outline.unrecorded),
        "charges": {
            name: [*map(str, unwrap(r).given["on_event"])] for name, r in outline.charges.items()
        },
        "baseline": [],
        "variables": [],
    }
    if not isinstance(histories, PlannedTable):
        manifest |= {"baseline": columns.describe(histories.baseline), "cycles": outline.cycles}
        if histories.reading is not None:
            manifest["reading"] = _reading_entry(histories.reading, histories.layout)
        if histories.periods is not None:
            manifest["variables_over_time"] = columns.describe(histories.periods.values)
        return manifest
    model, given = histories.plan.model, histories.covariates
    rows = timer_table(model).to_dict("index") if model.timers else {}
    timers = {str(name): {str(k): v for k, v in row.items()} for name, row in rows.items()}
    uncertain = [name for source in model.uncertainty for name in source.names]
    return manifest | {
        # One drawn person does not show the types of all.
        "baseline": columns.describe(given, typed=histories.plan.population is None),
        "variables": [{"name": n, "column": n + "_" * (n == "person")} for n in model.variables],
        "draws": outline.draws,
        "span": columns.number_to_json(histories.plan.span),
        "parameters": {name: columns.to_json(value) for name, value in outline.parameters.items()},
        "uncertain": uncertain,
        "rewards": _plain_rewards(model.rewards),
        "model": {
            "timers": timers,
            "notes": notes(model),
            "routes": sorted(map(list, outline.routes)),
            "eventful": sorted(outline.eventful),
            "enrolling": sorted(outline.enrolling),
            "switched": list(outline.switched),
            "cycles": bool(outline.cycles),
        },
    }


def _reading_entry(reading: pd.DataFrame, layout: str) -> ReadingEntry:
    return {
        "layout": layout,
        "index": None if reading.index.name is None else str(reading.index.name),
        "headers": [one if isinstance(one, int) else str(one) for one in reading.index.tolist()],
        "columns": {
            str(name): [None if pd.isna(cell) else str(cell) for cell in column]
            for name, column in reading.items()
        },
    }


def with_reading(histories: HistoryTable, manifest: Manifest) -> HistoryTable:
    """Histories that know how their source was read, if that was saved."""
    if (entry := manifest.get("reading")) is None:
        return histories
    reading = pd.DataFrame(entry["columns"], pd.Index(entry["headers"], name=entry["index"]))
    return replace(histories, reading=reading, layout=entry["layout"])


def completed(outline: Outline, manifest: Manifest) -> Outline:
    """An outline with the horizon, and with what came from the model or from the study."""
    # The amounts do not matter: such an outcome asks for the model, and is not left short.
    charges = {k: Rewards(on_event=dict.fromkeys(v, 0)) for k, v in manifest["charges"].items()}
    to, unrecorded = float(manifest["horizon"]), frozenset(manifest["unrecorded"])
    outline = replace(outline, follow_up=to, unrecorded=unrecorded, charges=charges)
    if not manifest["simulated"]:
        return replace(outline, cycles=manifest.get("cycles", False))
    model = manifest["model"]
    return replace(
        outline,
        routes=frozenset((source, target, timer) for source, target, timer in model["routes"]),
        eventful=frozenset(model["eventful"]),
        enrolling=frozenset(model["enrolling"]),
        switched=tuple(model["switched"]),
        cycles=model["cycles"],
        parameters={k: columns.from_json(v) for k, v in manifest["parameters"].items()},
        variables=tuple(str(entry["name"]) for entry in manifest["variables"]),
    )


def _plain_rewards(rewards: Mapping[str, Rewards]) -> dict[str, RewardsEntry]:
    """The model's outcomes, if they are all made of numbers and names. No code is saved."""
    saved = {}
    for name, one in rewards.items():
        given = unwrap(one).given
        if any(value.function for values in given.values() for value in values.values()):
            return {}
        pairs = {
            kind: [(np.array(k, object).tolist(), v.name or v.constant) for k, v in values.items()]
            for kind, values in given.items()
        }
        saved[name] = cast("RewardsEntry", {"cycle": unwrap(one).cycle, **pairs})
    return saved


def rewards_in(manifest: Manifest) -> dict[str, Rewards]:
    """The outcomes that were saved."""
    rewards = {}
    for name, one in manifest["rewards"].items():
        moves = {(source, target): value for (source, target), value in one["on_transition"]}
        rewards[name] = Rewards(
            dict(one["per_time"]), moves, dict(one["on_event"]), cycle=one["cycle"]
        )
    return rewards
