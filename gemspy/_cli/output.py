"""The output of the commands: the folder of ``--out``, and the tables and plots that go in it."""

import argparse
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_path
from gemspy._cli.console import show_warning
from gemspy._cli.record import RECORD_FILE, own_files, record_text
from gemspy._estimators.probabilities import CurvesByGroup, StateProbabilities
from gemspy._files.replace import Claim, claim_folder, writing_to
from gemspy._files.write import write_table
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
#: The number of times at which a curve is printed.
PRINTED_TIMES = 6


@contextmanager
def output_folder(
    folder: Path | None, names: Iterable[str], *, overwrite: bool, source: Path | None
) -> Iterator[Path | None]:
    """A staging folder to write files in. They move to `folder` only once all are written.

    Parameters
    ----------
    folder
        The value of ``--out``. If it is None, so is the staging folder.
    names
        The files that the command may write.
    overwrite
        Whether to replace files of those names, and to remove others that earlier commands wrote.
    source
        The file that the command reads, which is not removed.
    """
    if folder is None:
        yield None
        return
    names = list(names)
    folder = as_path("--out", folder)
    if os.path.isfile(folder):
        raise GemspyError(f"--out must be a folder, and {folder} is a file.")
    with claim_folder(folder) as claim:
        _check_destination(folder, names, overwrite, source)
        yield claim.drafts
        written = [name for name in names if (claim.drafts / name).exists()]
        # The user may have put a file there during a long run.
        _check_destination(folder, written, overwrite, source)
        others = [n for n in _ALL_FILES if n not in written and os.path.lexists(folder / n)]
        removed = _publish(claim, written, others, overwrite=overwrite, source=source)
    left = [name for name in others if name not in removed] if overwrite else []
    _report(folder, written=written, removed=removed, left=left)


def _publish(
    claim: Claim,
    written: list[str],
    others: list[str],
    *,
    overwrite: bool,
    source: Path | None,
) -> list[str]:
    """Move the written files into the folder, with a new record, and give the names removed.

    `others` are the files in the folder whose names some command uses. With `overwrite`, those that
    an earlier command wrote are removed.
    """
    folder = claim.folder
    with writing_to(folder):
        earlier = own_files(folder, others)
        stale = [name for name in earlier if overwrite and not _is_same_file(folder / name, source)]
        kept = [folder / name for name in earlier if name not in stale]
        new = [claim.drafts / name for name in written]
        (claim.drafts / RECORD_FILE).write_text(record_text(new + kept))
    claim.publish_all(remove=[folder / name for name in stale])
    return stale


def _report(folder: Path, *, written: list[str], removed: list[str], left: list[str]) -> None:
    """Say which files were written and removed, and warn of those that ``--overwrite`` left."""
    print(f"\nWrote to {folder}: {', '.join(written)}")
    if removed:
        print(f"Removed what an earlier run wrote: {', '.join(removed)}")
    if left:
        show_warning(
            f"{folder} also holds {', '.join(left)}, which this run did not write. Only files that "
            "gemspy recorded as its own, and that were neither changed nor read, are removed."
        )


def _check_destination(
    folder: Path, names: list[str], overwrite: bool, source: Path | None
) -> None:
    """Refuse a folder in which writing these files would destroy something without leave."""
    existing = [name for name in names if os.path.lexists(folder / name)]
    if existing and not overwrite:
        raise GemspyError(
            f"{folder} already holds {', '.join(existing)}. Nothing was written: choose another "
            "--out, or add --overwrite."
        )
    for name in existing:
        if (folder / name).is_dir():
            raise GemspyError(f"{folder / name} is a folder. Move it, or choose another --out.")
        if _is_same_file(folder / name, source) and not own_files(folder, [name]):
            raise GemspyError(f"The output would replace {source} itself. Choose another --out.")


def check_new_file(path: Path | None, sources: Iterable[Path | None], *, overwrite: bool) -> None:
    """Refuse, before any work, to write over what is read, or without leave over another file."""
    if path is None or not os.path.lexists(path):
        return
    for source in sources:
        if _is_same_file(path, source):
            raise GemspyError(f"The output would replace {source} itself. Choose another path.")
    if not overwrite:
        raise GemspyError(f"{path} is there already. Choose another path, or add --overwrite.")


def _is_same_file(file: Path, other: Path | None) -> bool:
    return other is not None and os.path.realpath(file) == os.path.realpath(other.expanduser())


def save_plot(draw: Callable[[], "Axes | Array"], path: Path) -> None:
    """Call a function that draws on one or more axes, save their figure, and close it."""
    import matplotlib.pyplot as plt

    figure = np.asarray(draw()).flat[0].figure
    try:
        with writing_to(path):
            figure.savefig(path, dpi=150)
    finally:
        plt.close(figure)


def write_curves(curves: StateProbabilities | CurvesByGroup, folder: Path) -> None:
    """Write curves as a tidy table and as a plot, in files that are named after their type."""
    first = curves if isinstance(curves, StateProbabilities) else next(iter(curves.values()))
    name = first.type.lower().replace(" ", "_")
    write_table(curves.to_frame(), folder / f"{name}.csv")
    save_plot(lambda: curves.plot(ci=True), folder / f"{name}.png")


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that writes curves."""
    add = parser.add_argument
    add("--points", type=int, default=101, help="the number of times in a curve (default: 101)")
    add("--out", type=Path, metavar="DIR", help="the folder to write to (default: only print)")
    add("--overwrite", action="store_true", help="replace these files, and remove an earlier run's")


def print_table(title: str, table: pd.DataFrame) -> None:
    """Print a table under a title."""
    print(f"\n{title}\n{table.to_string(float_format=number)}")
