"""The command line takes a model file, and saves a fit as one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gemspy as gp
from gemspy._cli.main import main

FORMATS = Path(__file__).parents[1] / "formats"


def run(text, *more):
    return main([*text.split(), *map(str, more)])


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return gp.models.illness_death().simulate(200, to=10, seed=1)


def test_simulate_takes_a_model_file_and_sets_its_parameters(cohort):
    cohort.model.save("my.python.JSON")
    assert run("simulate my.python.JSON -n 50 --to 9 --seed 1 --set onset_scale=2 --save c") == 0
    expected = cohort.model.with_parameters(onset_scale=2).simulate(50, to=9, seed=1)
    np.testing.assert_array_equal(gp.load("c").time_to_state, expected.time_to_state)


def test_a_saved_fit_stands_for_its_model(cohort):
    cohort.export("people.csv")
    assert run("synthesize people.csv --family exponential --seed 1 --save-fit fit.json") == 0
    assert run("simulate fit.json -n 50 --to 9 --seed 1 --save c") == 0
    fitted = gp.fit(gp.read_histories("people.csv"), "exponential")
    expected = fitted.model.simulate(50, to=9, seed=1)
    np.testing.assert_array_equal(gp.load("c").time_to_state, expected.time_to_state)


@pytest.mark.filterwarnings("ignore:.*absorbed later")
def test_a_panel_fit_is_saved_and_replaced_only_on_request(cohort, capsys):
    cohort.observe(gp.study.visits([0, 3, 6, 9]), seed=1).visits.to_csv("visits.csv", index=False)
    command = "estimate visits.csv --panel --transition well,ill --transition ill,dead"
    command += " --save-fit fit.json"
    Path("fit.json").write_text("mine")
    assert run(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("fit.json").read_text() == "mine"
    assert run(command, "--overwrite") == 0
    assert isinstance(gp.load("fit.json"), gp.PanelFit)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate absent.json", "There is no file"),
        ("simulate data.json", "not a model file"),
        ("simulate fine-gray.json", "cannot be simulated"),
        ("estimate data.json --save-fit fit.json", "--save-fit is for states seen at visits"),
        ("synthesize data.json new.csv --save-fit fit.json", "--save-fit does not go with"),
        ("synthesize data.json --save-fit fit.csv", "ends in .json"),
        ("synthesize data.json --save-fit data.json --overwrite", "would replace"),
    ],
)
def test_bad_commands(command, message, cohort, capsys):
    cohort.stays.to_json("data.json", orient="records")
    Path("fine-gray.json").write_bytes((FORMATS / "fit-1-fine-gray.json").read_bytes())
    assert run(command) == 2
    assert message in capsys.readouterr().err
    assert len(pd.read_json("data.json")) == len(cohort.stays)
