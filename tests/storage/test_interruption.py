"""Every kind of write, cut off before and after each of its operations on files."""

import errno
import io
import os
import shutil
import signal
import stat
import sys
import warnings
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import gemspy as gp
from gemspy._calibration.checkpoint import open_checkpoint
from gemspy._cli.output import output_folder
from gemspy._files.replace import claim_folder, current_file
from gemspy._files.write import write_table

MODEL = gp.models.illness_death()
OPERATIONS = "open mkdir rmdir rename replace link symlink unlink fsync".split()
MINE = ["notes.txt", "stays/notes.txt", "progress/notes.txt", "own/.draft.txt.12345678.tmp"]


def contents(folder):
    """All that is in a folder, hidden or not."""
    return {
        path.relative_to(folder).as_posix(): (
            "link" if path.is_symlink() else path.is_file() and path.read_bytes()
        )
        for path in folder.rglob("*")
    }


def add_own_files(folder):
    for name in MINE:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def remove_links(monkeypatch):
    """Act as a system without links, such as Windows."""

    def refuse(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "symlink", refuse)


class Saving:
    """The old cohort has a table that the new lacks, and the new one has more parts."""

    def __init__(self):
        self.old = MODEL.simulate(3, to=5, seed=1, baseline={"age": 60})
        self.new = MODEL.simulate(8, to=5, seed=2)
        self.results = [self.old.stays.to_csv(), self.new.stays.to_csv()]

    def prepare(self, folder):
        self.old.save(folder)
        add_own_files(folder)

    def write(self, folder):
        self.new.save(folder, overwrite=True)

    def read(self, folder):
        try:
            return gp.load(folder).stays.to_csv()
        except gp.GemspyError as error:
            if "no saved cohort" in str(error) or "not finished" in str(error):
                return None
            raise


class FirstSaving(Saving):
    def prepare(self, folder):
        folder.mkdir()
        self.results[0] = None


class Running(FirstSaving):
    def write(self, folder):
        MODEL.simulate(8, to=5, seed=2, out=folder, workers=1)


class Exporting:
    results = ("n\n1\n", "n\n2\n")

    def prepare(self, folder):
        add_own_files(folder)
        write_table(pd.DataFrame({"n": [1]}), folder / "table.csv")

    def write(self, folder):
        write_table(pd.DataFrame({"n": [2]}), folder / "table.csv", overwrite=True)

    def read(self, folder):
        return (folder / "table.csv").read_text()


class Commanding:
    """A command replaces one file, adds one and removes one."""

    results = (
        {"stays.csv": "old", "report.html": "old"},
        {"stays.csv": "new", "estimates.csv": "new"},
    )

    def prepare(self, folder):
        add_own_files(folder)
        self.write(folder, self.results[0])

    def write(self, folder, files=results[1]):
        with output_folder(folder, files, overwrite=True, source=None) as drafts:
            for name, text in files.items():
                (drafts / name).write_text(text)

    def read(self, folder):
        """What another program finds."""
        files = (folder / name for result in self.results for name in result)
        return {file.name: file.read_text() for file in files if file.exists()}


class Checkpointing:
    results = ([None, None], ["first", None], ["first", "second"])

    def prepare(self, folder):
        add_own_files(folder)

    def write(self, folder):
        with open_checkpoint(folder / "runs.jsonl") as runs:
            runs.begin({"seed": 1, "n": 5, "parameters": ["x"], "targets": ["y"]}, None)
            for seed, result in enumerate(self.results[-1]):
                if runs.lookup({"x": 0.5}, seed) is None:
                    runs.append({"x": 0.5}, seed, result)

    def read(self, folder):
        with open_checkpoint(folder / "runs.jsonl") as runs:
            return [runs.lookup({"x": 0.5}, seed) for seed in range(2)]


@contextmanager
def stopping_at(moment, stop):
    """Call `stop` at that one of the moments before and after each operation. List the moments."""
    passed = []

    def tick():
        passed.append(True)
        if len(passed) == moment:
            stop()

    def watched(operation):
        def call(*arguments, **keywords):
            tick()
            result = operation(*arguments, **keywords)
            tick()
            return result

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in OPERATIONS:
            patch.setattr(os, name, watched(getattr(os, name)))
        patch.setattr(io, "open", watched(io.open))
        yield passed


def interrupted(write, moment):
    """Whether a write was still going on at the moment of a Ctrl-C."""

    def ctrl_c():
        raise KeyboardInterrupt

    with suppress(KeyboardInterrupt), stopping_at(moment, ctrl_c) as passed:
        write()
    return len(passed) >= moment


