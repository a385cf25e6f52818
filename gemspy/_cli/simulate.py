"""The commands ``models`` and ``simulate``."""

import argparse
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from gemspy._basics.checks import GemspyError
from gemspy._basics.extras import need
from gemspy._basics.fronts import unwrap
from gemspy._cli.library import library, load_model, options
from gemspy._cli.output import (
    SIMULATED_FILES,
    add_output_options,
    output_folder,
    print_table,
    save_plot,
    write_curves,
)
from gemspy._files.read import read_table
from gemspy._files.write import whole_file, write_table
from gemspy._model.describe import brief
from gemspy._report.overview import CURVES, checked_points, curve_times, even_times, overview
from gemspy._report.page import page
from gemspy._workers.parallel import AnyExecutor


def add_commands(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    """Add both to the parser."""
    add_parser("models", help="list the ready-made models").set_defaults(run=_models)
    parser = add_parser("simulate", help="simulate a cohort, and write tables and plots")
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
    add("--age", type=float, help="everybody's age at the start, in place of a table")
    add("--draws", type=int, help="share people out among this many parameter draws")
    add("--workers", type=int, help="the number of threads (default: one per core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    kept = parser.add_mutually_exclusive_group().add_argument
    kept("--save", type=Path, metavar="DIR", help="write the cohort there part by part; resumes")
    kept("--summarize", action="store_true", help="keep only totals, for any number of people")
    add("--seed", type=int, help="settles the random numbers (default: chosen and printed)")
    add_output_options(parser)


def _models(_: argparse.Namespace) -> None:
    for name, build in library().items():
        values = ", ".join(f"{key}={brief(value)}" for key, value in build().parameters.items())
        print(f"{name}\n  {(inspect.getdoc(build) or '').splitlines()[0]}")
        print(f"  options: {', '.join(options(build)) or 'none'}\n  parameters: {values}\n")


def _simulate(args: argparse.Namespace) -> None:
    model = load_model(args.model, args.set).model
    checked_points(args.points, "--points")

    baseline = args.baseline and read_table(args.baseline)
    n = args.n if args.n is not None else 10_000 if baseline is None else len(baseline)
    if args.age is not None:
        if baseline is not None:
            raise GemspyError("Give --age or --baseline. A table has its own column age.")
        baseline = {"age": args.age}
    if args.summarize and args.to == np.inf:
        raise GemspyError("--summarize needs a horizon for its curves: give --to.")
    if args.save and args.out and args.out.resolve().is_relative_to(args.save.resolve()):
        raise GemspyError("--out must lie outside the folder of --save.")
    with (
        output_folder(args.out, SIMULATED_FILES, args.overwrite, args.baseline) as folder,
        _cluster(args.scheduler) as client,
    ):
        options = {name: getattr(args, name) for name in ("to", "draws", "workers")}
        options |= {"baseline": baseline, "executor": client, "seed": args.seed}
        if args.summarize:
            reports = overview(even_times(0, args.to, args.points))
            figures = model.summarize(n, reports=reports, **options).reports
        else:
            cohort = model.simulate(n, out=args.save, **options)
            reports = overview(None if folder is None else curve_times(unwrap(cohort), args.points))
            figures = {name: report(cohort) for name, report in reports.items()}
        print_table(unwrap(figures["histories"]).title(), figures["summary"])
        print_table("Mean time in each state", figures["length_of_stay"])
        if folder is None:
            return
        if not (args.summarize or args.save):
            entries = cohort.time_to_state
            write_table(entries.reset_index(allow_duplicates=True), folder / "entry_times.csv")
            if not entries.attrs["whole"]:
                write_table(cohort.stays, folder / "stays.csv")
                print(
                    "\nentry_times.csv has only first entries. For whole histories, use stays.csv."
                )
        for name in CURVES:
            write_curves(figures[name], folder)
        save_plot(model.plot, folder / "model.png")
        with whole_file(folder / "report.html", overwrite=False) as draft:
            draft.write_text(page(figures, Path(args.model).name), "utf-8")


def _cluster(address: str | None) -> AbstractContextManager[AnyExecutor | None]:
    if address is None:
        return nullcontext()
    connect = need("distributed", "dask", "--scheduler").Client
    try:
        client: AbstractContextManager[AnyExecutor] = connect(
            address, timeout=10, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise GemspyError(f"No Dask scheduler answers at {address}: {error}") from None
    return client
