"""Importing the optional libraries that only some features need."""

import importlib
import sys
from types import ModuleType

from gemspy._basics.checks import GemspyError


class MissingExtraError(GemspyError, ImportError):
    """An optional library is not installed."""


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import the optional module that a feature needs, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module.partition('.')[0]}, which is in the extra {extra!r} of "
            f"gemspy-multistate. In a clone of the project, run: {sys.executable} -m pip install "
            f'".[{extra}]"'
        ) from error
