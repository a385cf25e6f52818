"""One part of some histories, as the tables of a folder and back."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Value, spread
from gemspy._basics.states import CODE
from gemspy._engine.table import own_draws
from gemspy._histories.covariates import exact_columns
from gemspy._histories.parts import Part
from gemspy._histories.periods import Periods
from gemspy._histories.stays import WEIGHT
from gemspy._model.drawing import draws_frame
from gemspy._people.baseline import frame_columns
from gemspy._storage import columns
from gemspy._storage.folder import OVER_TIME, Folder
from gemspy._storage.schema import Manifest, PartEntry

if TYPE_CHECKING:
    import pyarrow as pa


def write_part(
    folder: Folder, manifest: Manifest, number: int, part: Part, ids: pd.Index | None = None
) -> PartEntry:
    """Write a part's tables, and give its entry in the manifest. ``ids`` labels its people."""
    import pyarrow as pa

    part, states = part.in_order(), manifest["states"]
    labels = np.arange(part.first, part.first + part.n) if ids is None else np.asarray(ids)
    person = columns.to_arrow({"person": labels}, [{"name": "person", "column": "person"}])
    people = {
        "initial_state": columns.labelled(part.initial, states),
        "start": spread(part.start, part.n).astype(float),
        "elapsed": spread(part.elapsed, part.n).astype(float),
        "draw": None if part.group is None else part.group.astype(np.int32),
        WEIGHT: part.weight,
    }
    tables = {
        "people": {name: values for name, values in people.items() if values is not None},
        "baseline": columns.to_arrow(part.baseline, manifest["baseline"]),
        "variables": columns.to_arrow(dict(part.variables.items()), manifest["variables"]),
    }
    if manifest.get("uncertain") and not manifest["draws"]:
        tables["draws"] = _draw_columns(manifest, own_draws(part), part.n)
    tables = {name: person | table for name, table in tables.items() if table}
    tables["stays"] = {
        "person": person["person"].take(part.person),
        "state": columns.labelled(part.state, states),
        "entry": part.entry,
        "exit": part.exit,
        "next": columns.labelled(part.target, states),
        "event": columns.labelled(part.event, manifest["events"]),
    }
    if (periods := part.periods) is not None:
        tables[OVER_TIME] = {
            "person": person["person"].take(periods.person),
            "entry": periods.entry,
            "exit": periods.exit,
            **columns.to_arrow(exact_columns(periods.values), manifest["variables_over_time"]),
        }
    files = {name: folder.write_table(name, number, pa.table(t)) for name, t in tables.items()}
    return {"first": part.first, "people": part.n, "files": files}


def finish(
    folder: Folder, manifest: Manifest, parts: list[PartEntry], drawn: Mapping[str, Array]
) -> None:
    """Write the draws that groups share, and then the manifest that says that all is there."""
    import pyarrow as pa

    if count := manifest.get("draws"):
        table = {"draw": np.arange(count, dtype=np.int32)} | _draw_columns(manifest, drawn, count)
        manifest = manifest | {"shared_draws": folder.write_table("draws", 0, pa.table(table))}
    folder.write_manifest(manifest | {"complete": True, "parts": parts})


def _draw_columns(manifest: Manifest, drawn: Mapping[str, Array], n: int) -> dict[str, Array]:
    table = draws_frame({name: drawn[name] for name in manifest["uncertain"]}, n, "")
    return {f"{k}{'_' * (k in ('person', 'draw'))}": v.to_numpy() for k, v in table.items()}


def read_draws(table: "pa.Table", manifest: Manifest) -> dict[str, Array]:
    """Each uncertain parameter, with the rows on its last axis."""
    values, drawn = (column.to_numpy() for column in table.columns[1:]), {}
    for name in manifest["uncertain"]:
        shape = np.shape(manifest["parameters"][name])
        rows = [next(values) for _ in range(int(np.prod(shape)))]
        drawn[name] = np.reshape(rows, (*shape, -1))
    return drawn


def read_columns(
    folder: Folder, manifest: Manifest, number: int, name: Literal["baseline", "variables"]
) -> pd.DataFrame:
    """A part's baseline or variables."""
    entry = manifest["parts"][number]
    if not manifest[name]:
        return pd.DataFrame(index=pd.RangeIndex(entry["people"]))
    return columns.from_arrow(folder.read_table(name, number, entry["files"][name]), manifest[name])


def read_part(folder: Folder, manifest: Manifest, number: int) -> tuple[Part, pd.Index]:
    """A part, and the labels of its people."""
    entry, states = manifest["parts"][number], manifest["states"]
    stays, people, draws = (
        folder.read_table(name, number, entry["files"][name]) if name in entry["files"] else None
        for name in ("stays", "people", "draws")
    )
    assert stays is not None
    assert people is not None
    if manifest["simulated"]:
        ids: pd.Index = pd.RangeIndex(entry["first"], entry["first"] + entry["people"])
        person = stays["person"].to_numpy() - entry["first"]
    else:
        ids = pd.Index(people["person"].to_pandas(), name="person")
        person = ids.get_indexer(stays["person"].to_pandas())
    optional = {k: people[k].to_numpy() for k in ("draw", WEIGHT) if k in people.column_names}
    variables = frame_columns(read_columns(folder, manifest, number, "variables"))
    part = Part(
        initial=columns.codes_in(people["initial_state"], states).astype(CODE),
        start=_shared(people["start"].to_numpy()),
        elapsed=_shared(people["elapsed"].to_numpy()),
        person=person.astype(np.int32),
        state=columns.codes_in(stays["state"], states).astype(CODE),
        target=columns.codes_in(stays["next"], states).astype(CODE),
        event=columns.codes_in(stays["event"], manifest["events"]).astype(CODE),
        entry=stays["entry"].to_numpy(),
        exit=stays["exit"].to_numpy(),
        first=entry["first"],
        group=optional.get("draw"),
        baseline=exact_columns(read_columns(folder, manifest, number, "baseline")),
        variables={str(name): values for name, values in variables.items()},
        weight=optional.get(WEIGHT),
        seed=manifest["seed"] or 0,
        drawn={} if draws is None else read_draws(draws, manifest),
        periods=_read_periods(folder, manifest, number, ids),
    )
    return part, ids


def _read_periods(folder: Folder, manifest: Manifest, number: int, ids: pd.Index) -> Periods | None:
    if "variables_over_time" not in manifest:
        return None
    table = folder.read_table(OVER_TIME, number, manifest["parts"][number]["files"][OVER_TIME])
    return Periods(
        ids.get_indexer(table["person"].to_pandas()).astype(np.int32),
        table["entry"].to_numpy(),
        table["exit"].to_numpy(),
        columns.from_arrow(table, manifest["variables_over_time"]),
    )


def _shared(values: Array) -> Value:
    return float(values[0]) if values.min() == values.max() else values
