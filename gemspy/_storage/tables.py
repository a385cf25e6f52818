"""Writing a `Part` of some histories as Parquet tables, and reading it back.

The table ``stays`` has a row per stay. ``people``, ``baseline`` and ``variables`` have a row per
person, ``draws`` a row per person or per shared draw, and ``variables_over_time`` a row per period.
"""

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
from gemspy._histories.weights import WEIGHT
from gemspy._model.drawing import draws_frame
from gemspy._people.baseline import frame_columns
from gemspy._storage import columns
from gemspy._storage.folder import OVER_TIME, Folder
from gemspy._storage.schema import ColumnEntry, Manifest, PartEntry

if TYPE_CHECKING:
    import pyarrow as pa


def write_part(
    folder: Folder,
    manifest: Manifest,
    number: int,
    part: Part,
    ids: pd.Index | None = None,
    origins: Array | None = None,
) -> PartEntry:
    """Write a part's tables, and return its manifest entry.

    `ids` labels observed people, and `origins` has each one's time 0 as their source gave it.
    """
    import pyarrow as pa

    part = part.in_order()
    states = manifest["states"]
    labels = np.arange(part.first, part.first + part.n) if ids is None else np.asarray(ids)
    person_entry = ColumnEntry(name="person", column="person")
    person = columns.to_arrow({"person": labels}, [person_entry])["person"]
    people = {
        "initial_state": columns.codes_to_arrow(part.initial, states),
        "start": spread(part.start, part.n).astype(float),
        "elapsed": spread(part.elapsed, part.n).astype(float),
        "draw": None if part.group is None else part.group.astype(np.int32),
        WEIGHT: part.weight,
        "origin": origins,
    }
    tables = {
        "people": {name: values for name, values in people.items() if values is not None},
        "baseline": columns.to_arrow(part.baseline, manifest["baseline"]),
        "variables": columns.to_arrow(dict(part.variables.items()), manifest["variables"]),
    }
    if manifest.get("uncertain") and not manifest["draws"]:
        tables["draws"] = _draw_columns(manifest, own_draws(part), part.n)
    tables = {name: {"person": person} | table for name, table in tables.items() if table}
    tables["stays"] = {
        "person": person.take(part.person),
        "state": columns.codes_to_arrow(part.state, states),
        "entry": part.entry,
        "exit": part.exit,
        "next": columns.codes_to_arrow(part.target, states),
        "event": columns.codes_to_arrow(part.event, manifest["events"]),
    }
    periods = part.periods
    if periods is not None:
        tables[OVER_TIME] = {
            "person": person.take(periods.person),
            "entry": periods.entry,
            "exit": periods.exit,
            **columns.to_arrow(exact_columns(periods.values), manifest["variables_over_time"]),
        }
    files = {
        name: folder.write_table(name, number, pa.table(table)) for name, table in tables.items()
    }
    return {"first": part.first, "people": part.n, "files": files}


def finish_folder(
    folder: Folder, manifest: Manifest, parts: list[PartEntry], group_draws: Mapping[str, Array]
) -> None:
    """Write the draws that groups share, and then the manifest that marks the folder complete."""
    import pyarrow as pa

    n_draws = manifest.get("draws")
    if n_draws:
        table = {"draw": np.arange(n_draws, dtype=np.int32)}
        table |= _draw_columns(manifest, group_draws, n_draws)
        manifest = manifest | {"shared_draws": folder.write_table("draws", 0, pa.table(table))}
    folder.write_manifest(manifest | {"complete": True, "parts": parts})


def _draw_columns(manifest: Manifest, drawn: Mapping[str, Array], n: int) -> dict[str, Array]:
    """`n` draws as a column for each element of each uncertain parameter."""
    frame = draws_frame({name: drawn[name] for name in manifest["uncertain"]}, n, "")
    table = {}
    for header, values in frame.items():
        is_reserved = header in ("person", "draw")
        table[f"{header}_" if is_reserved else str(header)] = values.to_numpy()
    return table


