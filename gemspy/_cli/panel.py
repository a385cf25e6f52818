"""What ``estimate`` and ``synthesize`` do with ``--panel``."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gemspy._basics.checks import GemspyError, whole_number
from gemspy._basics.fronts import unwrap
from gemspy._cli.output import CURVE_FILES, output_folder, print_table, save_plot, write_curves
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._files.write import write_table
from gemspy._fitting.panel.result import PanelFit
from gemspy._random.keys import choose_seed

_FILES = ["estimates.csv", "fit.png"]
_OWN = ("exact", "misclassification", "cuts", "missing")
#: The options that mean nothing for a panel, with their defaults.
_OTHERS = dict.fromkeys(("absorbing", "event", "covariates", "follow_up", "by")) | {
    "zero_length": "keep",
    "family": "weibull",
    "clock": "reset",
}
_DRAWS = 400
_Fitter = Callable[[argparse.Namespace], PanelFit]


def add_panel_options(parser: argparse.ArgumentParser) -> None:
    """The options of a fit to visits."""
    add = parser.add_argument_group("states seen at visits, as gp.fit_panel fits them").add_argument
    add("--panel", action="store_true", help="the rows are visits; needs --transition")
    add("--exact", action="append", metavar="STATE", help="its time of entry is known; repeat it")
    add("--misclassification", action="append", metavar="TRUE,SEEN", help="an error; repeat it")
    add("--cuts", metavar="A,B", help="the times at which the rates change")
    add("--missing", choices=["refuse", "drop"], help="people who lack a covariate")


def is_panel(
    args: argparse.Namespace, also: Sequence[str] = (), shared: Sequence[str] = ()
) -> bool:
    """Whether ``--panel`` is given. Options that would go unused are refused."""
    if not args.panel:
        own = [name for name in (*_OWN, *also) if name not in shared]
        for name in (name for name in own if getattr(args, name) is not None):
            raise GemspyError(f"--{name} is for states seen at visits. Add --panel.")
        return False
    for name, default in (_OTHERS | {"layout": "changes" if args.layout else None}).items():
        if getattr(args, name, default) != default:
            raise GemspyError(f"--{name.replace('_', '-')} does not go with --panel. Leave it out.")
    if not args.transition:
        raise GemspyError(
            "--panel needs the moves that can be made directly, which visits do not show. Give "
            "each, as in --transition well,ill --transition ill,dead."
        )
    return True


def cuts_of(text: str | None) -> list[float] | None:
    """The value of ``--cuts``."""
    try:
        return None if text is None else [float(cut) for cut in text.split(",")]
    except ValueError:
        raise GemspyError(f"--cuts takes times, such as 5,10; got {text!r}.") from None


def _write_fit(fitted: PanelFit, folder: Path) -> None:
    write_table(fitted.estimates.reset_index(), folder / "estimates.csv")
    save_plot(fitted.plot, folder / "fit.png")


def estimate_panel(args: argparse.Namespace, fit: _Fitter) -> None:
    """The fit, and without covariates its curves."""
    if args.formula and (args.start is not None or args.given):
        raise GemspyError("With --formula there is no one curve, so leave out --start and --given.")
    points = whole_number("--points", args.points, 2)
    with output_folder(args.out, _FILES + CURVE_FILES, args.overwrite, args.file) as folder:
        fitted = fit(args)
        if folder is not None:
            _write_fit(fitted, folder)
        if args.formula:
            return
        model, start, given = fitted.model, args.start or 0.0, args.given
        if not 0 <= start < fitted.follow_up:
            raise GemspyError(f"--start must be from 0 to the last visit, {fitted.follow_up:g}.")
        given = int(given) if given and given not in model.states and given.isdecimal() else given
        few = model.solve(np.linspace(start, fitted.follow_up, 6), initial_state=given, start=start)
        print_table("The share in each state, by the model", few.probabilities)
        if folder is None:
            return
        times = np.linspace(start, fitted.follow_up, points)
        solved, drawn = (
            model.solve(times, initial_state=given, start=start, draws=draws, seed=1)
            for draws in (None, _DRAWS)
        )
        for line, band in (
            (solved, drawn),
            (solved.cumulative_incidence, drawn.cumulative_incidence),
        ):
            values = replace(unwrap(band).values, estimate=unwrap(line).values.estimate)
            axis = unwrap(band).axis
            write_curves(StateProbabilities(times, band.states, values, band.type, axis), folder)


def synthesize_panel(args: argparse.Namespace, fit: _Fitter) -> None:
    """The fit, and a synthetic table of visits."""
    with output_folder(args.out, ["synthetic.csv", *_FILES], args.overwrite, args.file) as folder:
        fitted, seed = fit(args), choose_seed(args.seed)
        synthetic = fitted.synthesize(args.n, seed=seed)
        print_table(f"Synthetic cohort, seed {seed}; it is not anonymous", synthetic.summary())
        if folder is not None:
            write_table(synthetic.visits, folder / "synthetic.csv")
            _write_fit(fitted, folder)
