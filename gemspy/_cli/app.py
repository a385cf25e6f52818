"""The command ``app``, which serves the page in the browser."""

import argparse
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from gemspy._app.limits import MOST_PEOPLE, MOST_UPLOAD
from gemspy._basics.checks import GemspyError, unknown, whole_number
from gemspy._basics.extras import import_extra
from gemspy._cli.library import is_model_file, library, library_name, load_model

if TYPE_CHECKING:
    from gemspy._app.building.state import Build
    from gemspy._app.upload import Upload


def add_commands(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    """Add the command ``app`` and its options."""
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
    add("--seed", type=int, help="the same seed gives the same people (default: 1)")
    people = parser.add_mutually_exclusive_group().add_argument
    people("--age", type=float, help="everybody's age at the start")
    people("--baseline", type=Path, metavar="FILE", help="a table of covariates, a row per person")


def _app(args: argparse.Namespace) -> None:
    """Serve the app, opened on the model or the data file that the command names."""
    import_extra("shiny", "app", "gemspy app")
    from gemspy._app.data.state import Data
    from gemspy._app.serve import serve
    from gemspy._app.workspace import State

    source = args.source
    state = State()
    if source and _names_a_model(source):
        _set_model(state.building, args)
    elif args.set or args.baseline:
        raise GemspyError("--set and --baseline go with a model, as in `gemspy app illness-death`.")
    elif source and Path(source).is_file():
        state.part = "data"
        state.studying = Data(_upload(source))
    elif source:
        raise GemspyError(f"There is no file {source}. {unknown('model', source, library())}")
    _set_cohort(state.building, args)
    serve(state, args.port, browser=not args.no_browser, was_named=bool(source))


def _names_a_model(source: str) -> bool:
    is_python = source.endswith(".py") or ".py:" in source
    return is_python or is_model_file(source) or library_name(source) in library()


def _set_model(state: "Build", args: argparse.Namespace) -> None:
    """Start the app from a model of the library, a model file, or one that is written in Python."""
    from gemspy._app.building.starts import STARTS

    if is_model_file(args.source):
        state.open(_upload(args.source))
        _set_parameters(state, args)
    else:
        key = library_name(args.source).replace("-", "_")
        if key in STARTS:
            state.begin(key)
        if key not in STARTS or args.set:
            _set_given_model(state, args)
    if args.baseline:
        state.baseline = _upload(args.baseline)


def _set_parameters(state: "Build", args: argparse.Namespace) -> None:
    """Move the sliders of an opened model to the values of ``--set``."""
    import numpy as np

    loaded = load_model(args.source, args.set)
    for name in loaded.parameters:
        state.scenario.changed[name] = np.ravel(loaded.model.parameters[name]).tolist()


def _set_given_model(state: "Build", args: argparse.Namespace) -> None:
    """Start from a model that only its call can make, and which therefore gets only sliders."""
    from gemspy._app.building.origins import GivenModel, already_made
    from gemspy._app.building.scenario import Scenario
    from gemspy._app.terms import gp, runpy

    loaded = load_model(args.source, args.set)
    file, _, name = args.source.rpartition(":")
    if file:
        term = runpy.run_path(file)[name]
    else:
        term = getattr(gp.models, library_name(name).replace("-", "_"))
    if loaded.options is not None:
        term = term(**loaded.options)
    if loaded.parameters:
        term = term.with_parameters(loaded.parameters)
    command = " --set ".join([args.source, *args.set])
    code = Path(file).read_bytes() if file else b""
    digest = hashlib.sha256(os.fsencode(command) + code).hexdigest()
    # The user's file has been run once, and is not run again.
    origin = GivenModel(command, digest, already_made(term, loaded.model))
    state.take_other(Scenario(origin))


def _set_cohort(state: "Build", args: argparse.Namespace) -> None:
    """Check the cohort's size, horizon, seed and age, and put them in the app's form."""
    if args.n is not None:
        state.n = whole_number("-n", args.n, least=10)
        if state.n > MOST_PEOPLE:
            raise GemspyError(f"The app takes up to {MOST_PEOPLE:,} people. Use gemspy simulate.")
    if args.to is not None:
        if not 0 < args.to < 1e15:
            raise GemspyError(f"--to must be a finite time above 0; got {args.to:g}.")
        state.to = args.to
    if args.seed is not None:
        state.seed = whole_number("--seed", args.seed, least=0)
    state.age = args.age


def _upload(path: str | Path) -> "Upload":
    """A file, as if it had been uploaded to the page."""
    from gemspy._app.upload import Upload

    if Path(path).stat().st_size > MOST_UPLOAD:
        raise GemspyError(f"{path} is over {MOST_UPLOAD // 10**6} MB, which is the app's limit.")
    return Upload.of(str(path), Path(path).read_bytes())
