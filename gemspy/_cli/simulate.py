"""The commands ``models`` and ``simulate``."""

import argparse
import inspect
from pathlib import Path
from typing import Any

import numpy as np

from gemspy._cli.library import library, load_model, options
from gemspy._cli.output import (
    CURVE_FILES,
    add_output_options,
    curve_times,
    output_folder,
    print_table,
    save_plot,
    write_curves,
)
from gemspy._core.checks import whole_number
from gemspy._core.files.read import read_table
from gemspy._core.files.write import write_table
from gemspy._model.describe import brief

_FILES = ["entry_times.csv", *CURVE_FILES, "model.png"]


def add_commands(commands: Any) -> None:
    """Add both to the parser."""
    commands.add_parser("models", help="list the ready-made models").set_defaults(run=_models)
    parser = commands.add_parser("simulate", help="simulate a cohort, and write tables and plots")
    parser.set_defaults(run=_simulate)
    add = parser.add_argument
    add("model", help="a name from `gemspy models`, or FILE.py:NAME, which runs that file")
    add("-n", type=float, help="the number of people (default: those of --baseline, or 10000)")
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


def _models(_: argparse.Namespace) -> None:
    for name, build in library().items():
        values = ", ".join(f"{key}={brief(value)}" for key, value in build().parameters.items())
        print(f"{name}\n  {(inspect.getdoc(build) or '').splitlines()[0]}")
        print(f"  options: {', '.join(options(build)) or 'none'}\n  parameters: {values}\n")


def _simulate(args: argparse.Namespace) -> None:
    model = load_model(args.model, args.set)
    whole_number("--points", args.points, 2)

    baseline = args.baseline and read_table(args.baseline)
    with output_folder(args.out, _FILES, args.overwrite) as folder:
        cohort = model.simulate(
            args.n if args.n is not None else 10_000 if baseline is None else len(baseline),
            to=args.to,
            seed=args.seed,
            baseline=baseline,
            draws=args.draws,
            workers=args.workers,
        )
        print_table(str(cohort._display()[0]), cohort.summary())
        print_table("Mean time in each state", cohort.length_of_stay())
        if folder is None:
            return
        times = curve_times(cohort, args.points)
        write_table(
            cohort.time_to_state.reset_index(allow_duplicates=True), folder / "entry_times.csv"
        )
        write_curves(cohort.transition_probabilities(times), folder)
        write_curves(cohort.cumulative_incidence(times), folder)
        save_plot(model.plot, folder / "model.png")