def read_draws(table: "pa.Table", manifest: Manifest) -> dict[str, Array]:
    """Each uncertain parameter from a table of draws, in its own shape plus a last axis of rows."""
    # The first column numbers the people or the draws.
    unread = (column.to_numpy() for column in table.columns[1:])
    drawn = {}
    for name in manifest["uncertain"]:
        shape = np.shape(manifest["parameters"][name])
        elements = [next(unread) for _ in range(int(np.prod(shape)))]
        drawn[name] = np.reshape(elements, (*shape, -1))
    return drawn


def read_columns(
    folder: Folder, manifest: Manifest, number: int, name: Literal["baseline", "variables"]
) -> pd.DataFrame:
    """Read the baseline or the final variables of one part, with a row per person."""
    entry = manifest["parts"][number]
    if not manifest[name]:
        return pd.DataFrame(index=pd.RangeIndex(entry["people"]))
    return columns.from_arrow(_read_table(folder, manifest, number, name), manifest[name])


def read_part(folder: Folder, manifest: Manifest, number: int) -> tuple[Part, pd.Index]:
    """Read one part, and return it with the labels of its people."""
    entry = manifest["parts"][number]
    states = manifest["states"]
    stays = _read_table(folder, manifest, number, "stays")
    people = _read_table(folder, manifest, number, "people")
    drawn = {}
    if "draws" in entry["files"]:
        drawn = read_draws(_read_table(folder, manifest, number, "draws"), manifest)
    if manifest["simulated"]:
        ids: pd.Index = pd.RangeIndex(entry["first"], entry["first"] + entry["people"])
        person = stays["person"].to_numpy() - entry["first"]
    else:
        ids = pd.Index(people["person"].to_pandas(), name="person")
        person = ids.get_indexer(stays["person"].to_pandas())
    variables = frame_columns(read_columns(folder, manifest, number, "variables"))
    part = Part(
        initial=columns.codes_from_arrow(people["initial_state"], states).astype(CODE),
        start=_scalar_if_constant(people["start"].to_numpy()),
        elapsed=_scalar_if_constant(people["elapsed"].to_numpy()),
        person=person.astype(np.int32),
        state=columns.codes_from_arrow(stays["state"], states).astype(CODE),
        target=columns.codes_from_arrow(stays["next"], states).astype(CODE),
        event=columns.codes_from_arrow(stays["event"], manifest["events"]).astype(CODE),
        entry=stays["entry"].to_numpy(),
        exit=stays["exit"].to_numpy(),
        first=entry["first"],
        group=_optional_column(people, "draw"),
        baseline=exact_columns(read_columns(folder, manifest, number, "baseline")),
        variables={str(name): values for name, values in variables.items()},
        weight=_optional_column(people, WEIGHT),
        seed=manifest["seed"] or 0,
        drawn=drawn,
        periods=_read_periods(folder, manifest, number, ids),
    )
    return part, ids


def read_origins(folder: Folder, manifest: Manifest) -> Array | None:
    """Each observed person's time 0 as their source gave it, or None if it gave none."""
    return _optional_column(_read_table(folder, manifest, 0, "people"), "origin")


def _read_table(folder: Folder, manifest: Manifest, number: int, name: str) -> "pa.Table":
    """Read one part of the table `name`, verified against the manifest."""
    return folder.read_table(name, number, manifest["parts"][number]["files"][name])


def _read_periods(folder: Folder, manifest: Manifest, number: int, ids: pd.Index) -> Periods | None:
    """Read the time-varying covariates of the people labelled `ids`; None if there are none."""
    if "variables_over_time" not in manifest:
        return None
    table = _read_table(folder, manifest, number, OVER_TIME)
    return Periods(
        person=ids.get_indexer(table["person"].to_pandas()).astype(np.int32),
        entry=table["entry"].to_numpy(),
        exit=table["exit"].to_numpy(),
        values=columns.from_arrow(table, manifest["variables_over_time"]),
    )


def _optional_column(table: "pa.Table", name: str) -> Array | None:
    """A column of a table as an array, or None if the table lacks it."""
    return table[name].to_numpy() if name in table.column_names else None


def _scalar_if_constant(values: Array) -> Value:
    """One number if all the values are equal, and otherwise the values."""
    return float(values[0]) if values.min() == values.max() else values
