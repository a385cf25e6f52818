"""A file that the app holds in memory, and never copies to disk."""

import hashlib
import io
from dataclasses import dataclass, field
from importlib import resources
from typing import Annotated

from pydantic import Field

from gemspy._app.terms import Term, known, literal
from gemspy._basics.checks import GemspyError


@dataclass(frozen=True)
class Upload:
    """A user's file. Its name is only shown, and written in the script: nothing is opened by it.

    The content is left out of the work that is kept on disk, since it may hold patients' records.
    In work that was read back, it is None until the same file is chosen again.
    """

    name: str
    #: The SHA-256 of the content, by which the same file is known again.
    digest: str
    content: Annotated[bytes | None, Field(exclude=True)] = field(default=None, repr=False)

    @classmethod
    def of(cls, name: str, content: bytes) -> "Upload":
        """A file with this content."""
        return cls(name, hashlib.sha256(content).hexdigest(), content)

    def __deepcopy__(self, _: object) -> "Upload":
        return self

    @property
    def term(self) -> Term:
        """The file's name in the script, and its content in the app."""
        if self.content is None:
            raise GemspyError(
                f"The app keeps no copy of {self.name}. Choose that file again, and your work on "
                "it comes back."
            )
        return known(literal(self.name), f"{literal(self.name)}{self.digest}", self._open)

    def _open(self) -> io.BytesIO:
        file = io.BytesIO(self.content or b"")
        file.name = self.name
        return file


def example() -> Upload:
    """The manual's 400 invented patients."""
    file = resources.files("gemspy._app") / "static" / "patients.csv"
    return Upload.of("patients.csv", file.read_bytes())
