"""``gemspy synthesize FILE OUTPUT``: a file of new people in the form of a real one."""

import argparse
import os
from pathlib import Path

from gemspy._basics.checks import GemspyError, whole_number
from gemspy._cli.output import check_new_file, print_table
from gemspy._cli.reading import parse_assignments, reading_options, table_with_hints
from gemspy._files.write import table_format
from gemspy._layouts.export import export_table
from gemspy._random.keys import choose_seed
from gemspy._results.display import people, shown
from gemspy._synthesis.evaluation import NO_GUARANTEE
from gemspy._synthesis.synthesizer import Synthesizer

#: The options that go only with OUTPUT.
WITH_OUTPUT = ("report", "holdout", "treat", "by")


def add_synthesis_options(parser: argparse.ArgumentParser) -> None:
    """Add OUTPUT, and the options that go with it."""
    add = parser.add_argument
    add("output", nargs="?", type=Path, help="the synthetic file: .csv, .tsv, .xlsx or .parquet")
    add = parser.add_argument_group("with an output file").add_argument
    add("--report", type=Path, metavar="PATH", help="write the evaluation as a web page")
    add("--holdout", type=Path, metavar="FILE", help="further real people, for the evaluation")
    add("--by", metavar="COLUMN", help="the groups whose curves are compared")
    add("--treat", action="append", metavar="HEADER=HOW", help="category, number, invent or omit")


def synthesize_file(args: argparse.Namespace) -> None:
    """Write the synthetic file, and print the verdicts of its evaluation."""
    table_format(args.output)
    sources = [args.file, args.holdout, args.codebook]
    for path in (args.output, args.report):
        check_new_file(path, sources, overwrite=args.overwrite)
    if args.report is not None and os.path.realpath(args.report) == os.path.realpath(args.output):
        raise GemspyError("--report and the output are the same file. Choose another path.")
    n = None if args.n is None else whole_number("-n", args.n)
    seed = choose_seed(args.seed)
    with table_with_hints(args) as table:
        treat = parse_assignments("--treat", args.treat)
        synthesizer = Synthesizer(table, treat=treat, **reading_options(args, table))
    print_table(str(shown(synthesizer)[0]), synthesizer.columns)
    synthetic = synthesizer.sample(n, seed)
    evaluation = synthesizer.evaluate(synthetic, args.holdout, by=args.by)
    print_table(str(shown(evaluation)[0]), evaluation.verdicts.round(3))
    print(NO_GUARANTEE)

    synthetic.attrs["dialect"] = table.attrs.get("dialect", {})
    export_table(synthetic, args.output, synthesizer.codebook, overwrite=args.overwrite)
    count = "as many people" if n is None else people(n)
    print(f"\nWrote {count} to {args.output}, with the seed {seed}")
    if args.report is not None:
        evaluation.report(args.report, overwrite=args.overwrite)
        print(f"Wrote the evaluation to {args.report}")
