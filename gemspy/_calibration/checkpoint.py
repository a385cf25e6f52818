"""A file of the simulations that a calibration has run, from which it can be resumed.

The methods are deterministic given the seed. So resuming is starting again, with the simulations
read back instead of run. The file has a JSON object on each line: a header, then the runs.
A run counts once its line has ended, so an interruption loses at most that run.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import numpy as np

from gemspy._basics.checks import GemspyError, as_path
from gemspy._basics.inputs import FilePath
from gemspy._calibration.simulator import RunResult, Simulator
from gemspy._files.replace import Claim, claim_file, writing_to
from gemspy._random.keys import REPRODUCIBILITY_TOLERANCE

FORMAT = "gemspy calibration checkpoint"
VERSION = 1
#: A run's seed, and its values of the parameters in the order of the header.
_RunKey: TypeAlias = tuple[int, tuple[float, ...]]


class CheckpointSettings(TypedDict):
    """What the header records of a calibration, so that another is not resumed from its file."""

    seed: int
    n: int
    parameters: list[str]
    targets: list[str]


@contextmanager
def open_checkpoint(path: FilePath | None) -> Iterator["Checkpoint"]:
    """The checkpoint at a path, which no other calibration can use meanwhile."""
    if path is None:
        yield Checkpoint(None, None)
        return
    file = Path(os.path.realpath(as_path("checkpoint", path)))
    with claim_file(file) as claim:
        yield Checkpoint(file, claim)


class Checkpoint:
    """The checkpoint in a claimed file, which is read if it exists. With none, nothing is kept."""

    def __init__(self, path: Path | None, claim: Claim | None) -> None:
        self._path = path
        self._claim = claim
        self._header: dict[str, Any] = {}
        self._runs: dict[_RunKey, list[float] | str] = {}
        #: The length of the file's complete lines. A killed process may have cut the last short.
        self._complete_bytes = 0
        if self._path is not None and os.path.exists(self._path):
            with writing_to(self._path):
                self._read(self._path)

    @property
    def seed(self) -> int | None:
        """The seed of the calibration in the file, if there is one."""
        return self._header.get("seed")

    def begin(self, settings: CheckpointSettings, simulator: Simulator) -> None:
        """Start the file, or check that it belongs to this calibration and prepare to append."""
        if self._path is None or self._claim is None:
            return
        if not self._header:
            header = {"format": FORMAT, "version": VERSION, **settings}
            with writing_to(self._path):
                (self._claim.drafts / self._path.name).write_text(json.dumps(header) + "\n")
            self._claim.publish_file(self._path.name)
            return
        changed = self._what_changed(settings, simulator)
        if changed is not None:
            raise GemspyError(
                f"The checkpoint {self._path} is of a calibration with another {changed}. Choose "
                "another path, or delete it to start afresh."
            )
        with writing_to(self._path), self._path.open("r+b") as file:
            file.truncate(self._complete_bytes)

    def lookup(self, values: Mapping[str, float], seed: int) -> RunResult | None:
        """The result of a run, if it was in the file."""
        result = self._runs.get((seed, tuple(values.values())))
        return np.array(result) if isinstance(result, list) else result

    def append(self, values: Mapping[str, float], seed: int, result: RunResult) -> None:
        """Add a run to the file."""
        if self._path is None:
            return
        run = {
            "seed": seed,
            "parameters": list(values.values()),
            "result": result if isinstance(result, str) else result.tolist(),
        }
        with writing_to(self._path), self._path.open("a") as file:
            file.write(json.dumps(run) + "\n")

    def _read(self, path: Path) -> None:
        """Load an existing file. An empty one counts as new."""
        damaged = GemspyError(f"{path} is damaged or is no checkpoint. Choose another path.")
        if not path.is_file():
            raise damaged
        data = path.read_bytes()
        if not data:
            return
        self._complete_bytes = data.rfind(b"\n") + 1
        try:
            self._header, *runs = map(json.loads, data[: self._complete_bytes].splitlines())
            is_checkpoint = self._header["format"] == FORMAT
            is_newer = self._header["version"] > VERSION
            if is_checkpoint and not is_newer:
                self._runs = {
                    (run["seed"], tuple(run["parameters"])): run["result"] for run in runs
                }
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        if not is_checkpoint:
            raise damaged
        if is_newer:
            raise GemspyError(f"{path} was written by a newer gemspy. Upgrade to resume it.")

    def _what_changed(self, settings: CheckpointSettings, simulator: Simulator) -> str | None:
        """What tells this calibration from the one in the file, or None if nothing does.

        Functions cannot be compared, so the first and the last successful runs are repeated.
        """
        for name, value in settings.items():
            if self._header.get(name) != value:
                return name
        successful = [run for run in self._runs.items() if not isinstance(run[1], str)]
        for (seed, values), saved in successful[:1] + successful[-1:]:
            repeated = simulator(dict(zip(settings["parameters"], values, strict=True)), seed)
            if isinstance(repeated, str) or not np.allclose(
                repeated, saved, rtol=REPRODUCIBILITY_TOLERANCE, atol=0
            ):
                return "model, baseline or summarize"
        return None
