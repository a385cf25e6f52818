"""Simulating straight to a folder, and resuming a run that was cut off.

Each block of people becomes one part of the folder. A run may be resumed only by the same call.
Plain arguments are compared with the manifest. Users' functions cannot be compared, so samples of
people are simulated again, and *fingerprints* of their histories are compared instead.
"""

import hashlib
import json
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Mask
from gemspy._basics.checks import GemspyError, as_path
from gemspy._basics.inputs import FilePath
from gemspy._engine.plan import Plan, make_plan
from gemspy._engine.request import Request
from gemspy._engine.run import BlockSimulator, map_blocks, run_pilot
from gemspy._engine.simulation import simulate_block
from gemspy._engine.table import PlannedTable
from gemspy._expressions.routes import RouteChanged, restarts_on_route_change
from gemspy._files.replace import (
    TakenError,
    claim_folder,
    remove_if_empty,
    write_part_file,
    writing_to,
)
from gemspy._histories.parts import Part
from gemspy._model.definition import Definition
from gemspy._random.keys import REPRODUCIBILITY_TOLERANCE, person_keys
from gemspy._storage.folder import MANIFEST, PROGRESS, Folder, StorageError
from gemspy._storage.manifest import manifest_of
from gemspy._storage.save import is_vacant
from gemspy._storage.saved import SavedTable, open_table
from gemspy._storage.schema import Manifest, PartEntry, RunEntry
from gemspy._storage.tables import finish_folder, write_part
from gemspy._workers.memory import require_memory

#: The manifest's keys that must be the same for a run to be resumed, and what a message calls them.
_MUST_MATCH = {
    "seed": "seed",
    "size": "number of people",
    "horizon": "horizon",
    "draws": "number of draws",
    "baseline": "baseline",
    "inputs": "baseline, initial_state, elapsed or start",
    "states": "model",
    "parameters": "model",
    "model": "model",
}
#: What a message blames if only the fingerprints differ.
_OTHER_HISTORIES = "model or population"
#: The sample of a finished part has up to about so many people, but at least one person in 16.
_SAMPLE_SIZE = 1000
_LARGEST_STRIDE = 16
#: The cohort as a whole is probed in so many runs of consecutive people, each of which has a 64th
#: of the cohort, up to a limit.
_PROBES = 8
_PEOPLE_PER_PROBED_PERSON = 64
_LARGEST_PROBE = 256
#: The memory for one part's entry in the manifest.
_BYTES_PER_PART = 1000


def run_to_folder(model: Definition, request: Request, out: FilePath) -> SavedTable:
    """Simulate a cohort into the folder `out`, skipping parts that an earlier call finished."""
    folder = Folder(as_path("out", out).resolve())
    if os.path.isfile(folder.path):
        raise _no_run_error(out)
    with claim_folder(folder.path):
        return _run_or_resume(model, request, folder, out)


@restarts_on_route_change
def _run_or_resume(
    model: Definition, request: Request, folder: Folder, out: FilePath
) -> SavedTable:
    """Write the missing parts of a claimed folder, and then the manifest that completes it."""
    earlier = _earlier_manifest(folder, out)
    if earlier is not None and request.seed is None:
        request = replace(request, seed=earlier["seed"])
    plan, baseline = make_plan(model, request)
    size = _BYTES_PER_PART * plan.block_count()
    require_memory(size, f"The list of files for {plan.n:,} people", "Use summarize instead.")
    run_pilot(plan)
    manifest = _run_manifest(plan, request, baseline)
    finished: dict[int, PartEntry] = {}
    if earlier is None:
        folder.write_manifest(manifest)
    else:
        plan, finished = _resume(folder, plan, earlier, manifest, out)
        manifest = earlier

    n_parts = plan.block_count()
    missing = [number for number in range(n_parts) if number not in finished]
    write_block = partial(_write_block, folder, manifest | {"parts": []}, plan.n, n_parts)
    try:
        written = list(map_blocks([plan], write_block, request.workers, skip=set(finished)))
    except RouteChanged:
        # The parts so far rest on a refuted trace, so they must not count as finished.
        _clear_progress(folder)
        raise
    finished.update(zip(missing, written, strict=True))
    entries = [finished[number] for number in range(n_parts)]
    finish_folder(folder, manifest, entries, plan.group_draws)
    _clear_progress(folder)
    cohort = open_table(folder.path)
    assert isinstance(cohort, SavedTable)
    return replace(cohort.with_model(model), threads=request.workers.count)


