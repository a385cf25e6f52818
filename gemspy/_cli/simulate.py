"""The commands ``models`` and ``simulate``."""

import argparse
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._basics.checks import GemspyError
from gemspy._basics.extras import import_extra
from gemspy._basics.fronts import unwrap
from gemspy._cli.library import library, load_model, option_names
from gemspy._cli.output import (
    SIMULATED_FILES,
    add_output_options,
    output_folder,
    print_table,
    save_plot,
    write_curves,
)
from gemspy._files.read import read_table
from gemspy._files.replace import whole_file
from gemspy._files.write import write_table
from gemspy._model.describe import brief
from gemspy._report.overview import (
    CURVES,
    checked_points,
    curve_times,
    even_times,
    standard_results,
)
from gemspy._report.page import report_html
from gemspy._workers.parallel import AnyExecutor

_DEFAULT_SIZE = 10_000


def add_commands(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    """Add the commands ``models`` and ``simulate``, and their options."""
    add_parser("models", help="list the ready-made models").set_defaults(run=_models)
    parser = add_parser("simulate", help="simulate a cohort, and write tables and plots")
    parser.set_defaults(run=_simulate)
    add = parser.add_argument
    add(
        "model",
        help="a name from `gemspy models`, a saved FILE.json, or FILE.py:NAME, which is run",
    )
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
    add("--seed", type=int, help="the same seed gives the same people (default: a new one)")
    add_output_options(parser)


def _models(_: argparse.Namespace) -> None:
    """Print each library model with its summary, options and parameters."""
    for name, build in library().items():
        summary = (inspect.getdoc(build) or "").splitlines()[0]
        options = ", ".join(option_names(build)) or "none"
        parameters = ", ".join(f"{key}={brief(value)}" for key, value in build().parameters.items())
        print(f"{name}\n  {summary}\n  options: {options}\n  parameters: {parameters}\n")


def _simulate(args: argparse.Namespace) -> None:
    """Simulate a cohort, print its summary, and write its tables and plots to ``--out``."""
    model = load_model(args.model, args.set).model
    checked_points(args.points, "--points")
    n, baseline = _size_and_baseline(args)
    if args.summarize and args.to == np.inf:
        raise GemspyError("--summarize needs a horizon for its curves: give --to.")
    if args.save and args.out and args.out.resolve().is_relative_to(args.save.resolve()):
        raise GemspyError("--out must lie outside the folder of --save.")
    with (
        output_folder(
            args.out, SIMULATED_FILES, overwrite=args.overwrite, source=args.baseline
        ) as folder,
        _dask_client(args.scheduler) as client,
    ):
        options = {
            "to": args.to,
            "draws": args.draws,
            "workers": args.workers,
            "baseline": baseline,
            "executor": client,
            "seed": args.seed,
        }
        if args.summarize:
            reports = standard_results(even_times(0, args.to, args.points))
            results = model.summarize(n, reports=reports, **options).reports
        else:
            cohort = model.simulate(n, out=args.save, **options)
            times = None if folder is None else curve_times(unwrap(cohort), args.points)
            results = {name: report(cohort) for name, report in standard_results(times).items()}
        print_table(unwrap(results["histories"]).title(), results["summary"])
        print_table("Mean time in each state", results["length_of_stay"])
        if folder is None:
            return
        if not (args.summarize or args.save):
            _write_histories(cohort, folder)
        for name in CURVES:
            write_curves(results[name], folder)
        save_plot(model.plot, folder / "model.png")
        with whole_file(folder / "report.html", overwrite=False) as draft:
            draft.write_text(report_html(results, Path(args.model).name), "utf-8")


def _size_and_baseline(
    args: argparse.Namespace,
) -> tuple[int, pd.DataFrame | dict[str, float] | None]:
    """The number of people and their covariates, from ``-n``, ``--baseline`` and ``--age``."""
    baseline: pd.DataFrame | dict[str, float] | None = None
    default_size = _DEFAULT_SIZE
    if args.baseline:
        baseline = read_table(args.baseline)
        default_size = len(baseline)
    if args.age is not None:
        if baseline is not None:
            raise GemspyError("Give --age or --baseline. A table has its own column age.")
        baseline = {"age": args.age}
    n = default_size if args.n is None else args.n
    return n, baseline


def _write_histories(cohort: Histories, folder: Path) -> None:
    """Write each person's entry times, and their stays too if entry times do not tell it all."""
    entry_times = cohort.time_to_state
    write_table(entry_times.reset_index(allow_duplicates=True), folder / "entry_times.csv")
    if not entry_times.attrs["whole"]:
        write_table(cohort.stays, folder / "stays.csv")
        print("\nentry_times.csv has only first entries. For whole histories, use stays.csv.")


def _dask_client(address: str | None) -> AbstractContextManager[AnyExecutor | None]:
    """A context that gives a client of the Dask scheduler at an address; or None without one."""
    if address is None:
        return nullcontext()
    connect = import_extra("distributed", "dask", "--scheduler").Client
    try:
        client: AbstractContextManager[AnyExecutor] = connect(
            address, timeout=10, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise GemspyError(f"No Dask scheduler answers at {address}: {error}") from None
    return client
