"""The flags that say how to read a file of histories, and reading it by them."""

import argparse
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._api.load import open_folder
from gemspy._api.read import read_histories
from gemspy._basics.checks import GemspyError
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Label
from gemspy._cli.hints import flag_hints
from gemspy._codebooks.rules import LAYOUTS
from gemspy._files.dates import DAYS
from gemspy._files.read import find_column, read_table
from gemspy._proposals.source import DAYS_IF_DATES


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the file, and a flag for each argument of `read_histories` and `read_table`."""
    parser.add_argument("file", type=Path, help="a table of histories, or a saved cohort")
    add = parser.add_argument_group("reading the file, as gp.read_histories does").add_argument
    add("--codebook", type=Path, metavar="PATH", help="says all of how the table is read")
    add("--invalid", default="refuse", choices=["refuse", "drop"], help="faulty people")
    add("--layout", choices=LAYOUTS, help="default: told from the headers")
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
        metavar="[HEADER=]MARK",
        help="what marks censoring, in every status or in one; on its own, nothing does",
    )
    add("--origin", metavar="COLUMN|DATE", help="time 0, if the times are dates")
    add("--unit", default=DAYS_IF_DATES, choices=DAYS, help="of the times; dates become this")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2024 is in February")
    add("--zero-length", default="keep", choices=["keep", "drop"], help="stays of no length")
    add("--encoding", help="the code page, such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    add("--sheet", help="the sheet of a workbook")


def load_histories(args: argparse.Namespace) -> tuple[Histories, str]:
    """The histories in the command's file, or in a saved cohort's folder, and a title for them."""
    if os.path.isdir(args.file):
        saved = open_folder(args.file)
        return saved, unwrap(saved).title()
    with table_with_hints(args) as table:
        histories = read_histories(table, **reading_options(args, table))
    read = unwrap(histories)
    return histories, f"{read.title()}, in the layout {read.layout!r}"


def reading_options(args: argparse.Namespace, table: pd.DataFrame) -> dict[str, Any]:
    """The arguments of `read_histories` that the flags give."""
    return {
        "layout": args.layout,
        "states": parse_states(args.states),
        "absorbing": args.absorbing,
        "columns": parse_assignments("--column", args.column),
        "events": _parse_events(args.event) or None,
        "transitions": parse_transitions(args.transition) if args.transition else None,
        "covariates": None if args.covariates is None else _split_names(args.covariates),
        "follow_up": _number_or_text(args.follow_up),
        "censored": _marks_by_column(args.censored, table) or censoring_marks(args.censored),
        "origin": args.origin,
        "unit": args.unit,
        "dayfirst": args.dayfirst,
        "zero_length": args.zero_length,
        "codebook": args.codebook,
        "invalid": args.invalid,
    }


@contextmanager
def table_with_hints(args: argparse.Namespace) -> Iterator[pd.DataFrame]:
    """The command's file as a table.

    An error in reading or using it gets notes with the flags for the arguments that it suggests.
    """
    try:
        yield read_table(args.file, encoding=args.encoding, decimal=args.decimal, sheet=args.sheet)
    except GemspyError as error:
        for hint in flag_hints(error.suggestions):
            error.add_note(hint)
        raise


def parse_assignments(flag: str, items: list[str] | None) -> dict[str, str]:
    """The ``NAME=VALUE`` items of a flag as a dict."""
    assignments = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals:
            raise GemspyError(f"{flag} takes NAME=VALUE; got {item!r}.")
        assignments[name.strip()] = value.strip()
    return assignments


def parse_states(text: str | None) -> list[str] | dict[Label, str] | str | None:
    """The value of ``--states``: a list for ``A,B``, and a dict for ``CODE=NAME,CODE=NAME``."""
    if not text:
        return text
    items = [item.strip() for item in text.split(",")]
    if "=" not in text:
        return items
    names = parse_assignments("--states", items)
    return {_number_or_text(code): name for code, name in names.items()}


def parse_transitions(items: list[str]) -> list[tuple[str, str]]:
    """The values of ``--transition`` as pairs of states."""
    return [parse_pair(item, usage="--transition takes FROM,TO") for item in items]


def parse_pair(text: str, usage: str) -> tuple[str, str]:
    """The two names in ``A,B``. `usage` begins the error for any other text."""
    names = _split_names(text)
    if len(names) != 2:
        raise GemspyError(f"{usage}; got {text!r}.")
    return names[0], names[1]


def censoring_marks(given: list[str | None] | None) -> list[str] | None:
    """The values of ``--censored``. The flag on its own gives an empty list: nobody is censored."""
    if given is None:
        return None
    return [mark for mark in given if mark is not None]


def _marks_by_column(given: list[str | None] | None, table: pd.DataFrame) -> dict[str, list[str]]:
    """The values of ``--censored`` if they read ``HEADER=MARK,MARK``; otherwise an empty dict."""
    parts = [(item or "").partition("=") for item in given or ()]
    by_column = [equals and find_column(table, header) is not None for header, equals, _ in parts]
    if not any(by_column):
        return {}
    if not all(by_column):
        raise GemspyError("Give every --censored as HEADER=MARK, or none of them.")
    marks_by_header: dict[str, list[str]] = defaultdict(list)
    for header, _, marks in parts:
        marks_by_header[header] += _split_names(marks)
    return dict(marks_by_header)


def _parse_events(items: list[str] | None) -> dict[str, Any]:
    """The values of ``--event``: from each state to its time's column, or to (time, status).

    `read_histories` checks the number of columns.
    """
    events = parse_assignments("--event", items)
    return {
        state: tuple(columns.split(",")) if "," in columns else columns
        for state, columns in events.items()
    }


def _split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _number_or_text(text: str | None) -> float | str | None:
    if not text:
        return text
    try:
        return float(text)
    except ValueError:
        return text
