"""The command ``app``."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from gemspy._app.limits import MOST_PEOPLE, MOST_UPLOAD
from gemspy._basics.checks import GemspyError, unknown, whole_number
from gemspy._basics.extras import need
from gemspy._cli.library import library, load_model

if TYPE_CHECKING:
    from gemspy._app.build import Build
    from gemspy._app.upload import Upload


def add_commands(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    """Add it to the parser."""
    parser = add_parser("app", help="build models, study a file and learn, in the browser")
    parser.set_defaults(run=_app)
    add = parser.add_argument
    add("source", nargs="?", metavar="MODEL|FILE", help="a model as for simulate, or a data file")
    add("--port", type=int, default=0, help="on this computer (default: any that is free)")
    add("--no-browser", action="store_true", help="only print the address")
    add = parser.add_argument_group("with a model, as for simulate").add_argument
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="may be repeated")
    add("-n", type=float, help="the number of people (default: 5000)")
    add("--to", type=float, help="the horizon")
    add("--seed", type=int, help="settles the random numbers (default: 1)")
    people = parser.add_mutually_exclusive_group().add_argument
    people("--age", type=float, help="everybody's age at the start")
    people("--baseline", type=Path, metavar="FILE", help="a table of covariates, a row per person")


def _app(args: argparse.Namespace) -> None:
    need("shiny", "app", "gemspy app")
    from gemspy._app.data import Data
    from gemspy._app.serve import serve
    from gemspy._app.workspace import State

    source, state = args.source, State()
    name = source and source.lower().replace("_", "-")
    if source and (name in library() or source.endswith(".py") or ".py:" in source):
        _take_model(state.building, args)
    elif args.set or args.baseline:
        raise GemspyError("--set and --baseline go with a model, as in `gemspy app illness-death`.")
    elif source and Path(source).is_file():
        state.part, state.studying = "data", Data(_file(source))
    elif source:
        raise GemspyError(f"There is no file {source}. {unknown('model', source, library())}")
    _take_cohort(state.building, args)
    serve(state, args.port, browser=not args.no_browser)


def _take_model(state: "Build", args: argparse.Namespace) -> None:
    from gemspy._app.scenario import STARTS, Ready, origin_of

    loaded = load_model(args.source, args.set)
    file, _, name = args.source.rpartition(":")
    name = name if file else name.lower().replace("-", "_")
    if not file and name in STARTS:
        state.begin(name)
    if file or name not in STARTS or args.set or args.baseline:
        origin = origin_of(loaded.model, file, name, loaded.options, loaded.values)
        state.given = f"{Path(args.source).name}, as given (sliders only)", Ready(origin)
        state.baseline = args.baseline and _file(args.baseline)
        state.begin("given")


def _take_cohort(state: "Build", args: argparse.Namespace) -> None:
    if args.n is not None:
        state.n = whole_number("-n", args.n, 10)
        if state.n > MOST_PEOPLE:
            raise GemspyError(f"The app takes up to {MOST_PEOPLE:,} people. Use gemspy simulate.")
    if args.to is not None:
        if not 0 < args.to < 1e15:
            raise GemspyError(f"--to must be a finite time above 0; got {args.to:g}.")
        state.to = args.to
    if args.seed is not None:
        state.seed = whole_number("--seed", args.seed, 0)
    state.age = args.age


def _file(path: str | Path) -> "Upload":
    from gemspy._app.upload import Upload

    if Path(path).stat().st_size > MOST_UPLOAD:
        raise GemspyError(f"{path} is over {MOST_UPLOAD // 10**6} MB, which is the app's limit.")
    return Upload(str(path), Path(path).read_bytes())
