"""Opening a saved folder: observed histories are read whole, and a cohort part by part."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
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
from gemspy._storage.manifest import restore_outline, restore_reading, restore_rewards
from gemspy._storage.schema import Manifest
from gemspy._storage.tables import read_columns, read_draws, read_origins, read_part


def open_table(path: FilePath) -> HistoryTable:
    """Check a saved folder and open it. A simulated cohort's parts are left on disk."""
    folder = Folder(as_path("path", path).resolve())
    manifest = folder.manifest()
    with folder.blaming_manifest():
        if not manifest["complete"]:
            raise StorageError(
                f"The run in {path} is not finished. Repeat the call that began it, to resume."
            )
        _check_parts(folder, manifest)
        if manifest["simulated"]:
            return SavedTable.of_folder(folder, manifest)
        return _read_observed(folder, manifest)


def _check_parts(folder: Folder, manifest: Manifest) -> None:
    """Check that each part's files are there with the right size, and that nobody is left out."""
    next_person = 0
    for number, entry in enumerate(manifest["parts"]):
        if entry["first"] == next_person:
            next_person += entry["people"]
        for table in {*entry["files"], "stays", "people"}:
            folder.check_size(table, number, entry["files"][table])
    if next_person != manifest["size"]:
        raise ValueError("its parts do not add up to its size")


def _read_observed(folder: Folder, manifest: Manifest) -> HistoryTable:
    """Read histories that were not simulated into memory. They are always a single part."""
    part, ids = read_part(folder, manifest, 0)
    states = state_names(manifest["states"])
    baseline = read_columns(folder, manifest, 0, "baseline").set_axis(ids)
    absorbing = np.isin(states, manifest["absorbing"])
    table = HistoryTable.of(part, states, tuple(manifest["events"]), absorbing, baseline)
    outline = restore_outline(table.outline, manifest)
    table = replace(table, outline=outline, origins=read_origins(folder, manifest))
    return restore_reading(table, manifest)


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedTable(SimulatedTable):
    """A simulated cohort on disk, whose parts are read as they are needed."""

    folder: Folder
    manifest: Manifest
    in_memory = False

    def __post_init__(self) -> None:
        numbers = range(len(self.manifest["parts"]))
        object.__setattr__(self, "parts", LazyParts(numbers, self._read_part))

    @classmethod
    def of_folder(cls, folder: Folder, manifest: Manifest) -> "SavedTable":
        """The cohort that a checked manifest describes."""
        states = state_names(manifest["states"])
        n_draws = manifest["draws"]
        seed = manifest["seed"]
        assert seed is not None
        outline = Outline(
            states=states,
            events=tuple(manifest["events"]),
            absorbing=np.isin(states, manifest["absorbing"]),
            follow_up=np.inf,
            interval=MONTE_CARLO,
            draws=n_draws,
        )
        # The covariates stay on disk. These empty columns only carry their categories.
        categorical_columns = {
            entry["name"]: pd.Series(dtype=columns.category_type(entry))
            for entry in manifest["baseline"]
            if "categories" in entry
        }
        group_draws = {}
        if n_draws:
            draws_table = folder.read_table("draws", 0, manifest["shared_draws"])
            group_draws = read_draws(draws_table, manifest)
        return cls(
            outline=restore_outline(outline, manifest),
            size=manifest["size"],
            parts=(),
            covariates=pd.DataFrame(categorical_columns),
            seed=seed,
            rewards=restore_rewards(manifest),
            group_draws=group_draws,
            folder=folder,
            manifest=manifest,
        )

    def with_model(self, model: Definition) -> "SavedTable":
        """The cohort with the model that simulated it, so that it can be simulated again."""
        saved = self.outline
        if not _could_have_simulated(model, saved):
            raise GemspyError(
                f"model is not the one that was simulated in {self.folder.path}: its states, "
                "timers or parameters differ. The manifest describes that one."
            )
        outline = Outline.of_model(model, saved.follow_up, saved.draws)
        return replace(
            self,
            outline=replace(outline, unit=saved.unit or model.unit, weighted=saved.weighted),
            model=model,
            rewards=model.rewards,
        )

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """The covariates, with a row per person."""
        tables = [
            read_columns(self.folder, self.manifest, number, "baseline")
            for number in range(len(self.parts))
        ]
        return pd.concat(tables, ignore_index=True)

    def _read_part(self, number: int) -> Part:
        """Read one part, and give it its parameter draws and, if there is a model, its plan."""
        part, _ = read_part(self.folder, self.manifest, number)
        outline = self.outline
        if outline.draws and part.group is not None:
            drawn = {
                name: draws.take(part.group, axis=-1) for name, draws in self.group_draws.items()
            }
            part = replace(part, drawn=drawn)
        if self.model is None:
            return replace(part, changing=bool(outline.hidden_timers))
        plan = Plan(
            model=self.model,
            n=part.n,
            to=outline.follow_up,
            seed=self.seed,
            baseline=part.baseline,
            initial=part.initial,
            elapsed=part.elapsed,
            start=part.start,
            span=float(self.manifest["span"]),
            draws=outline.draws,
            group_draws=self.group_draws,
            first=part.first,
        )
        return replace(part, event=self._model_event_codes(part.event), source=plan)

    def _model_event_codes(self, saved_codes: Array) -> Array:
        """Translate the manifest's codes of events into the model's, whose order may differ."""
        code_of = {name: code for code, name in enumerate(self.outline.events)}
        model_codes = [code_of.get(name, NONE) for name in self.manifest["events"]]
        lookup = np.array([*model_codes, NONE], CODE)  # A censored stay has the code -1.
        return np.asarray(lookup[saved_codes])


def _could_have_simulated(model: Definition, saved: Outline) -> bool:
    """Whether a model has the states, timers and parameters of a saved cohort.

    Release 0.1.0 ranked timers otherwise, so their order is ignored. For an intervention with
    ``start=0`` it also saved an event that starts it, the timers that it removed, and the old
    values of the parameters that it set. Those differences are allowed.
    """
    timer_names = {timer.name for timer in model.timers}
    if model.states != saved.states or not timer_names <= set(saved.events):
        return False
    if model.parameters.keys() != saved.parameters.keys():
        return False
    may_differ: set[str] = set()
    extra_events = set(saved.events) - timer_names
    if extra_events:
        if not any(saved.events[code] in extra_events for code in saved.enrolling):
            return False
        for intervention in model.interventions:
            may_differ.update(intervention.written)
    return all(
        name in may_differ or np.array_equal(model.parameters[name], value)
        for name, value in saved.parameters.items()
    )
