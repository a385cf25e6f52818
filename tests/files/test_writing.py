import os

import openpyxl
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


WORDS = ["#N/A", "#DIV/0!", "#REF!", "NA", "null", "None", "'NA", "''#N/A", "=1", "-"]


@pytest.mark.parametrize("word", WORDS)
def test_text_like_an_error_or_a_missing_value_is_read_back_from_a_workbook(tmp_path, word):
    write_table(pd.DataFrame({word: [word, None, word], "n": [1, 2, 3]}), tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [sheet[place].data_type for place in ("A1", "A2", "A4")] == ["s"] * 3
    assert sheet["A2"].value.lstrip("'") == word.lstrip("'")
    column = gp.read_table(tmp_path / "t.xlsx")[word]
    assert column.isna().tolist() == [False, True, False]
    assert column.dropna().tolist() == [word, word]


def test_an_error_or_a_word_that_is_not_marked_as_text_is_still_missing(tmp_path):
    book = openpyxl.Workbook()
    for row in (["word", "n"], ["#N/A", 1], ["NA", 2], ["NA", 3]):
        book.active.append(row)
    book.active["A2"].quotePrefix = book.active["A4"].quotePrefix = True
    book.save(tmp_path / "t.xlsx")
    assert gp.read_table(tmp_path / "t.xlsx")["word"].isna().tolist() == [True, True, False]
