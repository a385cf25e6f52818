"""Finding the model that the command line names, and applying ``--set`` to it."""

import inspect
import json
import runpy
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from gemspy import models
from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, unknown

_Result = TypeVar("_Result")


def library() -> dict[str, Callable[..., Model]]:
    """The ready-made models by their names on the command line."""
    functions = {name.replace("_", "-"): getattr(models, name) for name in models.__all__}
    return {
        name: function
        for name, function in functions.items()
        if inspect.isfunction(function) and inspect.signature(function).return_annotation is Model
    }


def options(function: Callable[..., object]) -> list[str]:
    """The arguments of a function that builds a model."""
    specs = inspect.signature(function).parameters.values()
    return [s.name for s in specs if s.kind not in (s.VAR_KEYWORD, s.VAR_POSITIONAL)]


@dataclass(frozen=True)
class Loaded:
    """A model, with the options that its function was called with, if any, and the values set."""

    model: Model
    options: dict[str, object] | None
    values: dict[str, object]


def load_model(name: str, settings: list[str]) -> Loaded:
    """A model from the library or from ``FILE.py:NAME``, with its options and parameters set."""
    values = dict(map(_setting, settings))
    found = _from_file(name) if ".py" in name else library().get(name.lower().replace("_", "-"))
    if found is None:
        raise GemspyError(f"{unknown('model', name, library())} For your own, use FILE.py:NAME.")
    accepted = options(found) if callable(found) else []
    given = None
    if callable(found):
        given = {key: values.pop(key) for key in accepted if key in values}
        found = _users_code(name, partial(found, **given))
    if not isinstance(found, Model):
        raise GemspyError(
            f"{name} must be a gp.Model, or a function that returns one; got {found!r:.60}."
        )
    for key in values.keys() - found.parameters.keys():
        raise unknown("parameter", key, [*found.parameters, *accepted], "--set")
    return Loaded(found.with_parameters(values), given, values)


def _setting(text: str) -> tuple[str, Any]:
    """A name, and any JSON value or else text."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise GemspyError(f"--set takes name=value; got {text!r}.")
    if value.lower() in ("true", "false"):
        return name, value.lower() == "true"
    for read in (json.loads, float):
        try:
            return name, read(value)
        except ValueError:
            continue
    return name, value


def _from_file(reference: str) -> object:
    file, colon, name = reference.rpartition(":")
    if not colon or not file.endswith(".py"):
        raise GemspyError(f"Name the model in the file too, as in {reference}:model.")
    path = Path(file)
    if not path.is_file():
        raise GemspyError(f"There is no file {file}.")
    sys.path.insert(0, str(path.resolve().parent))
    names = _users_code(file, lambda: runpy.run_path(file, run_name="gemspy_model"))
    if name not in names:
        candidates = [k for k, v in names.items() if isinstance(v, Model) or inspect.isfunction(v)]
        raise unknown("name", name, candidates, file)
    return names[name]


def _users_code(source: str, run: Callable[[], _Result]) -> _Result:
    try:
        return run()
    except GemspyError:
        raise
    except Exception as error:
        raise GemspyError(f"{source} failed with {type(error).__name__}: {error}") from error
