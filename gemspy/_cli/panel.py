"""The commands ``estimate`` and ``synthesize`` with ``--panel``: states seen only at visits."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gemspy._basics.arrays import Times
from gemspy._basics.checks import GemspyError, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._cli.output import (
    CURVE_FILES,
    PRINTED_TIMES,
    output_folder,
    print_table,
    save_plot,
    write_curves,
)
from gemspy._cli.reading import (
    censoring_marks,
    parse_assignments,
    parse_pair,
    parse_states,
    parse_transitions,
    table_with_hints,
)
from gemspy._cli.saved_fit import check_fit_path, save_fit
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._files.write import write_table
from gemspy._fitting.panel.fit import fit_panel
from gemspy._fitting.panel.result import PanelFit
from gemspy._random.keys import choose_seed
from gemspy._results.display import shown

#: The options that no command uses without ``--panel``.
PANEL_ONLY = ("exact", "misclassification", "cuts")
#: The options that mean nothing with ``--panel``, and their defaults.
_NOT_FOR_PANEL = {
    "codebook": None,
    "invalid": "refuse",
    "absorbing": None,
    "event": None,
    "covariates": None,
    "follow_up": None,
    "by": None,
    "zero_length": "keep",
    "family": "weibull",
    "clock": "reset",
}
_FIT_FILES = ["estimates.csv", "fit.png"]
#: The number of parameter draws from which the curves' intervals come.
_DRAWS = 400


def add_panel_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of a fit to visits."""
    add = parser.add_argument_group("states seen at visits, as gp.fit_panel fits them").add_argument
    add("--panel", action="store_true", help="the rows are visits; needs --transition")
    add("--exact", action="append", metavar="STATE", help="its time of entry is known; repeat it")
    add("--misclassification", action="append", metavar="TRUE,SEEN", help="an error; repeat it")
    add("--cuts", metavar="A,B", help="the times at which the rates change")
    add("--missing", choices=["refuse", "drop"], help="people who lack a covariate")


def refuse_without_panel(args: argparse.Namespace, names: Iterable[str]) -> None:
    """Refuse any of these options that is given, since without ``--panel`` it would go unused."""
    for name in names:
        if getattr(args, name) is not None:
            flag = "--" + name.replace("_", "-")
            raise GemspyError(f"{flag} is for states seen at visits. Add --panel.")


def estimate_panel(args: argparse.Namespace) -> None:
    """Fit a model to the visits, and give its estimates and, without covariates, its curves."""
    _check_options(args)
    if args.formula and (args.start is not None or args.given):
        raise GemspyError("With --formula there is no one curve, so leave out --start and --given.")
    points = whole_number("--points", args.points, least=2)
    files = _FIT_FILES + CURVE_FILES
    with output_folder(args.out, files, overwrite=args.overwrite, source=args.file) as folder:
        fitted = _fit_and_print(args)
        if folder is not None:
            _write_fit(fitted, folder)
        if not args.formula:
            _report_curves(fitted, args.start or 0.0, args.given, points, folder)


def synthesize_panel(args: argparse.Namespace) -> None:
    """Fit a model to the visits, and simulate a table of visits like them."""
    _check_options(args)
    files = ["synthetic.csv", *_FIT_FILES]
    with output_folder(args.out, files, overwrite=args.overwrite, source=args.file) as folder:
        fitted = _fit_and_print(args)
        seed = choose_seed(args.seed)
        synthetic = fitted.synthesize(args.n, seed=seed)
        print_table(f"Synthetic cohort, seed {seed}; it is not anonymous", synthetic.summary())
        if folder is not None:
            write_table(synthetic.visits, folder / "synthetic.csv")
            _write_fit(fitted, folder)


def _check_options(args: argparse.Namespace) -> None:
    """Refuse options that would go unused with ``--panel``, and require the transitions."""
    unused = [
        name for name, default in _NOT_FOR_PANEL.items() if getattr(args, name, default) != default
    ]
    if args.layout not in (None, "changes"):  # A table of visits has the columns of that layout.
        unused.append("layout")
    if unused:
        flag = "--" + unused[0].replace("_", "-")
        raise GemspyError(f"{flag} does not go with --panel. Leave it out.")
    if not args.transition:
        raise GemspyError(
            "--panel needs the moves that can be made directly, which visits do not show. Give "
            "each, as in --transition well,ill --transition ill,dead."
        )


def _fit_and_print(args: argparse.Namespace) -> PanelFit:
    """Fit the command's file as visits, and print the estimates."""
    usage = "--misclassification takes TRUE,SEEN"
    check_fit_path(args)
    with table_with_hints(args) as table:
        fitted = fit_panel(
            table,
            parse_transitions(args.transition),
            args.formula,
            states=parse_states(args.states),
            columns=parse_assignments("--column", args.column),
            exact=args.exact,
            misclassification=[parse_pair(pair, usage) for pair in args.misclassification or ()],
            cuts=_parse_cuts(args.cuts),
            censored=censoring_marks(args.censored),
            missing=args.missing or "refuse",
            origin=args.origin,
            unit=args.unit,
            dayfirst=args.dayfirst,
        )
    print_table(str(shown(fitted)[0]), fitted.estimates)
    save_fit(fitted, args)
    return fitted


def _parse_cuts(text: str | None) -> list[float] | None:
    """The value of ``--cuts``."""
    try:
        return None if text is None else [float(cut) for cut in text.split(",")]
    except ValueError:
        raise GemspyError(f"--cuts takes times, such as 5,10; got {text!r}.") from None


def _write_fit(fitted: PanelFit, folder: Path) -> None:
    write_table(fitted.estimates.reset_index(), folder / "estimates.csv")
    save_plot(fitted.plot, folder / "fit.png")


def _report_curves(
    fitted: PanelFit, start: float, given: str | None, points: int, folder: Path | None
) -> None:
    """Print the fitted curves from a time and a state, and write them with their intervals."""
    if not 0 <= start < fitted.follow_up:
        raise GemspyError(f"--start must be from 0 to the last visit, {fitted.follow_up:g}.")
    model = fitted.model
    initial_state: str | int | None = given
    if given and given not in model.states and given.isdecimal():
        initial_state = int(given)

    printed_times = np.linspace(start, fitted.follow_up, PRINTED_TIMES)
    printed = model.solve(printed_times, initial_state=initial_state, start=start)
    print_table("The share in each state, by the model", printed.probabilities)
    if folder is None:
        return
    times = np.linspace(start, fitted.follow_up, points)
    solved = model.solve(times, initial_state=initial_state, start=start, seed=1)
    drawn = model.solve(times, initial_state=initial_state, start=start, draws=_DRAWS, seed=1)
    write_curves(_with_intervals(times, solved, drawn), folder)
    incidence = _with_intervals(times, solved.cumulative_incidence, drawn.cumulative_incidence)
    write_curves(incidence, folder)


def _with_intervals(
    times: Times, solved: StateProbabilities, drawn: StateProbabilities
) -> StateProbabilities:
    """The curves at the point estimates, `solved`, with the intervals across parameter draws."""
    values = replace(unwrap(drawn).values, estimate=unwrap(solved).values.estimate)
    return StateProbabilities(times, drawn.states, values, drawn.type, unwrap(drawn).axis)
