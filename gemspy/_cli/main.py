"""The ``gemspy`` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

from gemspy._basics.checks import GemspyError
from gemspy._basics.version import __version__
from gemspy._cli import app, data, inspection, simulate
from gemspy._cli.console import show_warning, tolerant_streams


def build_parser() -> argparse.ArgumentParser:
    """The parser of all the commands. Each sets ``run`` to the function that carries it out."""
    parser = argparse.ArgumentParser("gemspy", description="Simulate multistate cohorts.")
    parser.add_argument("--version", action="version", version=f"gemspy {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    simulate.add_commands(commands.add_parser)
    inspection.add_commands(commands.add_parser)
    data.add_commands(commands.add_parser)
    app.add_commands(commands.add_parser)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    with tolerant_streams():
        return _run(build_parser().parse_args(arguments))


def _run(args: argparse.Namespace) -> int:
    """Carry out a command. Bad input gives a message without a traceback, and the status 2."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            args.run(args)
    except (GemspyError, OSError) as error:
        print(f"gemspy: error: {error}", file=sys.stderr)
        for hint in getattr(error, "__notes__", ()):
            print(f"gemspy: hint: {hint}", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(
            f"gemspy: error: {str(error) or 'Out of memory'}. That does not fit in memory: ask for "
            "fewer people or points.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        print("gemspy: interrupted", file=sys.stderr)
        return 130  # As shells report an end by SIGINT.
    return 0
