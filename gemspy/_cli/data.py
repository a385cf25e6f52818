"""The commands ``inspect``, ``estimate`` and ``synthesize``."""

import argparse
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._api.load import load
from gemspy._api.read import read_histories
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._cli.hints import flag_hints
from gemspy._cli.output import (
    CURVE_FILES,
    SYNTHETIC_FILES,
    add_output_options,
    output_folder,
    print_table,
    save_plot,
    write_curves,
)
from gemspy._cli.panel import add_panel_options, cuts_of, estimate_panel, is_panel, synthesize_panel
from gemspy._files.dates import DAYS
from gemspy._files.read import read_table
from gemspy._files.write import write_table
from gemspy._fitting.fit import RESET, fit
from gemspy._fitting.panel.fit import fit_panel
from gemspy._fitting.panel.result import PanelFit
from gemspy._layouts.read import READERS
from gemspy._layouts.source import DAYS_IF_DATES
from gemspy._model.timers import CLOCKS
from gemspy._plots.curves import plot_overlay
from gemspy._random.keys import choose_seed
from gemspy._report.overview import curve_times
from gemspy._results.display import shown


def add_commands(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    """Add them to the parser."""
    parser = add_parser("inspect", help="show how a file of histories is read")
    parser.set_defaults(run=_inspect)
    _add_reading_options(parser)

    parser = add_parser("estimate", help="estimate curves from a file of histories")
    parser.set_defaults(run=_estimate)
    _add_reading_options(parser)
    add = parser.add_argument
    add("--start", type=float, help="begin the curves at this time")
    add("--given", metavar="STATE", help="condition on being in this state then")
    add("--by", metavar="COLUMN", help="give each value of this covariate its own curves")
    add("--formula", help="with --panel: covariates, such as 'age + sex'")
    add_panel_options(parser)
    add_output_options(parser)

    parser = add_parser(
        "synthesize", help="fit a model to a file, and simulate a cohort like it (not anonymous)"
    )
    parser.set_defaults(run=_synthesize)
    _add_reading_options(parser)
    add = parser.add_argument
    add("-n", type=float, help="the number of people (default: as in the file)")
    add("--family", default="weibull", help="the law of each transition (default: weibull)")
    add("--clock", default=RESET, choices=CLOCKS, help="its clock (default: reset)")
    add("--formula", help="covariates, such as 'age + sex'")
    add("--seed", type=int, help="settles the random numbers (default: chosen and printed)")
    add_panel_options(parser)
    add_output_options(parser)


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a table of histories, or a saved cohort")
    add = parser.add_argument_group("reading the file, as gp.read_histories does").add_argument
    add("--layout", choices=READERS, help="default: told from the headers")
    add("--states", metavar="A,B,C", help="the states in order, or CODE=NAME,CODE=NAME")
    add("--absorbing", action="append", metavar="STATE", help="may be repeated")
    add("--column", action="append", metavar="ROLE=HEADER", help="may be repeated")
    add("--event", action="append", metavar="STATE=TIME[,STATUS]", help="wide layout; repeat it")
    add("--transition", action="append", metavar="FROM,TO", help="wide layout or panel; repeat it")
    add("--covariates", metavar="A,B", help="the columns to keep; '' for none")
    add("--follow-up", metavar="TIME|COLUMN", help="entry times: when follow-up ends")
    add(
        "--censored",
        action="append",
        nargs="?",
        metavar="MARK",
        help="what marks censoring; on its own, nothing does",
    )
    add("--origin", metavar="COLUMN|DATE", help="time 0, if the times are dates")
    add("--unit", default=DAYS_IF_DATES, choices=DAYS, help="of the times; dates become this")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2024 is in February")
    add("--zero-length", default="keep", choices=["keep", "drop"], help="stays of no length")
    add("--encoding", help="the code page, such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    add("--sheet", help="the sheet of a workbook")


def _pairs(option: str, items: list[str] | None) -> dict[str, str]:
    for item in items or ():
        if "=" not in item:
            raise GemspyError(f"{option} takes NAME=VALUE; got {item!r}.")
    return {key.strip(): value.strip() for key, _, value in (i.partition("=") for i in items or ())}


def _number_or_text(text: str | None) -> float | str | None:
    try:
        return text and float(text)
    except ValueError:
        return text


def _states(text: str | None) -> list[str] | dict[Label, str] | str | None:
    if not text:
        return text
    names = [name.strip() for name in text.split(",")]
    if "=" not in text:
        return names
    return {_number_or_text(code): name for code, name in _pairs("--states", names).items()}


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _transition(text: str, usage: str = "--transition takes FROM,TO") -> tuple[str, str]:
    ends = _names(text)
    if len(ends) != 2:
        raise GemspyError(f"{usage}; got {text!r}.")
    return ends[0], ends[1]


@contextmanager
def _table(args: argparse.Namespace) -> Iterator[pd.DataFrame]:
    """The file as a table. An error in using it gets the flags for the arguments that it names."""
    try:
        yield read_table(args.file, encoding=args.encoding, decimal=args.decimal, sheet=args.sheet)
    except GemspyError as error:
        for hint in flag_hints(str(error)):
            error.add_note(hint)
        raise


def _marks(args: argparse.Namespace) -> list[str] | None:
    return args.censored and [mark for mark in args.censored if mark is not None]


def _panel(args: argparse.Namespace) -> PanelFit:
    """Fit the file as visits, and print the estimates."""
    usage = "--misclassification takes TRUE,SEEN"
    with _table(args) as table:
        fitted = fit_panel(
            *(table, list(map(_transition, args.transition)), args.formula),
            states=_states(args.states),
            columns=_pairs("--column", args.column),
            exact=args.exact,
            misclassification=[_transition(pair, usage) for pair in args.misclassification or ()],
            cuts=cuts_of(args.cuts),
            censored=_marks(args),
            missing=args.missing or "refuse",
            origin=args.origin,
            unit=args.unit,
            dayfirst=args.dayfirst,
        )
    print_table(str(shown(fitted)[0]), fitted.estimates)
    return fitted


def _histories(args: argparse.Namespace) -> tuple[Histories, str]:
    """The histories, and a title for them."""
    if os.path.isdir(args.file):
        saved = load(args.file)
        return saved, unwrap(saved).title()
    options = {
        name: getattr(args, name)
        for name in ("absorbing", "origin", "unit", "dayfirst", "zero_length")
    }
    # A time alone, or a time and a status; that is checked as they are read.
    events = {
        k: tuple(v.split(",")) if "," in v else v for k, v in _pairs("--event", args.event).items()
    }
    options |= {
        "states": _states(args.states),
        "columns": _pairs("--column", args.column),
        "events": events or None,
        "transitions": args.transition and list(map(_transition, args.transition)),
        "follow_up": _number_or_text(args.follow_up),
    }
    if args.covariates is not None:
        options["covariates"] = _names(args.covariates)
    with _table(args) as table:
        histories = read_histories(table, args.layout, censored=_marks(args), **options)
    read = unwrap(histories)
    return histories, f"{read.title()}, in the layout {read.layout!r}"


def _read(args: argparse.Namespace) -> Histories:
    histories, title = _histories(args)
    print_table(title, histories.summary())
    return histories


def _inspect(args: argparse.Namespace) -> None:
    histories, title = _histories(args)
    print(title)
    if histories.reading is not None:
        print_table("What was made of each column", histories.reading)
    print_table("Counts", histories.summary())


def _estimate(args: argparse.Namespace) -> None:
    if is_panel(args, also=["formula"]):
        return estimate_panel(args, _panel)
    with output_folder(args.out, CURVE_FILES, args.overwrite, args.file) as folder:
        histories = _read(args)
        options = {"start": args.start, "given": args.given, "by": args.by}
        few = histories.transition_probabilities(
            curve_times(unwrap(histories), 6, args.start), **options
        )
        print_table("The share in each state", few.probabilities)
        if folder is not None:
            times = curve_times(unwrap(histories), args.points, args.start)
            write_curves(histories.transition_probabilities(times, **options), folder)
            write_curves(histories.cumulative_incidence(times, **options), folder)


def _synthesize(args: argparse.Namespace) -> None:
    if is_panel(args, shared=["missing"]):
        return synthesize_panel(args, _panel)
    with output_folder(args.out, SYNTHETIC_FILES, args.overwrite, args.file) as folder:
        histories, seed = _read(args), choose_seed(args.seed)
        fitted = fit(
            histories, args.family, args.clock, args.formula, missing=args.missing or "refuse"
        )
        print_table(str(shown(fitted)[0]), fitted.estimates)
        synthetic = fitted.synthesize(args.n, seed=seed)
        print_table(f"Synthetic cohort, seed {seed}; it is not anonymous", synthetic.summary())
        if folder is None:
            return
        try:
            table = synthetic.to_frame(unwrap(histories).layout)
        except GemspyError:  # The model allows paths that the file's layout cannot hold.
            table = synthetic.to_frame()
        write_table(table, folder / "synthetic.csv")
        write_table(fitted.estimates.reset_index(), folder / "estimates.csv")
        times = curve_times(unwrap(histories), args.points)
        times = times[times <= synthetic.follow_up]
        curves = [unwrap(one.transition_probabilities(times)) for one in (synthetic, histories)]
        save_plot(
            lambda: plot_overlay(curves[0], curves[1], ("synthetic", "observed"), None),
            folder / "comparison.png",
        )
        save_plot(fitted.plot, folder / "fit.png")
