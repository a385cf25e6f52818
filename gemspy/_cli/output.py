"""The folder that a command writes to."""

import argparse
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_path
from gemspy._cli.console import show_warning
from gemspy._cli.record import RECORD, record_of, recorded
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._files.write import STAGING, WriteError, write_table, writing_to
from gemspy._results.display import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVE_FILES = [
    f"{name}.{suffix}"
    for name in ("transition_probabilities", "cumulative_incidence")
    for suffix in ("csv", "png")
]
SIMULATED_FILES = ["entry_times.csv", "stays.csv", *CURVE_FILES, "model.png", "report.html"]
SYNTHETIC_FILES = ["synthetic.csv", "estimates.csv", "comparison.png", "fit.png"]
_ALL_FILES = [*SIMULATED_FILES, *SYNTHETIC_FILES]


@contextmanager
def output_folder(
    folder: Path | None, names: Iterable[str], overwrite: bool, source: Path | None = None
) -> Iterator[Path | None]:
    """A place to write these files, which appear in the folder only once all are written.

    With ``overwrite``, what earlier commands wrote there goes, but for the file that is read.
    """
    if folder is None:
        yield None
        return
    names, folder = list(names), as_path("--out", folder)
    with writing_to(folder):
        _check_room(folder, names, overwrite, source)
        made = [one for one in (folder, *folder.parents) if not one.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=STAGING, dir=folder))
    try:
        try:
            yield staging
        except WriteError as error:  # It names the draft, which the user has never heard of.
            raise WriteError(str(error).replace(str(staging), str(folder))) from error
        written = [name for name in names if (staging / name).exists()]
        others = [n for n in _ALL_FILES if n not in written and os.path.lexists(folder / n)]
        with writing_to(folder):
            ours = recorded(folder, others)
            stale = [name for name in ours if overwrite and not _is_same(folder / name, source)]
            files = [staging / n for n in written] + [folder / n for n in ours if n not in stale]
            (staging / RECORD).write_text(record_of(files))
        for name in [*stale, *written, RECORD]:
            with writing_to(folder / name):
                if name in stale:
                    (folder / name).unlink()
                else:
                    os.replace(staging / name, folder / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        for one in made:
            with suppress(OSError):
                one.rmdir()  # Only if it is empty.
    print(f"\nWrote to {folder}: {', '.join(written)}")
    if stale:
        print(f"Removed what an earlier run wrote: {', '.join(stale)}")
    if overwrite and (left := [name for name in others if name not in stale]):
        show_warning(
            f"{folder} also holds {', '.join(left)}, which this run did not write. Only files that "
            "gemspy recorded as its own, and that were neither changed nor read, are removed."
        )


def _check_room(folder: Path, names: list[str], overwrite: bool, source: Path | None) -> None:
    if folder.exists() and not folder.is_dir():
        raise GemspyError(f"--out must be a folder, and {folder} is a file.")
    there = [name for name in names if os.path.lexists(folder / name)]
    if there and not overwrite:
        raise GemspyError(
            f"{folder} already holds {', '.join(there)}. Nothing was written: choose another "
            "--out, or add --overwrite."
        )
    for name in there:
        if (folder / name).is_dir():
            raise GemspyError(f"{folder / name} is a folder. Move it, or choose another --out.")
        if _is_same(folder / name, source) and not recorded(folder, [name]):
            raise GemspyError(f"The output would replace {source} itself. Choose another --out.")


def _is_same(file: Path, other: Path | None) -> bool:
    return other is not None and os.path.realpath(file) == os.path.realpath(other.expanduser())


def save_plot(draw: Callable[[], "Axes | Array"], path: Path) -> None:
    """Draw without a screen, and save."""
    import matplotlib.pyplot as plt

    figure = np.asarray(draw()).flat[0].figure
    try:
        with writing_to(path):
            figure.savefig(path, dpi=150)
    finally:
        plt.close(figure)


def write_curves(curves: StateProbabilities | CurvesByGroup, folder: Path) -> None:
    """A tidy table and a plot."""
    first = curves if isinstance(curves, StateProbabilities) else next(iter(curves.values()))
    name = first.type.lower().replace(" ", "_")
    write_table(curves.to_frame(), folder / f"{name}.csv")
    save_plot(lambda: curves.plot(ci=True), folder / f"{name}.png")


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """The options of every command that writes curves."""
    add = parser.add_argument
    add("--points", type=int, default=101, help="the number of times in a curve (default: 101)")
    add("--out", type=Path, metavar="DIR", help="the folder to write to (default: only print)")
    add("--overwrite", action="store_true", help="replace these files, and remove an earlier run's")


def print_table(title: str, table: pd.DataFrame) -> None:
    """Print a table under a title."""
    print(f"\n{title}\n{table.to_string(float_format=number)}")
