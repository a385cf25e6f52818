"""The commands ``models`` and ``simulate``."""

import argparse
import inspect
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gemspy._cli.library import library, load_model, options
from gemspy._cli.output import CURVE_FILES, output_folder, save_plot, write_curves
from gemspy._core.checks import whole_number
from gemspy._core.display import number
from gemspy._core.histories import Histories
from gemspy._core.spreadsheets import write_csv
from gemspy._model.describe import brief

_FILES = ["entry_times.csv", *CURVE_FILES, "model.png"]


def add_commands(commands: Any) -> None:
    """Add both to the parser."""
    commands.add_parser("models", help="list the ready-made models").set_defaults(run=_models)
    parser = commands.add_parser("simulate", help="simulate a cohort, and write tables and plots")
    parser.set_defaults(run=_simulate)
    add = parser.add_argument
    add("model", help="a name from `gemspy models`, or FILE.py:NAME, which runs that file")
    add("-n", type=float, default=10_000, help="the number of people (default: 10000)")
    add("--to", type=float, default=np.inf, help="the horizon (default: until all are absorbed)")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter or option; may be repeated",
    )
    add("--baseline", type=Path, metavar="FILE", help="a table of covariates, a row per person")
    add("--draws", type=int, help="share people out among this many parameter draws")
    add("--workers", type=int, help="the number of threads (default: one per core)")
    add("--seed", type=int, help="settles the random numbers (default: chosen and printed)")
    add_output_options(parser)


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """The options of every command that writes curves."""
    add = parser.add_argument
    add("--points", type=int, default=101, help="the number of times in a curve (default: 101)")
    add("--out", type=Path, metavar="DIR", help="the folder to write to (default: only print)")
    add("--overwrite", action="store_true", help="replace files that are already there")


def _models(_: argparse.Namespace) -> None:
    for name, build in library().items():
        values = ", ".join(f"{key}={brief(value)}" for key, value in build().parameters.items())
        print(f"{name}\n  {(inspect.getdoc(build) or '').splitlines()[0]}")
        print(f"  options: {', '.join(options(build)) or 'none'}\n  parameters: {values}\n")


def curve_times(histories: Histories, points: int) -> Any:
    """Even times up to the horizon, or else to the last move."""
    end = histories.follow_up
    if end == np.inf:
        end = max(part.exit[part.exit < np.inf].max(initial=0) for part in histories._parts) or 1
    first = min(np.min(part.start) for part in histories._parts)
    times = np.linspace(first, end, whole_number("--points", points, 2))
    return np.minimum([float(f"{time:.13g}") for time in times], end)


def print_table(title: str, table: pd.DataFrame) -> None:
    """Print a table under a title."""
    print(f"\n{title}\n{table.to_string(float_format=number)}")


def _simulate(args: argparse.Namespace) -> None:
    model = load_model(args.model, args.set)
    whole_number("--points", args.points, 2)

    def run() -> Histories:
        cohort = model.simulate(
            args.n,
            to=args.to,
            seed=args.seed,
            baseline=args.baseline and pd.read_csv(args.baseline),
            draws=args.draws,
            workers=args.workers,
        )
        print_table(str(cohort._display()[0]), cohort.summary())
        print_table("Mean time in each state", cohort.length_of_stay())
        return cohort

    if args.out is None:
        run()
        return
    with output_folder(args.out, _FILES, args.overwrite) as folder:
        cohort = run()
        times = curve_times(cohort, args.points)
        write_csv(
            cohort.time_to_state.reset_index(allow_duplicates=True), folder / "entry_times.csv"
        )
        write_curves(cohort.transition_probabilities(times), folder)
        write_curves(cohort.cumulative_incidence(times), folder)
        save_plot(model.plot, folder / "model.png")
