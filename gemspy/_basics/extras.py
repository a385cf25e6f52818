"""Libraries that only some features need."""

import importlib
import sys
from types import ModuleType

from gemspy._basics.checks import GemspyError


class MissingExtraError(GemspyError, ImportError):
    """A library of an extra is not installed."""


def need(module: str, extra: str, feature: str) -> ModuleType:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module.partition('.')[0]}, which is in the extra {extra!r} of "
            f"gemspy-multistate. In a clone of the project, run: {sys.executable} -m pip install "
            f'".[{extra}]"'
        ) from error
