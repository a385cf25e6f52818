"""Histories that are read from a folder."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, as_path
from gemspy._basics.inputs import FilePath
from gemspy._basics.states import CODE, NONE, state_names
from gemspy._engine.plan import Plan
from gemspy._engine.table import SimulatedTable
from gemspy._histories.outline import Outline
from gemspy._histories.parts import LazyParts, Part
from gemspy._histories.table import HistoryTable
from gemspy._model.definition import Definition
from gemspy._results.estimates import MONTE_CARLO
from gemspy._storage import columns
from gemspy._storage.folder import Folder, StorageError
from gemspy._storage.manifest import completed, rewards_in, with_reading
from gemspy._storage.schema import Manifest
from gemspy._storage.tables import read_columns, read_draws, read_part


def open_table(path: FilePath) -> HistoryTable:
    """Check a folder, and read all but the parts of a simulated cohort."""
    folder = Folder(as_path("path", path).resolve())
    manifest = folder.manifest()
    with folder.trusting():
        if not manifest["complete"]:
            raise StorageError(
                f"The run in {path} is not finished. Repeat the call that began it, to resume."
            )
        reached = 0
        for number, entry in enumerate(manifest["parts"]):
            reached += entry["people"] * (entry["first"] == reached)
            for name in {*entry["files"], "stays", "people"}:
                folder.check_size(name, number, entry["files"][name])
        if reached != manifest["size"]:
            raise ValueError("its parts do not add up to its size")
        return (SavedTable.of_folder if manifest["simulated"] else _observed)(folder, manifest)


def _observed(folder: Folder, manifest: Manifest) -> HistoryTable:
    (part, ids), states = read_part(folder, manifest, 0), state_names(manifest["states"])
    baseline = read_columns(folder, manifest, 0, "baseline").set_axis(ids)
    final = np.isin(states, manifest["absorbing"])
    table = HistoryTable.of(part, states, tuple(manifest["events"]), final, baseline)
    return with_reading(replace(table, outline=completed(table.outline, manifest)), manifest)


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedTable(SimulatedTable):
    """A cohort whose parts are read as they are needed."""

    folder: Folder
    manifest: Manifest
    in_memory = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", LazyParts(range(len(self.manifest["parts"])), self._read))

    @classmethod
    def of_folder(cls, folder: Folder, manifest: Manifest) -> "SavedTable":
        """The cohort that a checked manifest describes."""
        states, count = state_names(manifest["states"]), manifest["draws"]
        final, seed = np.isin(states, manifest["absorbing"]), manifest["seed"]
        assert seed is not None
        outline = Outline(states, tuple(manifest["events"]), final, np.inf, MONTE_CARLO, count)
        kinds = {
            entry["name"]: pd.Series(dtype=columns.category_type(entry))
            for entry in manifest["baseline"]
            if "categories" in entry
        }
        shared = folder.read_table("draws", 0, manifest["shared_draws"]) if count else None
        return cls(
            outline=completed(outline, manifest),
            size=manifest["size"],
            parts=(),
            covariates=pd.DataFrame(kinds),
            seed=seed,
            rewards=rewards_in(manifest),
            group_draws={} if shared is None else read_draws(shared, manifest),
            folder=folder,
            manifest=manifest,
        )

    def with_model(self, model: Definition) -> "SavedTable":
        """The cohort with its model, as far as can be told that it is the one."""
        saved, names = self.outline, [timer.name for timer in model.timers]
        # Release 0.1.0 ranked timers otherwise. For an intervention with start=0 it had an event,
        # and kept the timers that were removed and the parameters' old values.
        unused = set(saved.events) - set(names)
        written = {name for one in model.interventions for name in one.written} if unused else ()
        fits = (
            model.states == saved.states
            and set(names) <= set(saved.events)
            and (not unused or any(saved.events[code] in unused for code in saved.enrolling))
            and model.parameters.keys() == saved.parameters.keys()
            and all(
                k in written or np.array_equal(model.parameters[k], v)
                for k, v in saved.parameters.items()
            )
        )
        if not fits:
            raise GemspyError(
                f"model is not the one that was simulated in {self.folder.path}: its states, "
                "timers or parameters differ. The manifest describes that one."
            )
        outline = Outline.of_model(model, saved.follow_up, saved.draws)
        return replace(
            self,
            outline=replace(outline, unit=saved.unit or model.unit),
            model=model,
            rewards=model.rewards,
        )

    def _read(self, number: int) -> Part:
        part, outline = read_part(self.folder, self.manifest, number)[0], self.outline
        if outline.draws and part.group is not None:
            shared = {k: values.take(part.group, axis=-1) for k, values in self.group_draws.items()}
            part = replace(part, drawn=shared)
        if self.model is None:
            return replace(part, changing=bool(outline.eventful))
        codes = {name: code for code, name in enumerate(outline.events)}
        recoded = np.array(
            [*(codes.get(name, NONE) for name in self.manifest["events"]), NONE], CODE
        )
        part = replace(part, event=recoded[part.event])
        people = part.baseline, part.initial, part.elapsed, part.start
        span = float(self.manifest["span"])
        plan = Plan(
            self.model,
            part.n,
            outline.follow_up,
            self.seed,
            *people,
            span,
            outline.draws,
            self.group_draws,
        )
        return replace(part, source=replace(plan, first=part.first))

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """The covariates, with a row per person."""
        numbers = range(len(self.parts))
        tables = [read_columns(self.folder, self.manifest, k, "baseline") for k in numbers]
        return pd.concat(tables, ignore_index=True)
