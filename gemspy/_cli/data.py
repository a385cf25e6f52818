"""The commands that analyse a file of histories: ``estimate`` and ``synthesize``."""

import argparse
from collections.abc import Callable
from pathlib import Path

from gemspy._api.histories import Histories
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._cli.output import (
    CURVE_FILES,
    PRINTED_TIMES,
    SYNTHETIC_FILES,
    add_output_options,
    output_folder,
    print_table,
    save_plot,
    write_curves,
)
from gemspy._cli.panel import (
    PANEL_ONLY,
    add_panel_options,
    estimate_panel,
    refuse_without_panel,
    synthesize_panel,
)
from gemspy._cli.reading import add_reading_options, load_histories
from gemspy._cli.saved_fit import check_fit_path, save_fit
from gemspy._cli.synthesis import WITH_OUTPUT, add_synthesis_options, synthesize_file
from gemspy._files.write import write_table
from gemspy._fitting.fit import fit
from gemspy._fitting.specs import DEFAULT_CLOCK
from gemspy._model.timers import CLOCKS
from gemspy._plots.curves import plot_overlay
from gemspy._random.keys import choose_seed
from gemspy._report.overview import curve_times
from gemspy._results.display import shown

#: The options of ``synthesize`` that go only without OUTPUT, with their defaults.
_WITHOUT_OUTPUT = {
    "family": "weibull",
    "clock": DEFAULT_CLOCK,
    "formula": None,
    "missing": None,
    "panel": False,
    "out": None,
    "save_fit": None,
}


def add_commands(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    """Add the commands ``estimate`` and ``synthesize``, and their options."""
    parser = add_parser("estimate", help="estimate curves from a file of histories")
    parser.set_defaults(run=_estimate)
    add_reading_options(parser)
    add = parser.add_argument
    add("--start", type=float, help="begin the curves at this time")
    add("--given", metavar="STATE", help="condition on being in this state then")
    add("--by", metavar="COLUMN", help="give each value of this covariate its own curves")
    add("--formula", help="with --panel: covariates, such as 'age + sex'")
    add("--save-fit", metavar="FILE.json", help="with --panel: save the fit, to simulate it later")
    add_panel_options(parser)
    add_output_options(parser)

    parser = add_parser("synthesize", help="make a file of new people like those in a real one")
    parser.set_defaults(run=_synthesize)
    add_reading_options(parser)
    add_synthesis_options(parser)
    add = parser.add_argument
    add("-n", type=float, help="the number of people (default: as in the file)")
    add("--seed", type=int, help="the same seed gives the same people (default: a new one)")
    add = parser.add_argument_group("without one, which copies real covariates").add_argument
    add("--family", default="weibull", help="the law of each transition (default: weibull)")
    add("--clock", default=DEFAULT_CLOCK, choices=CLOCKS, help="its clock (default: reset)")
    add("--formula", help="covariates, such as 'age + sex'")
    add("--save-fit", metavar="FILE.json", help="save the fit, to simulate it later")
    add_panel_options(parser)
    add_output_options(parser)


def _estimate(args: argparse.Namespace) -> None:
    """Print the state probabilities, and write them and the cumulative incidence to ``--out``."""
    if args.panel:
        estimate_panel(args)
        return
    refuse_without_panel(args, [*PANEL_ONLY, "missing", "formula", "save_fit"])
    with output_folder(args.out, CURVE_FILES, overwrite=args.overwrite, source=args.file) as folder:
        histories = _load_and_summarise(args)
        options = {"start": args.start, "given": args.given, "by": args.by}
        printed_times = curve_times(unwrap(histories), PRINTED_TIMES, args.start)
        printed = histories.transition_probabilities(printed_times, **options)
        print_table("The share in each state", printed.probabilities)
        if folder is not None:
            times = curve_times(unwrap(histories), args.points, args.start)
            write_curves(histories.transition_probabilities(times, **options), folder)
            write_curves(histories.cumulative_incidence(times, **options), folder)


def _synthesize(args: argparse.Namespace) -> None:
    """Make a synthetic file, or else fit a model and write it with a cohort to ``--out``."""
    has_output = args.output is not None
    for name, default in (_WITHOUT_OUTPUT if has_output else dict.fromkeys(WITH_OUTPUT)).items():
        if getattr(args, name) != default:
            relation = "does not go with" if has_output else "needs"
            flag = "--" + name.replace("_", "-")
            raise GemspyError(f"{flag} {relation} an output file: gemspy synthesize FILE OUTPUT.")
    if has_output:
        refuse_without_panel(args, PANEL_ONLY)
        synthesize_file(args)
        return
    if args.panel:
        synthesize_panel(args)
        return
    refuse_without_panel(args, PANEL_ONLY)
    check_fit_path(args)
    with output_folder(
        args.out, SYNTHETIC_FILES, overwrite=args.overwrite, source=args.file
    ) as folder:
        observed = _load_and_summarise(args)
        seed = choose_seed(args.seed)
        fitted = fit(
            observed, args.family, args.clock, args.formula, missing=args.missing or "refuse"
        )
        print_table(str(shown(fitted)[0]), fitted.estimates)
        save_fit(fitted, args)
        synthetic = fitted.synthesize(args.n, seed=seed)
        print_table(f"Synthetic cohort, seed {seed}; it is not anonymous", synthetic.summary())
        print(
            "Each of these people has a real person's first state, time of entry and covariates. "
            "For new people in the file's own form, run: gemspy synthesize FILE OUTPUT"
        )
        if folder is None:
            return
        try:
            table = synthetic.to_frame(unwrap(observed).layout)
        except GemspyError:  # The model allows paths that the file's layout cannot hold.
            table = synthetic.to_frame()
        write_table(table, folder / "synthetic.csv")
        write_table(fitted.estimates.reset_index(), folder / "estimates.csv")
        _save_comparison(synthetic, observed, args.points, folder / "comparison.png")
        save_plot(fitted.plot, folder / "fit.png")


def _load_and_summarise(args: argparse.Namespace) -> Histories:
    """Read the command's file, and print its counts."""
    histories, title = load_histories(args)
    print_table(title, histories.summary())
    return histories


def _save_comparison(synthetic: Histories, observed: Histories, points: int, path: Path) -> None:
    """Plot both cohorts' state probabilities together, for as long as both were followed."""
    times = curve_times(unwrap(observed), points)
    times = times[times <= synthetic.follow_up]
    synthetic_curves = unwrap(synthetic.transition_probabilities(times))
    observed_curves = unwrap(observed.transition_probabilities(times))
    labels = ("synthetic", "observed")
    save_plot(lambda: plot_overlay(synthetic_curves, observed_curves, labels, None), path)
