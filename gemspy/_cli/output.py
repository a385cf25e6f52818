"""The folder that a command writes to."""

import argparse
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._estimators.probabilities import CurvesByGroup, PosteriorProbabilities
from gemspy._files.write import write_table
from gemspy._results.display import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVE_FILES = [
    f"{name}.{suffix}"
    for name in ("transition_probabilities", "cumulative_incidence")
    for suffix in ("csv", "png")
]


@contextmanager
def output_folder(
    folder: Path | None, names: Iterable[str], overwrite: bool
) -> Iterator[Path | None]:
    """A place to write these files, which appear in the folder only once all are written."""
    if folder is None:
        yield None
        return
    names = list(names)
    if folder.exists() and not folder.is_dir():
        raise GemspyError(f"--out must be a folder, and {folder} is a file.")
    there = [name for name in names if os.path.lexists(folder / name)]
    if there and not overwrite:
        raise GemspyError(
            f"{folder} already holds {', '.join(there)}. Nothing was written: choose another "
            "--out, or add --overwrite."
        )
    made = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            yield Path(staging)
            written = [name for name in names if Path(staging, name).exists()]
            for name in written:
                os.replace(Path(staging, name), folder / name)
    finally:
        if made and not any(folder.iterdir()):
            folder.rmdir()
    print(f"\nWrote to {folder}: {', '.join(written)}")


def save_plot(draw: Callable[[], "Axes | Array"], path: Path) -> None:
    """Draw without a screen, and save."""
    import matplotlib.pyplot as plt

    figure = np.asarray(draw()).flat[0].figure
    figure.savefig(path, dpi=150)
    plt.close(figure)


def write_curves(curves: PosteriorProbabilities | CurvesByGroup, folder: Path) -> None:
    """A tidy table and a plot."""
    first = curves if isinstance(curves, PosteriorProbabilities) else next(iter(curves.values()))
    name = first.type.lower().replace(" ", "_")
    write_table(curves.to_frame(), folder / f"{name}.csv")
    save_plot(lambda: curves.plot(ci=True), folder / f"{name}.png")


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """The options of every command that writes curves."""
    add = parser.add_argument
    add("--points", type=int, default=101, help="the number of times in a curve (default: 101)")
    add("--out", type=Path, metavar="DIR", help="the folder to write to (default: only print)")
    add("--overwrite", action="store_true", help="replace files that are already there")


def print_table(title: str, table: pd.DataFrame) -> None:
    """Print a table under a title."""
    print(f"\n{title}\n{table.to_string(float_format=number)}")
