import io
import pickle
import shlex
import sys
from pathlib import Path

import pytest

import gemspy as gp
from gemspy._cli.hints import flag_hints
from gemspy._cli.main import main
from gemspy._cli.output import output_folder
from gemspy._files.replace import writing_to

PATIENTS = str(Path(__file__).parents[2] / "docs" / "data" / "patients.csv")


def test_overwrite_removes_only_what_an_earlier_run_wrote(tmp_path, capsys):
    out = ["--out", str(tmp_path)]
    assert main(["simulate", "illness-death", "-n", "20", "--to", "5", "--seed", "1", *out]) == 0
    for name in ("stays.csv", "report.html"):
        (tmp_path / name).write_text("mine")
    assert main(["estimate", PATIENTS, *out, "--overwrite"]) == 0
    left = {file.stem for file in tmp_path.glob("[!.]*")}
    assert left == {"stays", "report", "transition_probabilities", "cumulative_incidence"}
    assert "stays.csv, report.html" in capsys.readouterr().err


def test_inspect_prints_every_column_to_an_ascii_stream(tmp_path, monkeypatch):
    (path := tmp_path / "t.csv").write_text("time,status,płeć\n1,≥3,k\n2,censored,m\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "ascii"))
    assert main(["inspect", str(path)]) == 0
    for text in (b"competing", b"role", b">=3", rb"p\u0142e\u0107"):
        assert text in raw.getvalue()


def test_arguments_become_flags():
    suggestions = [{"states": {1: "a b", 2: "c"}, "censored": [0, -1]}, {"dayfirst": False}]
    assert [hint.partition(" write ")[2] for hint in flag_hints(suggestions)] == [
        "--states '1=a b,2=c' --censored 0 --censored=-1",
        "--no-dayfirst",
    ]


def test_a_reworded_message_gives_the_same_hints(tmp_path, capsys, monkeypatch):
    (path := tmp_path / "t.csv").write_text("time,status\n1,1\n2,2\n3,2\n")
    assert main(["inspect", str(path)]) == 2
    message, *hints = capsys.readouterr().err.splitlines()
    assert hints == [
        "gemspy: hint: for censored=1 write --censored 1",
        "gemspy: hint: for censored=[] write --censored",
        "gemspy: hint: --save-codebook PATH writes a draft of a codebook, which you can correct",
    ]
    monkeypatch.setattr(gp.GemspyError, "__str__", lambda _: "Other words, with states=[1].")
    assert main(["inspect", str(path)]) == 2
    reworded, *same_hints = capsys.readouterr().err.splitlines()
    assert reworded != message
    assert same_hints == hints


def test_a_failure_to_write_names_the_final_place(tmp_path):
    def write():
        with (
            output_folder(tmp_path, ["a.csv"], overwrite=False, source=None) as staging,
            writing_to(staging / "a.csv"),
        ):
            raise OSError("disk full")

    with pytest.raises(gp.GemspyError) as caught:
        write()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert str(error).startswith(f"Could not write {tmp_path / 'a.csv'}: disk full.")


def test_too_many_points_are_an_error(capsys):
    assert main(["estimate", PATIENTS, "--out", PATIENTS + "/out"]) == 2
    assert main(["simulate", "illness-death", "--points", str(10**14)]) == 2
    assert "--points" in capsys.readouterr().err


def test_the_hints_for_two_readings_can_be_pasted(tmp_path, capsys):
    (path := tmp_path / "t.csv").write_text("time,status\n1,1\n2,2\n3,2\n")
    assert main(["inspect", str(path)]) == 2
    hints = [line for line in capsys.readouterr().err.splitlines() if "hint: for" in line]
    causes = []
    for hint in hints:
        assert main(["inspect", str(path), *shlex.split(hint.partition(" write ")[2])]) == 0
        causes.append(capsys.readouterr().out.count("cause "))
    assert causes == [1, 2]