def _clear_progress(folder: Folder) -> None:
    """Delete a run's notes of progress, and the temporary files of attempts that were cut off."""
    with writing_to(folder.path):
        for file in folder.own_files():
            if file.suffix != ".parquet":
                file.unlink(missing_ok=True)
    remove_if_empty(folder.path / PROGRESS)


def _earlier_manifest(folder: Folder, out: FilePath) -> Manifest | None:
    """The manifest of the run in a folder, or None if it is vacant. Anything else is refused."""
    if is_vacant(folder.path):
        return None
    if (folder.path / MANIFEST).is_file():
        manifest = folder.manifest()
        if "run" in manifest:
            return manifest
    raise _no_run_error(out)


def _no_run_error(out: FilePath) -> TakenError:
    return TakenError(f"{out} is there already, and is no run to resume. Choose another path.")


def _run_manifest(plan: Plan, request: Request, baseline: pd.DataFrame) -> Manifest:
    """The manifest of a run that has no parts yet, with all that is needed to recognise it."""
    description = manifest_of(PlannedTable.of_run(plan, request, baseline, blocks=[]))
    description["inputs"] = _hash_inputs(plan)
    # Pass it through JSON, so that it compares equal to one that was read from a file.
    manifest: Manifest = json.loads(json.dumps(description))
    manifest["run"] = RunEntry(parts=plan.block_count(), probe=_probe_cohort(plan))
    return manifest


def _resume(
    folder: Folder, plan: Plan, earlier: Manifest, current: Manifest, out: FilePath
) -> tuple[Plan, dict[int, PartEntry]]:
    """Check that the `current` call repeats the `earlier` one, and find what that one finished.

    Returns the plan cut into the earlier run's parts, and the finished parts' entries by number.
    """
    finished: dict[int, PartEntry] = {}
    with folder.blaming_manifest():
        differences = _differences(earlier, current)
        plan = replace(plan, parts=earlier["run"]["parts"])
        if not differences and not _match(earlier["run"]["probe"], current["run"]["probe"]):
            differences = [_OTHER_HISTORIES]
        if not differences:
            finished = _finished_parts(folder, earlier, plan.block_count())
    if not differences and not _reproduces_parts(plan, finished):
        differences = [_OTHER_HISTORIES]
    if differences:
        raise GemspyError(
            f"{out} holds a run with another {differences[0]}, so it cannot be resumed. Repeat the "
            "first call exactly, or choose another folder."
        )
    return plan, finished


def _differences(earlier: Mapping[str, object], current: Mapping[str, object]) -> list[str]:
    """The settings in which two runs' manifests differ, as a message calls them."""
    return [words for key, words in _MUST_MATCH.items() if earlier[key] != current[key]]


def _write_block(
    folder: Folder,
    manifest: Manifest,
    cohort_size: int,
    n_parts: int,
    scenarios: Sequence[Plan],
    simulate: BlockSimulator,
) -> PartEntry:
    """Simulate one block, write it as a part, and note in the folder that it is finished."""
    if not (folder.path / MANIFEST).is_file():
        raise StorageError(
            f"A worker cannot see {folder.path}. Use a folder that all workers share."
        )
    plan = scenarios[0]
    # `Plan.block` rounds the first person's number down, so its inverse rounds up.
    number = (plan.first * n_parts + cohort_size - 1) // cohort_size
    part = simulate(plan).packed.unpacked(plan)
    entry = write_part(folder, manifest, number, part)
    entry["marks"] = _fingerprint(part.select(_sample_mask(part.n)))
    write_part_file(folder.file(PROGRESS, number), json.dumps(entry).encode())
    return entry


