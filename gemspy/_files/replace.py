"""Replacing results on disk, so that an interruption leaves the old or the new.

A writer first *claims* a file or a folder. That takes a lock, which the operating system releases
if the process dies, and gives it a hidden work folder, in whose subfolder ``new`` it writes drafts.
One file then takes over by being renamed. Several files, which may lie among the user's own, take
three steps:

1. The old files go to the subfolder ``old``. Each name, old or new, gets a *stand-in*: a symbolic
   link that leads through the work folder's link ``current``, which points at ``old``.
2. ``current`` is pointed at ``new``. This is the one atomic step at which the new takes over.
3. The new files take the places of their stand-ins.

Windows refuses to move a file that is open, which is found out in step 1, while all can still be
undone. It has no stand-ins, and there step 2 makes ``current`` as an empty file. So its folders may
lack files between the steps, but never show files of two results, and `current_file` finds them.

Every claim begins and ends by *settling*: undoing step 1 or finishing step 3, and deleting the work
folder.
"""

import errno
import hashlib
import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gemspy._basics.checks import GemspyError, as_path
from gemspy._basics.inputs import FilePath

if TYPE_CHECKING:
    from filelock import BaseFileLock

#: What begins the name of a work folder, and of its lock.
STAGING = ".writing-"
_FOLDER_WORK = f"{STAGING}folder"
_OLD = "old"
_NEW = "new"
_CURRENT = "current"
#: How a file system, such as some on a network, says that it has no locks.
_NO_LOCKS = (errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


class TakenError(GemspyError, FileExistsError):
    """A path that holds something already, or that another writer has claimed."""


class WriteError(GemspyError, OSError):
    """A place that cannot be written, with its `path` and the `reason`."""

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(
            f"Could not write {path}: {reason}. Choose another place, or make room there and "
            "close any program that has it open."
        )
        self.path = path
        self.reason = reason

    def __reduce__(self) -> tuple[object, ...]:
        # An exception is by default unpickled from its message alone.
        return type(self), (self.path, self.reason), vars(self)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Explain a failure to write."""
    try:
        yield
    except GemspyError:
        raise
    except OSError as error:
        file = next((one for one in path.parents if os.path.isfile(one)), None)
        reason = f"{file} is a file, not a folder" if file else error.strerror or error
        raise WriteError(path, str(reason)) from error


@dataclass(frozen=True)
class Claim:
    """The sole right to replace some results in a `folder`, and a hidden folder to `work` in."""

    folder: Path
    work: Path

    @property
    def drafts(self) -> Path:
        """Where to write the new files, laid out as they will be in the folder."""
        return self.work / _NEW

    def publish_file(self, name: str) -> None:
        """Let one draft take the place of the file of its name."""
        with writing_to(self.folder / name):
            _flush(self.drafts / name)
            os.replace(self.drafts / name, self.folder / name)

    def publish_all(self, remove: Iterable[Path] = ()) -> None:
        """Let all the drafts take over together, and `remove` some old files in the same step."""
        new = _files_within(self.drafts)
        for name in new:
            with writing_to(self.folder / name):
                _flush(self.drafts / name)
                # Nothing may stand in the way once the drafts are committed.
                (self.folder / name).parent.mkdir(exist_ok=True)
                if (self.folder / name).is_dir():
                    raise TakenError(f"{self.folder / name} is a folder. Move it elsewhere.")
        names = {*new, *(file.relative_to(self.folder) for file in remove)}
        with writing_to(self.folder):
            has_links = _try_link(self.work / _CURRENT, _OLD)
            for name in sorted(names, key=_top_first):
                with writing_to(self.folder / name):
                    self._set_aside(name, has_links)
            if has_links:
                self._replace_by_link(self.work / _CURRENT, _NEW)
            else:
                (self.work / _CURRENT).touch()
            self._put_in_place()

    def settle(self) -> None:
        """Undo or finish a replacement that was interrupted, and delete the work folder."""
        if not os.path.lexists(self.work):
            return
        sides = [self.work / _OLD, self.work / _NEW]
        if any(place.is_symlink() for place in (self.work, *sides)):
            raise TakenError(f"{self.work} leads elsewhere, by a link that is not ours. Remove it.")
        self._put_in_place()
        for side in sides:
            # The subfolders that only the discarded files needed.
            for entry in side.glob("*"):
                if entry.is_dir():
                    remove_if_empty(self.folder / entry.name)
            _delete_tree(side)
        # This goes last, as without ``current`` any old files would count as the result again.
        _delete_tree(self.work)

    def _set_aside(self, name: Path, has_links: bool) -> None:
        """Take the old file of a name, if there is one, to the work folder. Leave a stand-in."""
        file = self.folder / name
        aside = self.work / _OLD / name
        if os.path.lexists(file):
            aside.parent.mkdir(parents=True, exist_ok=True)
            # With a second name, the file can stay until its stand-in replaces it.
            if not (has_links and _try_second_name(file, aside)):
                os.rename(file, aside)
        if has_links:
            self._replace_by_link(file, self._stand_in_target(name))

    def _put_in_place(self) -> None:
        """Move the current result's files from the work folder, and leave no stand-in."""
        side = _current_side(self.work)
        names = {*_files_within(self.work / _OLD), *_files_within(self.work / _NEW)}
        for name in sorted(names, key=_top_first, reverse=True):
            file = self.folder / name
            is_stand_in = file.is_symlink() and os.readlink(file) == self._stand_in_target(name)
            if os.path.lexists(file) and not is_stand_in:
                continue  # It is in place already, or the user has put it there since.
            if os.path.lexists(side / name):
                file.parent.mkdir(exist_ok=True)
                os.replace(side / name, file)
            elif is_stand_in:
                file.unlink()

    def _stand_in_target(self, name: Path) -> str:
        """Where a stand-in points. The path is relative, so that the folder can be moved."""
        return os.path.relpath(
            self.work.resolve() / _CURRENT / name, (self.folder / name).parent.resolve()
        )

    def _replace_by_link(self, path: Path, target: str) -> None:
        draft = self.work / "link"
        os.symlink(target, draft)
        os.replace(draft, path)


@contextmanager
def claim_folder(folder: Path) -> Iterator[Claim]:
    """Be the only writer of a folder, which is made if need be and removed if it stays unused."""
    with _claim(Claim(folder, folder / _FOLDER_WORK), folder) as claim:
        yield claim


@contextmanager
def claim_file(file: Path) -> Iterator[Claim]:
    """Be the only writer of a file. Others may write other files in its folder."""
    # The name itself may be too long to add to.
    digest = hashlib.sha256(os.fsencode(os.path.normcase(file.name))).hexdigest()
    with _claim(Claim(file.parent, file.parent / f"{STAGING}{digest[:12]}"), file) as claim:
        yield claim


@contextmanager
def whole_file(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """A place to write a file, which takes the path's place only once it is complete."""
    target = as_path("path", path)
    with writing_to(target):
        if target.is_dir():
            raise TakenError(f"{target} is there already, as a folder. Give the name of a file.")
        with claim_file(target) as claim:
            if os.path.lexists(target) and not overwrite:
                raise TakenError(
                    f"{target} is there already. Choose another path, or pass overwrite=True."
                )
            yield claim.drafts / target.name
            claim.publish_file(target.name)


def write_part_file(path: Path, data: bytes | memoryview) -> None:
    """Write a whole file within a claimed folder, from any of the claimant's workers."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(data)
            _flush(temporary)
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)


def current_file(folder: Path, name: str | Path) -> Path:
    """Where to read a file of a folder's result, even if its writer was killed midway."""
    aside = _current_side(folder / _FOLDER_WORK) / name
    return aside if os.path.lexists(aside) else folder / name


def remove_if_empty(folder: Path) -> None:
    """Remove an empty folder, unless this program is working in it."""
    with suppress(OSError):
        if not folder.samefile(os.curdir):
            folder.rmdir()


@contextmanager
def _claim(claim: Claim, target: Path) -> Iterator[Claim]:
    """Hold a claim, and settle before and after. Messages name the `target`."""
    import filelock

    lock = filelock.FileLock(f"{claim.work}.lock", blocking=False)
    new_folders = [one for one in (claim.folder, *claim.folder.parents) if not os.path.exists(one)]
    try:
        with writing_to(target):
            claim.folder.mkdir(parents=True, exist_ok=True)
            _acquire(lock, target)
        try:
            with writing_to(target):
                claim.settle()
                # Not mkdtemp, whose owner-only permissions would stay with the files on Windows.
                claim.drafts.mkdir(parents=True)
            yield claim
        except WriteError as error:
            # The user has never heard of the drafts, so name the file's final place.
            if not error.path.is_relative_to(claim.drafts):
                raise
            final = claim.folder / error.path.relative_to(claim.drafts)
            raise WriteError(final, error.reason) from error
        finally:
            # The result is safe in any case, and the next claim settles what this one cannot.
            with suppress(OSError):
                claim.settle()
    finally:
        _release(lock)
        for folder in new_folders:
            remove_if_empty(folder)


def _acquire(lock: "BaseFileLock", target: Path) -> None:
    """Take a lock or refuse at once. Where there are no locks, go on without."""
    try:
        lock.acquire()
    except TimeoutError:
        raise TakenError(
            f"Another call or program is writing {target}. Wait until it has finished, or choose "
            "another path."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        Path(lock.lock_file).unlink(missing_ok=True)


def _release(lock: "BaseFileLock") -> None:
    """Release a lock if we hold it, and delete its file, but never from under another holder."""
    if not lock.is_locked:
        return
    try:
        if os.name == "nt":  # It deletes only a file that nobody has open.
            lock.release()
        with suppress(OSError):
            os.unlink(lock.lock_file)
    finally:
        lock.release()


def _files_within(folder: Path) -> list[Path]:
    """The files under a folder, as relative paths. Links count as files."""
    files = (one for one in folder.rglob("*") if one.is_symlink() or not one.is_dir())
    return sorted((file.relative_to(folder) for file in files), key=_top_first)


def _top_first(name: Path) -> tuple[int, Path]:
    """A key that lets a manifest leave before the tables below it, and arrive after them."""
    return len(name.parts), name


def _current_side(work: Path) -> Path:
    """The subfolder of a work folder that holds the result: the new one once it has taken over."""
    current = work / _CURRENT
    if os.path.islink(current):
        return work / (_NEW if os.readlink(current) == _NEW else _OLD)
    return work / (_NEW if os.path.isfile(current) else _OLD)


def _try_link(path: Path, target: str) -> bool:
    """Make a symbolic link, and say whether that is possible. Windows cannot swap one at once."""
    if os.name == "nt":
        return False
    try:
        os.symlink(target, path)
    except OSError:
        return False
    return True


def _try_second_name(file: Path, name: Path) -> bool:
    """Make a hard link to a plain file, and say whether that is possible."""
    if file.is_symlink():
        return False
    try:
        os.link(file, name)
    except OSError:
        return False
    return True


def _delete_tree(folder: Path) -> None:
    if not folder.exists():
        return
    if os.name == "nt":  # It does not delete read-only files.
        for name in _files_within(folder):
            if not (folder / name).is_symlink():
                (folder / name).chmod(stat.S_IWRITE)
    shutil.rmtree(folder)


def _flush(file: Path) -> None:
    """Wait until a file's content is on the disk."""
    with file.open("r+b") as stream:
        os.fsync(stream.fileno())
