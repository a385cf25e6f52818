"""Whole model files: their heading, their version, and the way to and from the disk."""

import json
import zlib
from typing import TypeAlias

from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, GemspyWarning, as_path, warn
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import FilePath
from gemspy._basics.silence import ignoring
from gemspy._basics.version import __version__
from gemspy._files.replace import whole_file
from gemspy._fitting.fine_gray import FineGray
from gemspy._fitting.result import Fit
from gemspy._saving.entries import Entry, FileError
from gemspy._saving.fits import read_fine_gray, read_fit, write_fine_gray, write_fit
from gemspy._saving.models import read_model, write_model
from gemspy._saving.text import Json, Record, laid_out, not_a_model_file, parse

Saved: TypeAlias = Model | Fit | FineGray

FORMAT = "gemspy model file"
VERSION = 1
MOST_BYTES = 200_000_000


def write_file(saved: object, path: FilePath, overwrite: bool) -> None:
    """Write a model or a fit. If anything fails, the path is left as it was."""
    content = to_bytes(saved)
    with whole_file(path, overwrite) as draft:
        draft.write_bytes(content)


def to_bytes(saved: object) -> bytes:
    """The content of a file, which has been opened once to make sure that it can be."""
    document: Record = {"format": FORMAT, "version": VERSION, "written_by": f"gemspy {__version__}"}
    if isinstance(saved, FineGray):
        document["fit"] = write_fine_gray(saved)
    elif isinstance(saved, Fit):
        document["fit"] = write_fit(saved)
        document["model"] = write_model(unwrap(saved.model))
    else:
        assert isinstance(saved, Model)
        document["model"] = write_model(unwrap(saved))
    if "fit" in document:
        document["checksum"] = _checksum_of_fit(document)

    # Half of a surrogate pair, which UTF-8 lacks, becomes an escape that JSON reads.
    content = f"{laid_out(document)}\n".encode(errors="backslashreplace")
    try:
        with ignoring(GemspyWarning):
            from_bytes(content, "In the file")
    except FileError as error:
        raise GemspyError(f"This cannot be saved, since it would not open. {error}") from None
    return content


def read_file(path: FilePath) -> Saved:
    """The model or the fit in a file."""
    file = as_path("path", path)
    try:
        with file.open("rb") as stream:
            content = stream.read(min(file.stat().st_size, MOST_BYTES) + 1)
    except FileNotFoundError:
        raise GemspyError(f"There is no file {file}.") from None
    except OSError as error:
        raise GemspyError(f"{file} cannot be read: {error.strerror or error}.") from None
    return from_bytes(content, str(file))


def from_bytes(content: bytes, name: str) -> Saved:
    """The model or the fit in the content of a file, which messages call `name`."""
    if len(content) > MOST_BYTES:
        raise FileError(f"{name}: A model file may have at most {MOST_BYTES // 10**6} MB.")
    document = Entry(parse(content, name), name)
    if not document.has("format") or document["format"].value != FORMAT:
        if document.has("written_by"):
            raise GemspyError(f'{name} must have the line "format": "{FORMAT}". Put that back.')
        raise not_a_model_file(name)
    version = document["version"].whole(1)
    if version > VERSION:
        raise GemspyError(
            f"{name} has version {version} of the format, and gemspy {__version__} reads up to "
            f"version {VERSION}. Upgrade gemspy."
        )

    document.allow("format", "version", "written_by", "fit", "model", "checksum")
    try:
        saved = _read_content(document)
    except RecursionError:
        document.refuse("It is nested too deeply.")
    if document.has("checksum") and document["checksum"].value != _checksum_of_fit(document.value):
        warn(
            f"{name} was edited after the fit was saved, so its tables, its intervals and its "
            "predictions may not agree. Simulations use the model's parameters, and not the "
            'estimates of the fit. If the edit is meant, delete "checksum" from the file.'
        )
    return saved


def _checksum_of_fit(document: Json) -> int:
    """The CRC-32 of a fit's tables and its model's parameters, however the text is laid out."""
    assert isinstance(document, dict)
    figures = [document.get("fit"), document.get("model", {}).get("parameters")]
    # An editor may write 8.0 as 8, and sort the keys.
    in_floats = json.loads(json.dumps(figures), parse_int=float)
    return zlib.crc32(json.dumps(in_floats, sort_keys=True).encode())


def _read_content(document: Entry) -> Saved:
    has_fit = document.has("fit")
    if has_fit and document["fit"].kind(["Fit", "PanelFit", "FineGray"]) == "FineGray":
        document.allow("format", "version", "written_by", "fit", "checksum")
        return read_fine_gray(document["fit"])
    model = wrap(Model, read_model(document["model"]))
    return read_fit(document["fit"], model) if has_fit else model


def model_of(saved: Saved, name: object) -> Model:
    """The model that was in the file `name`. A fit stands for its model."""
    if isinstance(saved, FineGray):
        raise GemspyError(
            f"{name} holds a Fine–Gray fit, which describes one state and cannot be simulated. "
            "Save a result of gp.fit."
        )
    return saved.model if isinstance(saved, Fit) else saved