def killed(write, moment):
    """Whether a write, in a process of its own, was still going on at the moment of a kill."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        status = 1
        try:
            with stopping_at(moment, lambda: os.kill(os.getpid(), signal.SIGKILL)):
                write()
            status = 0
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


KILLED = pytest.param(killed, marks=pytest.mark.skipif(sys.platform != "linux", reason="forks"))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("cut_off", [interrupted, KILLED])
@pytest.mark.parametrize(
    ("kind", "has_links"),
    [
        (Saving, True),
        (Saving, False),
        (FirstSaving, True),
        (Running, True),
        (Exporting, True),
        (Commanding, True),
        (Commanding, False),
        (Checkpointing, True),
    ],
)
def test_a_write_that_is_cut_off_leaves_the_old_or_the_new(
    tmp_path, monkeypatch, small_blocks, kind, has_links, cut_off
):
    small_blocks(4)
    # The disk's cache outlives a process, so waiting for the disk would only slow the test.
    monkeypatch.setattr(os, "fsync", lambda _: None)
    if not has_links:
        remove_links(monkeypatch)
    writer, before, folder = kind(), tmp_path / "before", tmp_path / "folder"
    writer.prepare(before)
    writer.write(shutil.copytree(before, folder))
    undisturbed = contents(folder)
    assert all(undisturbed[name] == b"mine" for name in MINE if (before / name).exists())
    assert not any(".writing" in name for name in undisturbed)

    may_lack_files = kind is Commanding and cut_off is killed and (os.name == "nt" or not has_links)
    found = []
    for moment in count(1):
        shutil.rmtree(folder)
        shutil.copytree(before, folder)
        if not cut_off(lambda: writer.write(folder), moment):
            break
        if may_lack_files:
            assert len(set(writer.read(folder).values())) <= 1
            with claim_folder(folder):
                pass
        found.append(writer.results.index(writer.read(folder)))
        writer.write(folder)
        assert contents(folder) == undisturbed, moment
    assert found == sorted(found)
    assert set(found) == set(range(len(writer.results)))


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (Saving, "stays/part-000000.parquet"),
        (Saving, "manifest.json"),
        (Commanding, "stays.csv"),
        (Commanding, "report.html"),
        (Exporting, "table.csv"),
    ],
)
def test_a_file_that_is_held_open_leaves_all_as_it_was(
    tmp_path, monkeypatch, kind, name, has_links
):
    def refusing(operation):
        def call(*paths, **keywords):
            if tmp_path / name in map(Path, paths):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return operation(*paths, **keywords)

        return call

    writer = kind()
    writer.prepare(tmp_path)
    before = contents(tmp_path)
    if not has_links:
        remove_links(monkeypatch)
    for operation in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, operation, refusing(getattr(os, operation)))
    with pytest.raises(gp.GemspyError, match=f"{Path(name).name}: The file is being used.*close"):
        writer.write(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name == "nt", reason="has no umask")
@pytest.mark.parametrize("kind", [FirstSaving, Running, Exporting, Commanding, Checkpointing])
def test_drafts_and_their_folders_get_ordinary_permissions(tmp_path, monkeypatch, kind):
    """On Windows a file inherits those of the folder in which it was made."""
    modes = set()
    replace = os.replace

    def noting(draft, path):
        if not os.path.islink(draft):
            places = (one for one in (draft, *draft.parents) if tmp_path in one.parents)
            modes.update(stat.S_IMODE(place.stat().st_mode) for place in places)
        replace(draft, path)

    monkeypatch.setattr(os, "replace", noting)
    umask = os.umask(0o002)
    try:
        kind().write(tmp_path / "folder")
    finally:
        os.umask(umask)
    assert modes == {0o664, 0o775}


@pytest.mark.parametrize("kind", [Saving, Running, Commanding])
def test_a_run_holds_its_folder_while_it_is_prepared(tmp_path, kind):
    refusals = []

    def first_state():
        if not refusals:
            with pytest.raises(FileExistsError, match="Another call or program") as refusal:
                rival.write(tmp_path)
            refusals.append(refusal)
        return "well"

    rival = kind()
    with warnings.catch_warnings(action="ignore", category=gp.GemspyWarning):
        MODEL.simulate(30, to=5, seed=1, initial_state=first_state, out=tmp_path)
    assert refusals
    assert len(gp.load(tmp_path)) == 30


def test_a_checkpoint_has_one_writer_and_its_neighbours_stay_free(tmp_path):
    model = gp.Model(2, [gp.Transition(1, 2, gp.Exponential("rate"))], {"rate": 0.1})
    targets = pd.DataFrame({"value": [0.4], "se": [0.1]}, index=["y"])
    priors = {"rate": stats.uniform(0.1, 1)}
    with open_checkpoint(tmp_path / "runs.jsonl"):
        with pytest.raises(FileExistsError, match="Another call or program"):
            gp.calibrate(model, targets, len, priors, n=5, checkpoint=tmp_path / "runs.jsonl")
        Exporting().write(tmp_path)
    assert os.listdir(tmp_path) == ["table.csv"]


def test_a_run_that_is_refused_leaves_no_folder(tmp_path):
    with pytest.raises(gp.GemspyError, match="initial_state"):
        MODEL.simulate(5, initial_state="nowhere", out=tmp_path / "a" / "b")
    assert contents(tmp_path) == {}


def test_a_repeated_run_keeps_the_users_files(tmp_path):
    Running().write(tmp_path)
    add_own_files(tmp_path)
    before = contents(tmp_path)
    Running().write(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_the_user_puts_there_after_a_kill_is_kept(tmp_path, monkeypatch, has_links):
    if not has_links:
        remove_links(monkeypatch)
    for moment in count(1):
        folder = tmp_path / str(moment)
        Commanding().prepare(folder)
        assert killed(lambda folder=folder: Commanding().write(folder), moment)
        file = folder / "report.html"
        if current_file(folder, file.name) != file:
            break
    file.unlink(missing_ok=True)
    file.write_text("mine")
    Commanding().write(folder)
    assert file.read_text() == "mine"


def test_a_file_system_without_locks_can_be_written(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    Exporting().write(tmp_path)
    assert contents(tmp_path) == {"table.csv": b"n\n2\n"}
