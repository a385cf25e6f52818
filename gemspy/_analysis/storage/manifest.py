"""What a folder says about its histories."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gemspy._analysis.frame import Frame
from gemspy._analysis.storage import columns
from gemspy._analysis.storage.folder import FORMAT, VERSION
from gemspy._core.histories import Histories
from gemspy._core.version import versions
from gemspy._engine.cohort import ArtCohort
from gemspy._model.describe import notes, timer_table
from gemspy._model.rewards import Rewards


def manifest_of(histories: Histories) -> dict[str, Any]:
    """The manifest, without its parts."""
    frame = Frame.of(histories)
    manifest = {
        "format": FORMAT,
        "format_version": VERSION,
        "complete": False,
        "simulated": isinstance(histories, ArtCohort),
        "size": histories.size,
        "states": list(frame.states),
        "absorbing": [s for s, final in zip(frame.states, frame.absorbing, strict=True) if final],
        "events": list(frame.events),
        "horizon": columns.to_json(frame.follow_up),
        "seed": getattr(histories, "seed", None),
        "versions": versions(),
        "unrecorded": sorted(frame.unrecorded),
        "charges": {name: list(r._given["on_event"]) for name, r in frame.charges.items()},
    }
    if not isinstance(histories, ArtCohort):
        return manifest | {"baseline": columns.describe(histories._baseline), "variables": []}
    model, given = histories.model, histories._given
    uncertain = [name for source in model.uncertainty for name in source.names]
    return manifest | {
        # One drawn person does not show the types of all.
        "baseline": columns.describe(given, typed=histories._plan.population is None),
        "variables": [{"name": n, "column": n + "_" * (n == "person")} for n in model._variables],
        "draws": frame.draws,
        "span": columns.to_json(histories._plan.span),
        "parameters": {name: columns.to_json(value) for name, value in frame.parameters.items()},
        "uncertain": uncertain,
        "rewards": _plain_rewards(model._rewards),
        "model": {
            "timers": timer_table(model).to_dict("index") if model._timers else {},
            "notes": notes(model),
            "routes": sorted(map(list, frame.routes)),
            "eventful": sorted(frame.eventful),
            "enrolling": sorted(frame.enrolling),
            "switched": list(frame.switched),
            "cycles": bool(frame.cycles),
        },
    }


def facts_in(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of the estimators' frame that come from the model, or from the study."""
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
        if any(value.function for values in one._given.values() for value in values.values()):
            return {}
        saved[name] = {"cycle": one._cycle} | {
            kind: [
                [np.array(key, object).tolist(), v.name or v.constant] for key, v in values.items()
            ]
            for kind, values in one._given.items()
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
