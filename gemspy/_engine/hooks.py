"""Temporary."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Component:
    veil: Any
