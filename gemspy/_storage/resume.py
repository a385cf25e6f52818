"""Simulating straight to a folder, and going on after a run was cut off."""

import hashlib
import json
import shutil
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
from gemspy._engine.run import Simulator, over_blocks, pilot
from gemspy._engine.simulation import simulate_block
from gemspy._engine.table import PlannedTable
from gemspy._files.write import TakenError
from gemspy._histories.parts import Part
from gemspy._model.definition import Definition
from gemspy._random.keys import REPRODUCIBLE, person_keys
from gemspy._storage.folder import MANIFEST, PROGRESS, Folder, StorageError, write_whole
from gemspy._storage.manifest import manifest_of
from gemspy._storage.save import is_free
from gemspy._storage.saved import SavedTable, open_table
from gemspy._storage.schema import Manifest, PartEntry, RunEntry
from gemspy._storage.tables import finish, write_part

#: What must be the same for a run to go on, as a message calls it.
_SAME = {
    "seed": "seed",
    "size": "number of people",
    "horizon": "horizon",
    "draws": "number of draws",
    "baseline": "baseline",
    "inputs": "baseline, initial_state, elapsed or start",
    **dict.fromkeys(("states", "parameters", "model"), "model"),
}
#: One in so many people of each finished part is simulated again before a run goes on.
_STRIDE = 16


def run_to_folder(model: Definition, request: Request, out: FilePath) -> SavedTable:
    """Write the parts that a folder lacks."""
    folder, earlier = Folder(as_path("out", out).resolve()), None
    if not is_free(folder.path):
        earlier = folder.manifest() if (folder.path / MANIFEST).is_file() else None
        if earlier is None or "run" not in earlier:
            raise TakenError(
                f"{out} is there already, and is no run to resume. Choose another path."
            )
        if request.seed is None:
            request = replace(request, seed=earlier["seed"])
    plan, baseline = make_plan(model, request)
    pilot(plan)
    manifest = manifest_of(PlannedTable.of_run(plan, request, baseline, []))
    manifest = json.loads(json.dumps(manifest | {"inputs": _digest(plan)}))
    run = RunEntry(parts=plan.block_count(), probe=_probe(plan))
    done: dict[int, PartEntry] = {}
    if earlier is None:
        folder.write_manifest(manifest := manifest | {"run": run})
    else:
        with folder.trusting():
            differing = _differences(earlier, manifest)
            plan, manifest = replace(plan, parts=earlier["run"]["parts"]), earlier
            if not differing and not _close(earlier["run"]["probe"], run["probe"]):
                differing = ["model or population"]
            done = {} if differing else _finished(folder, manifest, plan.block_count())
        if differing or not _same_parts(plan, done):
            what = differing[0] if differing else "model or population"
            raise GemspyError(
                f"{out} holds a run with another {what}, so it cannot be resumed. Repeat the first "
                "call exactly, or choose another folder."
            )
    numbers = [number for number in range(plan.block_count()) if number not in done]
    work = partial(_write, folder, manifest | {"parts": []}, plan.n, plan.block_count())
    done |= zip(numbers, list(over_blocks([plan], work, request.workers, set(done))), strict=True)
    finish(folder, manifest, [done[number] for number in sorted(done)], plan.group_draws)
    shutil.rmtree(folder.path / PROGRESS, ignore_errors=True)
    for draft in folder.path.glob("**/.*.*.????????.tmp"):
        draft.unlink()
    cohort = open_table(folder.path)
    assert isinstance(cohort, SavedTable)
    return replace(cohort.with_model(model), threads=request.workers.count)


def _differences(one: Mapping[str, object], other: Mapping[str, object]) -> list[str]:
    return [words for key, words in _SAME.items() if one[key] != other[key]]


def _write(
    folder: Folder,
    manifest: Manifest,
    n: int,
    count: int,
    blocks: Sequence[Plan],
    simulate: Simulator,
) -> PartEntry:
    if not (folder.path / MANIFEST).is_file():
        raise StorageError(
            f"A worker cannot see {folder.path}. Use a folder that all workers share."
        )
    number = -(-blocks[0].first * count // n)
    part = simulate(blocks[0]).packed.unpacked(blocks[0])
    entry = write_part(folder, manifest, number, part)
    entry["marks"] = _marks(part.select(_checked(part.n)))
    write_whole(folder.file(PROGRESS, number), json.dumps(entry).encode())
    return entry


def _finished(folder: Folder, manifest: Manifest, count: int) -> dict[int, PartEntry]:
    """The entries of the parts that are there and sound."""
    done = {}
    for number in range(count):
        try:
            note = folder.file(PROGRESS, number)
            entry = json.loads(note.read_bytes()) if note.exists() else manifest["parts"][number]
            for name, noted in entry["files"].items():
                folder.content(name, number, noted)
        except (OSError, LookupError, ValueError):
            continue
        done[number] = entry
    return done


def _digest(plan: Plan) -> str:
    """A hash of what was given for each person."""
    digest = hashlib.sha256(repr(plan.population).encode())
    for values in (*plan.baseline.values(), plan.initial, plan.elapsed, plan.start):
        if isinstance(values, np.ndarray):
            values = values[:1] if values.strides == (0,) else values
            digest.update(pd.util.hash_array(np.array(values)).tobytes())
        else:
            digest.update(repr(values).encode())
    return digest.hexdigest()


def _marks(part: Part) -> list[float]:
    """Sums that tell histories apart, and that another machine's rounding hardly moves."""
    columns: tuple[Array, ...] = (
        part.exit,
        part.event,
        part.target,
        *part.baseline.values(),
        *part.variables.values(),
    )
    numbers = (x if x.dtype.kind in "biuf" else _hashed(x) for x in columns)
    return [float(np.sum(x[np.isfinite(x)])) for x in numbers]


def _hashed(text: Array) -> Array:
    codes, values = pd.factorize(text)
    return np.array([*(zlib.crc32(str(value).encode()) / 2**32 for value in values), 1])[codes]


def _checked(n: int) -> Mask:
    """A mask of scattered people, who follow no pattern that a baseline might have."""
    return np.asarray(person_keys(0, np.arange(n)) % np.uint64(min(_STRIDE, n // 1000 + 1)) == 0)


def _probe(plan: Plan) -> list[float]:
    """The marks of people from all over the cohort. Functions cannot be compared in other ways."""
    size = min(plan.n // 64 + 1, 256)
    lows = sorted({(plan.n - size) * k // 7 for k in range(8)})
    parts = (simulate_block(plan.cut(low, low + size)).packed.unpacked() for low in lows)
    return [mark for part in parts for mark in _marks(part)]


def _same_parts(plan: Plan, done: Mapping[int, PartEntry]) -> bool:
    """Whether a sample of each finished part comes out as before."""
    for number, entry in done.items():
        block = plan.block(number)
        again = simulate_block(block.select(np.flatnonzero(_checked(block.n)))).packed.unpacked()
        if not _close(entry["marks"], _marks(again)):
            return False
    return True


def _close(one: list[float], other: list[float]) -> bool:
    return len(one) == len(other) and bool(np.allclose(one, other, rtol=REPRODUCIBLE, atol=1e-9))
