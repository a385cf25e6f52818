"""A file of the simulations that a calibration has run.

The methods are deterministic given the seed. So resuming is starting again, with the simulations
read back instead of run. The file has a JSON object on each line: a header, then the runs.
"""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_path
from gemspy._basics.inputs import FilePath
from gemspy._files.write import whole_file, writing_to
from gemspy._random.keys import REPRODUCIBLE

FORMAT, VERSION = "gemspy calibration checkpoint", 1
#: The figures of a run, or why there are none.
Outcome: TypeAlias = Array | str


class Settings(TypedDict):
    """What the header says of its calibration."""

    seed: int
    n: int
    parameters: list[str]
    targets: list[str]


class Checkpoint:
    """With no path, it keeps nothing."""

    def __init__(self, path: FilePath | None) -> None:
        self.path = None if path is None else as_path("checkpoint", path)
        self.header: dict[str, Any] = {}
        #: By the seed and then the parameters.
        self.runs: dict[tuple[int, *tuple[float, ...]], list[float] | str] = {}
        self._whole = 0
        if self.path is not None and os.path.exists(self.path):
            with writing_to(self.path):
                self._read(self.path)

    def _read(self, path: Path) -> None:
        data = path.read_bytes() if path.is_file() else b"?\n"
        # A kill may have cut the last line short.
        self._whole = data.rfind(b"\n") + 1
        try:
            if data:
                self.header, *runs = map(json.loads, data[: self._whole].splitlines())
                if self.header["format"] != FORMAT:
                    raise ValueError
                if self.header["version"] <= VERSION:
                    self.runs = {(run["seed"], *run["parameters"]): run["result"] for run in runs}
        except (ValueError, KeyError, TypeError):
            raise GemspyError(
                f"{path} is damaged or is no checkpoint. Choose another path."
            ) from None
        if self.header.get("version", 0) > VERSION:
            raise GemspyError(f"{path} was written by a newer gemspy. Upgrade to resume it.")

    def begin(
        self, settings: Settings, simulate: Callable[[dict[str, float], int], Outcome]
    ) -> None:
        """Start the file, or make sure that it belongs to this calibration."""
        if self.path is None:
            return
        if not self.header:
            with whole_file(self.path, overwrite=True) as draft:
                draft.write_text(
                    json.dumps({"format": FORMAT, "version": VERSION, **settings}) + "\n"
                )
            return
        changed = [name for name, value in settings.items() if self.header.get(name) != value]
        good = [(key, result) for key, result in self.runs.items() if not isinstance(result, str)]
        for (seed, *values), result in () if changed else good[:1] + good[-1:]:
            again = simulate(dict(zip(settings["parameters"], values, strict=True)), seed)
            if isinstance(again, str) or not np.allclose(again, result, REPRODUCIBLE, 0):
                changed = ["model, baseline or summarize"]
        if changed:
            raise GemspyError(
                f"The checkpoint {self.path} is of a calibration with another {changed[0]}. Choose "
                "another path, or delete it to start afresh."
            )
        with writing_to(self.path), self.path.open("r+b") as file:
            file.truncate(self._whole)

    def recall(self, values: Mapping[str, float], seed: int) -> Outcome | None:
        """The result of a run, if it is in the file."""
        result = self.runs.get((seed, *values.values()))
        return np.array(result) if isinstance(result, list) else result

    def keep(self, values: Mapping[str, float], seed: int, result: Outcome) -> None:
        """Add a run."""
        if self.path is not None:
            kept = result if isinstance(result, str) else result.tolist()
            line = json.dumps({"seed": seed, "parameters": list(values.values()), "result": kept})
            with writing_to(self.path), self.path.open("a") as file:
                file.write(line + "\n")
