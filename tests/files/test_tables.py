"""The one reader, on files as they are really saved."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import deaths
from hypothesis import given
from hypothesis import strategies as st

import gemspy as gp

CLEAN = "id,name,time,dose\n1,Zoë,1.5,1200\n2,Bo,12.25,NA\n3,Al,0.125,7\n"
GERMAN = "id;name;time;dose\n1;Zoë;1,5;1.200\n2;Bo;12,25;\n3;Al;0,125;7\n"
TRUTH = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "name": ["Zoë", "Bo", "Al"],
        "time": [1.5, 12.25, 0.125],
        "dose": [1200, np.nan, 7],
    }
)
LINES = CLEAN.splitlines()
FILES = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "german": GERMAN.encode(),
    "sep line": f"sep=;\r\n{GERMAN}".encode(),
    "titles": f"Study 4, site B\nExported, by the registry\n\n{GERMAN}".encode(),
    "padded title": f"Study 4,,,\n,,,\n{CLEAN},,,\n\n".encode(),
    "comments": f"# made by R, 4.2, on a Mac\n{CLEAN}# end\n".encode(),
    "fenced": f"```csv\n{CLEAN}```\n".encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "trailing commas": CLEAN.replace("\n", ",,\n").encode(),
    "write.csv": "\n".join(f'"{k or ""}",{line}' for k, line in enumerate(LINES)).encode(),
    "write.table": "\n".join(
        f'"{k}" ' * bool(k) + line.replace(",", " ") for k, line in enumerate(LINES)
    ).encode(),
    "joined": "\n".join([*LINES[:2], LINES[0], *LINES[2:]]).encode(),
    "thousands": CLEAN.replace("1200", '"1,200"').encode(),
}


def read(data, **options):
    return gp.read_table(io.BytesIO(data.encode() if isinstance(data, str) else data), **options)


def assert_truth(table):
    pd.testing.assert_frame_equal(table.reset_index(drop=True), TRUTH)


@pytest.mark.parametrize("name", FILES)
def test_as_a_clean_file(name):
    assert_truth(read(FILES[name]))


def test_code_pages():
    with pytest.warns(gp.GemspyWarning, match="line 2.*encoding="):
        assert_truth(read(CLEAN.encode("cp1252")))
    assert read("a,b\nŁódź,1".encode("cp1250"), encoding="cp1250")["a"].item() == "Łódź"


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("data")
    for row in [
        ["Study 4"],
        [],
        list(TRUTH),
        *TRUTH.astype(object).where(TRUTH.notna(), None).to_numpy().tolist(),
    ]:
        sheet.append(row)
    book.save(path := tmp_path / "misnamed.csv")
    assert_truth(gp.read_table(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(gp.GemspyError, match="sheet="):
        gp.read_table(path)
    assert gp.read_table(path, sheet="data").index.tolist() == [4, 5, 6]
    sheet["D5"] = "=D4*2"
    book.save(path)
    with pytest.raises(gp.GemspyError, match="Row 5.*formula"):
        gp.read_table(path, sheet="data")


@pytest.mark.parametrize("text", ["a;b\n1.234;2\n", "a\tb\n1,234\t2\n", 'a,b\n"1,234",2\n'])
def test_an_ambiguous_number_names_the_option(text):
    with pytest.raises(gp.GemspyError, match="line 2, column 'a'.*decimal="):
        read(text)
    assert {read(text, decimal=mark)["a"].item() for mark in ".,"} == {1.234, 1234}


def test_one_column_and_labels():
    assert read("age\n1,5\n60,25\n")["age"].tolist() == [1.5, 60.25]
    assert read("state\nvery ill\nwell\n")["state"].tolist() == ["very ill", "well"]
    assert read("id,ok\n007,TRUE\n7,FALSE\n").to_numpy().tolist() == [["007", True], ["7", False]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"a,b\n", "no rows"),
        (b"a,b\n1,2\n1,2,3\n4,5\n", "Line 3"),
        (b"a,a\n1,2\n", "more than one column"),
        (b'a,b\n1,2\n3,"x\n4,y\n', "line 3 that is not closed"),
        (b"\x80\x04\x95\x00\x01pickle", "not text"),
        (b"PK\x03\x04broken", "damaged"),
        (b"PAR1broken", "damaged"),
    ],
)
def test_bad_files(data, message):
    with pytest.raises(gp.GemspyError, match=message):
        read(data)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_numbers_come_back_exactly(values):
    text = pd.DataFrame({"x": values, "y": 0.5}).to_csv(index=False)
    assert read(text)["x"].tolist() == values
    assert read(text.replace(",", ";").replace(".", ","))["x"].tolist() == values


def test_baselines_and_life_tables_use_it(tmp_path):
    (people := tmp_path / "people.csv").write_text(" AGE ;Sex\n60,5;F\n70;m\n", "utf-16")
    (table := tmp_path / "table.txt").write_text(
        "Deaths, 2020\n\n Sex  Age   mx\n f    0-64  0.01\n"
        " F    65+   0.2\n m    0-64  0.02\n m    65+   0.3\n"
    )
    clean = gp.LifeTable([0, 65], {"f": [0.01, 0.2], "m": [0.02, 0.3]})
    expected = deaths(clean, 2, clock="age", baseline={"age": [60.5, 70], "sex": ["f", "m"]})
    assert (
        deaths(gp.LifeTable(table), 2, clock="age", baseline=people).tolist() == expected.tolist()
    )
    with pytest.raises(FileNotFoundError, match="no file"):
        gp.LifeTable(tmp_path / "absent.csv")
