"""What a folder says about its histories."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gemspy._basics.fronts import unwrap
from gemspy._basics.version import versions
from gemspy._engine.table import PlannedTable
from gemspy._histories.table import HistoryTable
from gemspy._model.describe import notes, timer_table
from gemspy._model.rewards import Rewards
from gemspy._storage import columns
from gemspy._storage.folder import FORMAT, VERSION


def manifest_of(histories: HistoryTable) -> dict[str, Any]:
    """The manifest, without its parts."""
    outline = histories.outline
    manifest = {
        "format": FORMAT,
        "format_version": VERSION,
        "complete": False,
        "simulated": isinstance(histories, PlannedTable),
        "size": histories.size,
        "states": list(outline.states),
        "absorbing": [
            s for s, final in zip(outline.states, outline.absorbing, strict=True) if final
        ],
        "events": list(outline.events),
        "horizon": columns.to_json(outline.follow_up),
        "seed": histories.seed,
        "versions": versions(),
        "unrecorded": sorted(outline.unrecorded),
        "charges": {name: list(unwrap(r).given["on_event"]) for name, r in outline.charges.items()},
    }
    if not isinstance(histories, PlannedTable):
        return manifest | {"baseline": columns.describe(histories.baseline), "variables": []}
    model, given = histories.plan.model, histories.covariates
    uncertain = [name for source in model.uncertainty for name in source.names]
    return manifest | {
        # One drawn person does not show the types of all.
        "baseline": columns.describe(given, typed=histories.plan.population is None),
        "variables": [{"name": n, "column": n + "_" * (n == "person")} for n in model.variables],
        "draws": outline.draws,
        "span": columns.to_json(histories.plan.span),
        "parameters": {name: columns.to_json(value) for name, value in outline.parameters.items()},
        "uncertain": uncertain,
        "rewards": _plain_rewards(model.rewards),
        "model": {
            "timers": timer_table(model).to_dict("index") if model.timers else {},
            "notes": notes(model),
            "routes": sorted(map(list, outline.routes)),
            "eventful": sorted(outline.eventful),
            "enrolling": sorted(outline.enrolling),
            "switched": list(outline.switched),
            "cycles": bool(outline.cycles),
        },
    }


def facts_in(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of the estimators' outline that come from the model, or from the study."""
    # The amounts do not matter: such an outcome asks for the model, and is not left short.
    charges = {k: Rewards(on_event=dict.fromkeys(v, 0)) for k, v in manifest["charges"].items()}
    facts = {"unrecorded": frozenset(manifest["unrecorded"]), "charges": charges}
    if not manifest["simulated"]:
        return facts
    model = manifest["model"]
    return facts | {
        "routes": frozenset(map(tuple, model["routes"])),
        "eventful": frozenset(model["eventful"]),
        "enrolling": frozenset(model["enrolling"]),
        "switched": tuple(model["switched"]),
        "cycles": model["cycles"],
        "parameters": {k: columns.from_json(v) for k, v in manifest["parameters"].items()},
        "variables": tuple(entry["name"] for entry in manifest["variables"]),
    }


def _plain_rewards(rewards: Mapping[str, Rewards]) -> dict[str, Any]:
    """The model's outcomes, if they are all made of numbers and names. No code is saved."""
    saved = {}
    for name, one in rewards.items():
        if any(
            value.function for values in unwrap(one).given.values() for value in values.values()
        ):
            return {}
        saved[name] = {"cycle": unwrap(one).cycle} | {
            kind: [
                [np.array(key, object).tolist(), v.name or v.constant] for key, v in values.items()
            ]
            for kind, values in unwrap(one).given.items()
        }
    return saved


def rewards_in(manifest: Mapping[str, Any]) -> dict[str, Rewards]:
    """The outcomes that were saved."""
    rewards = {}
    for name, one in manifest["rewards"].items():
        moves = {tuple(pair): value for pair, value in one["on_transition"]}
        rewards[name] = Rewards(
            dict(one["per_time"]), moves, dict(one["on_event"]), cycle=one["cycle"]
        )
    return rewards
