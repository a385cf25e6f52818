"""Where a model came from, as plain data: the library, a model file, or the command line."""

import json
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated

from pydantic import Field, InstanceOf

from gemspy._api.model import Model
from gemspy._app.terms import Term, digest, gp, known, node_of
from gemspy._basics.checks import GemspyError, GemspyWarning
from gemspy._basics.silence import ignoring
from gemspy._saving import files
from gemspy._saving.text import parse


@dataclass(frozen=True)
class LibraryModel:
    """A function in ``gp.models``, and the arguments that are switched on in its call."""

    function: str
    switched_on: tuple[str, ...] = ()

    @property
    def term(self) -> Term:
        """The model."""
        return _library_term(self)


@dataclass(frozen=True)
class ModelFile:
    """The text of a model file, or of a fit's."""

    name: str
    text: str = field(repr=False)

    @classmethod
    def of(cls, name: str, content: bytes) -> "ModelFile":
        """A file with this content, which is refused unless it is JSON."""
        parse(content, name)
        return cls(name, content.decode(json.detect_encoding(content)))

    @property
    def term(self) -> Term:
        """The model. A script never holds this term, but opens the model as it was edited."""
        return known("opened", _digest(self.text), lambda: _opened(self))

    @property
    def opening(self) -> Term:
        """The opening of the file itself, which may give warnings."""
        key = f"opening {self.name} {_digest(self.text)}"
        return known("opening", key, lambda: files.from_bytes(self.text.encode(), self.name))


@dataclass(frozen=True)
class GivenModel:
    """A model that the command line made, perhaps by running a user's Python file.

    Only its description is kept on disk. The same command makes it again.
    """

    command: str
    #: A digest of the command and of any Python file.
    digest: str
    made: Annotated[InstanceOf[Term] | None, Field(exclude=True)] = field(
        default=None, compare=False
    )

    def __deepcopy__(self, _: object) -> "GivenModel":
        return self

    @property
    def term(self) -> Term:
        """The model."""
        if self.made is None:
            raise GemspyError(
                f"This model came from the command line. To go on with it, start the app with "
                f"{self.command} as you did then."
            )
        return self.made


Origin = LibraryModel | ModelFile | GivenModel


def model_of(term: Term) -> Model:
    """The value of a term that stands for a model. Its warnings are left for the view to show."""
    with ignoring(GemspyWarning):
        model = node_of(term).compute()
    assert isinstance(model, Model)
    return model


def already_made(term: Term, model: Model) -> Term:
    """The same term, whose value is not computed again."""
    node = node_of(term)
    return known(str(node.code), node.key, lambda: model, node.imports)


@lru_cache(32)
def _library_term(origin: LibraryModel) -> Term:
    options = dict.fromkeys(origin.switched_on, True)
    call = getattr(gp.models, origin.function)(**options)
    return already_made(call, model_of(call))


#: A file's text may be megabytes long, and its term is asked for many times in each edit.
_digest = lru_cache(8)(digest)


@lru_cache(8)
def _opened(file: ModelFile) -> Model:

    saved = files.from_bytes(file.text.encode(), file.name)
    return files.model_of(saved, file.name)
