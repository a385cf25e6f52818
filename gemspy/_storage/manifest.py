"""What a folder says about its histories."""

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
from gemspy._engine.table import PlannedTable
from gemspy._functions.arguments import Given
from gemspy._histories.outline import Outline
from gemspy._histories.table import HistoryTable
from gemspy._model.counting import Chain
from gemspy._model.describe import notes, timer_table
from gemspy._model.rewards import Band, Rewards
from gemspy._storage import columns
from gemspy._storage.folder import FORMAT
from gemspy._storage.schema import Manifest, ReadingEntry, RewardsEntry

_EXTENDED = frozenset({"weights", "on_entry", "before"})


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
        "chain": None if outline.chain is None else [*map(float, outline.chain)],
        "forced": list(outline.forced),
    }
    if outline.unit is not None:
        manifest["unit"] = outline.unit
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
    rewards = _plain_rewards(model.rewards)
    if any(_EXTENDED.intersection(entry) for entry in rewards.values()):
        manifest["extended_rewards"], rewards = rewards, {}
    return manifest | {
        # One drawn person does not show the types of all.
        "baseline": columns.describe(given, typed=histories.plan.population is None),
        "variables": [{"name": n, "column": n + "_" * (n == "person")} for n in model.variables],
        "draws": outline.draws,
        "span": columns.number_to_json(histories.plan.span),
        "parameters": {name: columns.to_json(value) for name, value in outline.parameters.items()},
        "uncertain": uncertain,
        "rewards": rewards,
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
    outline = replace(outline, chain=_chain_in(manifest), forced=tuple(manifest.get("forced", ())))
    outline = replace(outline, unit=manifest.get("unit"))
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


def _chain_in(manifest: Manifest) -> Chain | None:
    if "chain" in manifest:
        return Chain(*manifest["chain"]) if manifest["chain"] else None
    if not (manifest["simulated"] and manifest["model"]["cycles"]):
        return None
    # Release 0.1.0 gave it only in words, to six digits.
    timing = manifest["model"]["timers"]["cycle"]["timing"]
    cycle, *first = (float(number) for number in re.findall(r"=([\d.e+-]+)", timing))
    simple = float(Fraction(cycle).limit_denominator(1500))
    return Chain(
        simple if f"{simple:.6g}" == f"{cycle:.6g}" else cycle,
        round(first[0] / cycle, 4) if first else 1.0,
    )


def _plain_rewards(rewards: Mapping[str, Rewards]) -> dict[str, RewardsEntry]:
    """The model's outcomes, if they are all made of numbers and names. No code is saved."""
    saved = {}
    for name, one in rewards.items():
        amounts = unwrap(one)
        if any(value.function for values in amounts.given.values() for value in values.values()):
            return {}
        entry: dict[str, object] = {"cycle": amounts.cycle and float(amounts.cycle)}
        for kind, values in amounts.given.items():
            entry[kind] = [(_plain_key(k), v.name or v.constant) for k, v in values.items()]
        entry["weights"] = amounts.weights
        kept = {key: value for key, value in entry.items() if value or key not in _EXTENDED}
        saved[name] = cast("RewardsEntry", kept)
    return saved


def _plain_key(key: object) -> object:
    if isinstance(key, Band):
        return [plain(key.state), key.near, columns.number_to_json(key.far)]
    return [plain(state) for state in key] if isinstance(key, tuple) else plain(key)


def rewards_in(manifest: Manifest) -> dict[str, Rewards]:
    """The outcomes that were saved."""
    rewards = {}
    for name, one in manifest.get("extended_rewards", manifest["rewards"]).items():
        before: dict[State, list[tuple[float, Given]]] = {}
        for (state, _, far), value in one.get("before", ()):
            before.setdefault(state, []).append((float(far), value))
        rewards[name] = Rewards(
            dict(one["per_time"]),
            {(source, target): value for (source, target), value in one["on_transition"]},
            dict(one["on_event"]),
            cycle=one["cycle"],
            weights=one.get("weights"),
            on_entry=dict(one.get("on_entry", ())),
            before=before,
        )
    return rewards
