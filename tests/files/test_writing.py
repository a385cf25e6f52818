import os

import pandas as pd
import pyarrow as pa
import pytest

import gemspy as gp
from gemspy._files.write import write_table

KINDS = [object, "string", "category", pd.ArrowDtype(pa.string())]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "read"), [("t.csv", pd.read_csv), ("t.xlsx", pd.read_excel)])
def test_no_text_becomes_a_formula(tmp_path, kind, name, read):
    table = pd.DataFrame({"=h": pd.Series(["=1", None, "b"], dtype=kind), "n": -1})
    write_table(table, tmp_path / name)
    assert read(tmp_path / name).fillna("").to_dict("list") == {
        "'=h": ["'=1", "", "b"],
        "n": [-1] * 3,
    }
    assert table.iloc[0, 0] == "=1"


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "taken").write_text("mine")
    cohort = gp.models.illness_death().simulate(5, to=3, seed=1)
    for write in (cohort.export, cohort.report, cohort.save):
        with pytest.raises(gp.GemspyError, match="taken"):
            write(tmp_path / "taken" / "out.csv")


def test_saving_over_the_working_directory_keeps_it(tmp_path, monkeypatch):
    model = gp.models.illness_death()
    monkeypatch.chdir(tmp_path)
    model.simulate(5, seed=1).save(".")
    (tmp_path / "work").mkdir()
    for n, inner in enumerate(["work", "stays"], 6):
        monkeypatch.chdir(tmp_path / inner)
        model.simulate(n, seed=1).save("..", overwrite=True)
        assert os.path.samefile(".", tmp_path / inner)
        assert len(gp.load("..")) == n
