import numpy as np
import pandas as pd
import pytest

import gemspy as gp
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
