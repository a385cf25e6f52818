"""A file that the app holds in memory."""

import hashlib
import io
from dataclasses import dataclass
from functools import cached_property
from importlib import resources

from gemspy._app.terms import Term, known, literal


@dataclass(frozen=True)
class Upload:
    """Its name is only shown, and written in the script: nothing is opened by it."""

    name: str
    content: bytes

    def __deepcopy__(self, _: object) -> "Upload":
        return self

    @cached_property
    def term(self) -> Term:
        """The file's name in the script, and its content in the app."""
        key = f"{literal(self.name)}{hashlib.sha256(self.content).hexdigest()}"
        return known(literal(self.name), key, self._open)

    def _open(self) -> io.BytesIO:
        file = io.BytesIO(self.content)
        file.name = self.name
        return file


def example() -> Upload:
    """The manual's 400 invented patients."""
    file = resources.files("gemspy._app") / "static" / "patients.csv"
    return Upload("patients.csv", file.read_bytes())