def _finished_parts(folder: Folder, manifest: Manifest, n_parts: int) -> dict[int, PartEntry]:
    """By number, the entries of the parts whose files are all there and pass their checksums."""
    finished = {}
    for number in range(n_parts):
        note = folder.file(PROGRESS, number)
        try:
            entry = json.loads(note.read_bytes()) if note.exists() else manifest["parts"][number]
            for table, expected in entry["files"].items():
                folder.read_verified(table, number, expected)
        except (OSError, LookupError, ValueError):
            continue
        finished[number] = entry
    return finished


def _hash_inputs(plan: Plan) -> str:
    """A hash of the people's covariates, first states, elapsed times and times of joining."""
    digest = hashlib.sha256(repr(plan.population).encode())
    for values in (*plan.baseline.values(), plan.initial, plan.elapsed, plan.start):
        if isinstance(values, np.ndarray):
            one_value_for_all = values.strides == (0,)
            if one_value_for_all:
                values = values[:1]
            digest.update(pd.util.hash_array(np.array(values)).tobytes())
        else:
            digest.update(repr(values).encode())
    return digest.hexdigest()


def _fingerprint(part: Part) -> list[float]:
    """Column sums that tell histories apart. Unlike a hash, rounding hardly moves them."""
    columns: list[Array] = [part.exit, part.event, part.target]
    columns += part.baseline.values()
    columns += part.variables.values()
    sums = []
    for column in columns:
        numbers = column if column.dtype.kind in "biuf" else _text_as_numbers(column)
        sums.append(float(np.sum(numbers[np.isfinite(numbers)])))
    return sums


def _text_as_numbers(text: Array) -> Array:
    """A hash from 0 to below 1 for each value, and 1 for a missing value."""
    codes, levels = pd.factorize(text)
    hashes = [zlib.crc32(str(level).encode()) / 2**32 for level in levels]
    return np.array([*hashes, 1])[codes]  # A missing value has the code -1.


def _sample_mask(n: int) -> Mask:
    """A fixed pseudo-random sample of `n` people, which follows no pattern in their baseline."""
    stride = min(_LARGEST_STRIDE, n // _SAMPLE_SIZE + 1)
    return np.asarray(person_keys(0, np.arange(n)) % np.uint64(stride) == 0)


def _probe_cohort(plan: Plan) -> list[float]:
    """The fingerprints of short runs of people, evenly spaced from the first to the last."""
    size = min(plan.n // _PEOPLE_PER_PROBED_PERSON + 1, _LARGEST_PROBE)
    firsts = {(plan.n - size) * probe // (_PROBES - 1) for probe in range(_PROBES)}
    sums = []
    for first in sorted(firsts):
        part = simulate_block(plan.cut(first, first + size)).packed.unpacked()
        sums += _fingerprint(part)
    return sums


def _reproduces_parts(plan: Plan, finished: Mapping[int, PartEntry]) -> bool:
    """Whether a sample of each finished part, simulated again, has its saved fingerprint."""
    for number, entry in finished.items():
        block = plan.block(number)
        sample = block.select(np.flatnonzero(_sample_mask(block.n)))
        part = simulate_block(sample).packed.unpacked()
        if not _match(entry["marks"], _fingerprint(part)):
            return False
    return True


def _match(saved: list[float], new: list[float]) -> bool:
    """Whether two fingerprints agree as closely as different releases and machines must."""
    return len(saved) == len(new) and bool(
        np.allclose(saved, new, rtol=REPRODUCIBILITY_TOLERANCE, atol=1e-9)
    )
