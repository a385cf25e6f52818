"""The record of which files in a folder the command line wrote.

A name does not tell: ``stays.csv`` may be the user's own, or one of ours that they have edited.
"""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

RECORD_FILE = ".gemspy-files.json"


def own_files(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of the files that an earlier command wrote, and that nobody has changed since."""
    try:
        digests = dict(json.loads((folder / RECORD_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return []
    return [
        name
        for name in names
        if name in digests
        and (folder / name).is_file()
        and not (folder / name).is_symlink()
        and _digest(folder / name) == digests[name]
    ]


def record_text(files: Iterable[Path]) -> str:
    """The record of these files: JSON from each name to the SHA-256 digest of its content."""
    return json.dumps({file.name: _digest(file) for file in files}, indent=1, sort_keys=True)


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
