"""The command ``inspect``, which shows how a file is read, and saves that as a codebook."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gemspy._basics.checks import GemspyError
from gemspy._cli.output import check_new_file, print_table
from gemspy._cli.reading import (
    add_reading_options,
    load_histories,
    reading_options,
    table_with_hints,
)
from gemspy._codebooks.codebook import Codebook, codebook_of
from gemspy._files.read import read_compact
from gemspy._proposals.read import draft_for
from gemspy._proposals.source import Arguments

#: The number of people who were left out that are shown.
_SHOWN = 20


def add_commands(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    """Add the command ``inspect`` and its options."""
    parser = add_parser("inspect", help="show how a file of histories is read")
    parser.set_defaults(run=_inspect)
    add_reading_options(parser)
    add = parser.add_argument
    add("--save-codebook", type=Path, metavar="PATH", help="write the codebook, or a draft of it")
    add("--overwrite", action="store_true", help="replace that file")


def _inspect(args: argparse.Namespace) -> None:
    """Print the file's layout, the role of each column, and the counts of transitions."""
    check_new_file(args.save_codebook, [args.file], overwrite=args.overwrite)
    try:
        histories, title = load_histories(args)
    except GemspyError as error:
        _offer_draft(args, error)
        raise
    print(title)
    if histories.reading is not None:
        print_table("What was made of each column", histories.reading)
    print_table("Counts", histories.summary())
    excluded = histories.excluded
    if len(excluded):
        title = f"Left out: {len(excluded):,} people"
        print_table(title, excluded.head(_SHOWN).set_index("person"))
    if args.save_codebook is not None:
        if histories.codebook is None:
            raise GemspyError(f"{args.file} was not read from a table, so it has no codebook.")
        histories.codebook.save(args.save_codebook, overwrite=args.overwrite)
        print(f"\nWrote the codebook to {args.save_codebook}")


def _offer_draft(args: argparse.Namespace, error: GemspyError) -> None:
    """Write a draft for a table that could not be read, or add a note on how to get one."""
    draft = None
    if args.codebook is None:
        with suppress(GemspyError):  # The file may be no table at all.
            draft = _draft(args)
    if draft is None:
        return
    if args.save_codebook is None:
        error.add_note("--save-codebook PATH writes a draft of a codebook, which you can correct")
        return
    draft.save(args.save_codebook, overwrite=args.overwrite)
    error.add_note(
        f"a draft of a codebook is in {args.save_codebook}; correct it, and pass it as --codebook"
    )


def _draft(args: argparse.Namespace) -> Codebook:
    with table_with_hints(args) as table:
        options = reading_options(args, table)
        del options["codebook"], options["invalid"]
        return codebook_of(draft_for(read_compact(table), Arguments(**options)))
