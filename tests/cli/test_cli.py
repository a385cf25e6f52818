from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gemspy as gp
from gemspy._basics.fronts import unwrap
from gemspy._cli.main import main


def run(text, *more):
    return main([*text.split(), *map(str, more)])


def test_models(capsys):
    assert run("models") == 0
    assert "illness-death" in capsys.readouterr().out


def test_simulate_writes_what_python_gives_and_overwrites_only_when_told(tmp_path, capsys):
    command = "simulate illness-death -n 500 --to 30 --seed 1"
    command += " --set onset_scale=5 --set clock=forward --out"
    assert run(command, tmp_path) == 0
    assert "500 people" in capsys.readouterr().out
    cohort = (
        gp.models.illness_death(clock="forward")
        .with_parameters(onset_scale=5)
        .simulate(500, to=30, seed=1)
    )
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "entry_times.csv", index_col=0), cohort.time_to_state
    )
    curves = pd.read_csv(tmp_path / "cumulative_incidence.csv")
    np.testing.assert_allclose(
        curves["estimate"].tail(3), cohort.cumulative_incidence(30).probabilities.iloc[0]
    )
    assert (tmp_path / "transition_probabilities.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "entry_times.csv").write_text("mine")
    assert run(command, tmp_path) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "entry_times.csv").read_text() == "mine"
    assert run(command, tmp_path, "--overwrite") == 0
    assert (tmp_path / "entry_times.csv").read_text().startswith("person,well")


def test_a_model_from_a_file_whose_names_cannot_become_formulas(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import gemspy as gp\n"
        "model = gp.Model(['=1+1', 'b'], [gp.Transition(1, 2, gp.Fixed('wait'))], {'wait': 1})\n"
    )
    assert (
        run("simulate -n 2 --set wait=3", f"{tmp_path}/mine.py:model", "--out", tmp_path / "out")
        == 0
    )
    assert (tmp_path / "out/entry_times.csv").read_text().splitlines()[:2] == [
        "person,'=1+1,b",
        "0,0.0,3.0",
    ]
    assert ",=1+1" not in (tmp_path / "out/transition_probabilities.csv").read_text()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("illness-deth", "Did you mean 'illness-death'"),
        ("illness-death --set onset_scal=1", "Did you mean 'onset_scale'"),
        ("illness-death --set onset_scale", "name=value"),
        ("illness-death --set onset_scale=big", "numeric"),
        ("illness-death -n 0", "whole number"),
        ("nowhere.py:model", "no file"),
        ("nowhere.py", "nowhere.py:model"),
    ],
)
def test_bad_commands_leave_nothing_behind(command, words, tmp_path, capsys):
    assert run(f"simulate {command} --out", tmp_path / "out") == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


PATIENTS = str(Path(__file__).parents[2] / "docs" / "data" / "patients.csv")


@pytest.mark.filterwarnings("ignore:Of the groups by 'sex', 'male' was last seen")
def test_estimate(tmp_path):
    arguments = ["estimate", PATIENTS, "--by", "sex", "--start", "1", "--given", "ill"]
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "transition_probabilities.csv")
    times = table["time"].unique()
    expected = gp.read_histories(PATIENTS).transition_probabilities(
        times, start=1, given="ill", by="sex"
    )
    assert table["estimate"].tolist() == pytest.approx(expected.to_frame()["estimate"].tolist())


def test_synthesize(tmp_path):
    pytest.importorskip("lifelines")
    arguments = ["synthesize", PATIENTS, "-n", "5000", "--formula", "age", "--seed", "1"]
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    real, made = (gp.read_histories(path) for path in (PATIENTS, tmp_path / "synthetic.csv"))
    assert (made.size, unwrap(made).layout, list(made.baseline)) == (5000, "wide", ["age"])
    seen, alike = (h.transition_probabilities([2, 6]) for h in (real, made))
    assert (abs(seen.probabilities - alike.probabilities) < 3 * seen.se).all(axis=None)


def test_a_bad_data_file_exits_with_2(tmp_path, capsys):
    (path := tmp_path / "bad.csv").write_text("id,state,entry,exit,next\n7,a,3,2,b\n")
    assert main(["estimate", str(path)]) == 2
    assert "person 7 (row 2)" in capsys.readouterr().err
    assert main(["simulate", "illness-death", "--baseline", str(tmp_path / "absent")]) == 2


def test_returns_to_a_state_are_written_in_full(tmp_path):
    options = [
        "--set",
        "recovery=1",
        "--set",
        "clock=age",
        "--age",
        "3",
        "--to",
        "9",
        "--seed",
        "1",
    ]
    assert main(["simulate", "illness-death", "-n", "200", *options, "--out", str(tmp_path)]) == 0
    model = gp.models.illness_death(recovery=1, clock="age")
    expected = model.simulate(200, to=9, seed=1, baseline={"age": 3}).stays["exit"]
    assert pd.read_csv(tmp_path / "stays.csv")["exit"].tolist() == pytest.approx(expected.tolist())
