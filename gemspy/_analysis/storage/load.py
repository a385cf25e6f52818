"""Opening a saved folder."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gemspy._analysis.storage import columns
from gemspy._analysis.storage.folder import Folder, StorageError
from gemspy._analysis.storage.manifest import facts_in, rewards_in
from gemspy._analysis.storage.tables import read_columns, read_draws, read_part
from gemspy._core.arrays import Array
from gemspy._core.checks import GemspyError, as_path
from gemspy._core.histories import Histories
from gemspy._core.parts import LazyParts, Part
from gemspy._core.states import state_names
from gemspy._engine.cohort import ArtCohort, GemsInputs
from gemspy._engine.plan import Plan
from gemspy._engine.run import Workers
from gemspy._model.model import Model


def load(path: Any, *, model: Model | None = None) -> Histories:
    """Open a folder that `Histories.save`, or `Model.simulate` with ``out=``, has written.

    A simulated cohort is read part by part as it is needed, so the folder must stay. Nothing in it
    is run as code.

    Parameters
    ----------
    path : path
        The folder.
    model : Model, optional
        The model that was simulated. It is needed only for what the stays do not hold: variables
        at earlier times, events that move nobody, and rewards that read history or status.

    Returns
    -------
    Histories
        An `ArtCohort` if the people were simulated.
    """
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
        histories = (
            SavedCohort(folder, manifest) if manifest["simulated"] else _observed(folder, manifest)
        )
    if model is not None:
        if not isinstance(histories, SavedCohort):
            raise GemspyError(f"The histories in {path} were not simulated. Leave out model=.")
        histories._attach(model)
    return histories


def _observed(folder: Folder, manifest: Mapping[str, Any]) -> Histories:
    (part, ids), states = read_part(folder, manifest, 0), state_names(manifest["states"])
    baseline = read_columns(folder, manifest, 0, "baseline").set_axis(ids)
    final = np.isin(states, manifest["absorbing"])
    histories = Histories._of(part, states, tuple(manifest["events"]), final, baseline)
    histories.follow_up = columns.from_json(manifest["horizon"])
    histories._facts = facts_in(manifest)
    return histories


class SavedCohort(ArtCohort):
    """A cohort whose parts are read as they are needed."""

    _in_memory = False

    def __init__(self, folder: Folder, manifest: dict[str, Any]) -> None:
        self._folder, self._manifest, self._workers = folder, manifest, Workers()
        self._parts = LazyParts(range(len(manifest["parts"])), self._read)
        self.size, self.seed, self._draws = manifest["size"], manifest["seed"], manifest["draws"]
        self.follow_up = columns.from_json(manifest["horizon"])
        self._states, self._events = state_names(manifest["states"]), tuple(manifest["events"])
        self._absorbing = np.isin(self._states, manifest["absorbing"])
        self._facts, self._rewards = facts_in(manifest), rewards_in(manifest)
        self._categories = {
            entry["name"]: columns.category_type(entry)
            for entry in manifest["baseline"]
            if "categories" in entry
        }
        self._group_draws = {}
        if self._draws:
            table = folder.read_table("draws", 0, manifest["shared_draws"])
            self._group_draws = read_draws(table, manifest)
        self._remember(GemsInputs(parameters=dict(self._facts["parameters"])))

    def _attach(self, model: Model) -> None:
        theirs = self._facts["parameters"]
        # Release 0.1.0 ranked timers otherwise, and had an event for an intervention from time 0.
        starts = {self._events[code] for code in self._facts["enrolling"]}
        names = tuple(timer.name for timer in getattr(model, "_timers", ()))
        fits = (
            isinstance(model, Model)
            and model._states == self._states
            and set(self._events) - starts <= set(names) <= set(self._events)
            and model.parameters.keys() == theirs.keys()
            and all(np.array_equal(model.parameters[name], theirs[name]) for name in theirs)
        )
        if not fits:
            raise GemspyError(
                f"model is not the one that was simulated in {self._folder.path}: its states, "
                "timers or parameters differ. The manifest describes that one."
            )
        self.model, self._rewards, self._events = model, model._rewards, names
        self._manifest = {**self._manifest, "events": list(names)}

    def _read(self, number: int) -> Part:
        part, to = read_part(self._folder, self._manifest, number)[0], self.follow_up
        if self._draws and part.group is not None:
            shared = {
                k: values.take(part.group, axis=-1) for k, values in self._group_draws.items()
            }
            part = replace(part, drawn=shared)
        if self.model is None:
            return replace(part, changing=bool(self._facts["eventful"]))
        people = part.baseline, part.initial, part.elapsed, part.start
        span = columns.from_json(self._manifest["span"])
        plan = Plan(
            self.model, part.n, to, self.seed, *people, span, self._draws, self._group_draws
        )
        return replace(part, source=replace(plan, first=part.first))

    def _people(self) -> Iterable[Part]:
        return self._parts

    @cached_property
    def _baseline(self) -> pd.DataFrame:  # type: ignore[override]
        numbers = range(len(self._parts))
        tables = [read_columns(self._folder, self._manifest, k, "baseline") for k in numbers]
        return pd.concat(tables, ignore_index=True)

    def _fill_entry_times(self, number: int, times: Array) -> None:
        Histories._fill_entry_times(self, number, times)

    def _entry_table_notes(self) -> dict[Any, Any]:
        return Histories._entry_table_notes(self)

    def _refuse(self) -> NoReturn:
        raise GemspyError(
            "A cohort on disk cannot be enlarged or screened. Simulate anew with "
            f"seed={self.seed}, "
            "which gives the same people; for screening, use the model of Screening.add_to."
        )

    _plan = property(_refuse)
