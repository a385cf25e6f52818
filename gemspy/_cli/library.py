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
from gemspy._saving.files import model_of, read_file

_Result = TypeVar("_Result")


def library() -> dict[str, Callable[..., Model]]:
    """The ready-made models by their names on the command line."""
    functions = {library_name(name): getattr(models, name) for name in models.__all__}
    return {name: function for name, function in functions.items() if _builds_a_model(function)}


def _builds_a_model(function: object) -> bool:
    # Under ``from __future__ import annotations``, an annotation is text.
    if not inspect.isfunction(function):
        return False
    return inspect.signature(function).return_annotation in (Model, "Model")


def library_name(name: str) -> str:
    """A model's name as `library` spells it: in lower case, and with hyphens."""
    return name.lower().replace("_", "-")


def option_names(function: Callable[..., object]) -> list[str]:
    """The named arguments of a function that builds a model."""
    arguments = inspect.signature(function).parameters.values()
    variadic = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    return [argument.name for argument in arguments if argument.kind not in variadic]


@dataclass(frozen=True)
class LoadedModel:
    """A model, and what ``--set`` did to it."""

    model: Model
    #: The arguments with which its function was called; None if it came from no function.
    options: dict[str, object] | None
    #: The parameters that were set afterwards.
    parameters: dict[str, object]


def is_model_file(name: str | Path) -> bool:
    """Whether a name on the command line is that of a saved model or fit."""
    return Path(name).suffix.lower() == ".json"


def load_model(name: str, settings: list[str]) -> LoadedModel:
    """A model from the library, ``FILE.json`` or ``FILE.py:NAME``, with each ``--set`` applied.

    A name that the model's function takes is passed to that. Any other must be a parameter.
    """
    values = dict(map(_parse_setting, settings))
    found: object
    if is_model_file(name):
        found = model_of(read_file(name), name)
    elif ".py" in name:
        found = _load_from_file(name)
    else:
        found = library().get(library_name(name))
    if found is None:
        raise GemspyError(
            f"{unknown('model', name, library())} For your own, use FILE.py:NAME or FILE.json."
        )
    accepted = []
    options = None
    if callable(found):
        accepted = option_names(found)
        options = {key: values.pop(key) for key in accepted if key in values}
        found = _run_user_code(name, partial(found, **options))
    if not isinstance(found, Model):
        raise GemspyError(
            f"{name} must be a gp.Model, or a function that returns one; got {found!r:.60}."
        )
    for key in values:
        if key not in found.parameters:
            raise unknown("parameter", key, [*found.parameters, *accepted], "--set")
    return LoadedModel(model=found.with_parameters(values), options=options, parameters=values)


def _parse_setting(text: str) -> tuple[str, Any]:
    """The name and the value in ``NAME=VALUE``. The value is JSON, a number, or else text."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise GemspyError(f"--set takes name=value; got {text!r}.")
    if value.lower() in ("true", "false"):
        return name, value.lower() == "true"
    for parse in (json.loads, float):  # JSON lacks numbers such as .5 and inf.
        try:
            return name, parse(value)
        except ValueError:
            continue
    return name, value


def _load_from_file(reference: str) -> object:
    """Run the file of ``FILE.py:NAME``, and give the object of that name."""
    file, colon, name = reference.rpartition(":")
    if not colon or not file.endswith(".py"):
        raise GemspyError(f"Name the model in the file too, as in {reference}:model.")
    path = Path(file)
    if not path.is_file():
        raise GemspyError(f"There is no file {file}.")
    sys.path.insert(0, str(path.resolve().parent))  # So that it can import its neighbours.
    namespace = _run_user_code(file, lambda: runpy.run_path(file, run_name="gemspy_model"))
    if name not in namespace:
        candidates = [
            key
            for key, value in namespace.items()
            if isinstance(value, Model) or inspect.isfunction(value)
        ]
        raise unknown("name", name, candidates, file)
    return namespace[name]


def _run_user_code(source: str, run: Callable[[], _Result]) -> _Result:
    """Call `run`, and turn any failure into a `GemspyError` that names the code's source."""
    try:
        return run()
    except GemspyError:
        raise
    except Exception as error:
        raise GemspyError(f"{source} failed with {type(error).__name__}: {error}") from error
