"""Long text files, totals and notes, and the limits."""

import bz2
import contextlib
import gzip
import io
import lzma
import random
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gemspy as gp
from gemspy._files import cells, content
from gemspy._files.dates import TimeColumns, days_of, kind_of
from gemspy._files.read import numbers_in, one_spelling, read_compact, read_rows

N = 6000
ODD = ["", "NA", ".", "007", "1,5", "1.234", "1e3", "+1", "inf", "'=a", " 5 ", "1 234", "9" * 17]
ODD += ["TRUE", '"a,b"', '"a\nb"', '5"', ' "q"', "é", "1e", "0x1F", "None", "1-2"]


def read(data, **options):
    return gp.read_table(io.BytesIO(data.encode() if isinstance(data, str) else data), **options)


@pytest.fixture
def truth():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": [f"P{k}" for k in range(N)],
            "code": [f"{k:05}" for k in rng.permutation(N)],
            "time": rng.exponential(5, N),
            "dose": np.where(rng.random(N) < 0.1, np.nan, rng.integers(0, 9, N)),
            "age": rng.integers(-5, 90, N),
            "state": rng.choice(["well", "very ill"], N).tolist(),
        }
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n"},
        {"sep": " ", "na_rep": "NA", "quoting": 2},
        {"sep": "\t", "na_rep": "."},
        {"index": True, "index_label": False},
    ],
)
def test_a_long_file(truth, options):
    table = read("Study 4\n" + truth.to_csv(**{"index": False} | options))
    pd.testing.assert_frame_equal(table, truth.set_axis(pd.RangeIndex(3, N + 3, name="line")))


def test_lines_are_counted_past_gaps_and_repeated_headers(truth):
    lines = truth.to_csv(index=False).splitlines()
    lines[3000:3000] = ["", lines[0], ",,,,,"]
    table = read("\n".join([*lines, "Total,,3,4,5,", "", "Source: a registry, 2020"]))
    pd.testing.assert_frame_equal(table.reset_index(drop=True), truth)
    assert table.index.tolist() == [*range(2, 3001), *range(3004, N + 5)]
    assert list(table.attrs["footer"]) == [N + 5, N + 7]


def test_one_late_code_keeps_the_column_text(truth):
    truth["age"] = truth["age"].astype(str)
    truth.loc[4000, "age"] = "007"
    assert read(truth.to_csv(index=False))["age"].tolist() == truth["age"].tolist()


def test_the_compact_table_has_the_same_values(truth):
    for source in (io.StringIO(truth.to_csv(index=False)), io.BytesIO(truth.to_parquet()), truth):
        table = read_compact(source)
        assert table.attrs["text"] == ["id", "code", "state"]
        assert table["id"].dtype == "category"
        pd.testing.assert_frame_equal(gp.read_table(table).reset_index(drop=True), truth)


@pytest.mark.parametrize("seed", range(60))
def test_whole_columns_give_what_cells_one_by_one_do(monkeypatch, seed):
    rng = random.Random(seed)
    rows = [
        [str(k), f"{rng.uniform(1, 9):.{2 + seed % 2}f}", f"P{rng.randrange(40)}"]
        for k in range(60)
    ]
    for _ in range(2):
        rng.choice(rows[20:])[rng.randrange(3)] = rng.choice(ODD)
    text = "".join(";,\t"[seed % 3].join(row) + "\n" for row in [["a", "b", "c"], *rows])

    def result():
        try:
            table = read(text)
        except gp.GemspyError as error:
            return str(error)
        return table.to_csv(), table.dtypes.tolist()

    with monkeypatch.context() as slow:
        slow.setattr(cells, "_plain_numbers", lambda *_: None)
        slow.setattr(cells, "_SAMPLE", 0)
        expected = result()
    monkeypatch.setattr(cells, "_SAMPLE", 15)
    assert result() == expected


PEOPLE = "id,time,status\n{0}1,2,1\n{0}2,3,0\n{0}3,4.5,1\n"


@pytest.mark.parametrize("prefix", ["", "P"])
@pytest.mark.parametrize(
    "footer",
    [
        "Total,9.5,2",
        "\nTOTAL:,9.5,",
        "Source: the registry",
        "Note: days, rounded",
        "* preliminary",
        "\nExported by the registry on Monday,,",
        "Total,9.5,2\n\nNotes: none",
        "(3 rows)",
    ],
)
def test_totals_and_notes_are_left_out(prefix, footer):
    table = read(PEOPLE.format(prefix) + footer)
    pd.testing.assert_frame_equal(table, read(PEOPLE.format(prefix)))
    assert table.attrs["footer"]


@pytest.mark.parametrize(
    "text",
    [
        "name,value\na,1\nb,2\nc,3\ntotal,6",
        "surgery,time\npartial,1\npartial,2\nnone,3\ntotal,4",
        "sex,age\nmale,0\nmale,1\nTotal,0\nTotal,1",
        "who,time\nAl Bo,1\nCy Do,2\nEd Fo,3\nGil Ho,",
        "age,rate\n0,1\n1,2\n2,3\n85 and over,4",
        "id,time\n1,1\n2,2\n3,3\nx4,",
    ],
)
def test_rows_of_data_are_not_taken_for_them(text):
    assert len(read(text)) == 4


def test_a_total_under_a_data_frame():
    table = pd.read_csv(io.StringIO(PEOPLE.format("P") + "Total,9.5,2"))
    assert gp.read_table(table)["time"].tolist() == [2, 3, 4.5]


def test_long_ids_with_gaps_keep_their_digits():
    ids = [2**53 + 1, None, 2**53]
    frame = pd.DataFrame({"id": pd.array(ids, "Int64"), "x": 1})
    files = frame.to_csv(index=False), frame.to_parquet(), f"id,x\n{ids[0]}.0,1\n,1\n{ids[2]}.0,1"
    for table in (*map(read, files), gp.read_table(frame)):
        assert [cell[:16] for cell in table["id"].dropna()] == [str(ids[0]), str(ids[2])]


def test_raw_rows_under_a_title():
    text = "Atlantis, Total\tLast modified: 2024;  v6\n\n Age   mx  qx\n 0  0.1 0.2\n 110+ 0.3 1\n"
    assert read_rows(io.StringIO(text))[0][1:3] == [[], ["Age", "mx", "qx"]]
    text = "Some prose, and more\n" * 2 + "Other words\n" * 12 + "age,qx\n0,0.1\n1,0.2\n"
    assert read_rows(io.StringIO(text))[0][-1] == ["1", "0.2"]


def test_spaces_with_decimal_commas():
    assert read("id time\n1 2,5\n2 3,25\n3 4,5\n")["time"].tolist() == [2.5, 3.25, 4.5]


def zipped(data, names=("table.csv",)):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_files(monkeypatch, pack):
    data = pack(b"a,b\n" + b"1,2\n" * 1000)
    assert read(data)["b"].sum() == 2000
    with pytest.raises(gp.GemspyError, match="damaged"):
        read(data[:-12])
    monkeypatch.setattr(content, "most_unpacked", lambda size: 3000)
    with pytest.raises(gp.GemspyError, match="too large"):
        read(data)


def test_an_archive_of_several_files():
    data = zipped("a,b\n1,2\n", ["one.csv", "two.csv"])
    with pytest.raises(gp.GemspyError, match="sheet="):
        read(data)
    assert len(read(data, sheet="two.csv")) == 1


@pytest.mark.parametrize(("columns", "rows"), [(10_001, 1), (9000, 100_000)])
def test_too_many_columns_or_cells(columns, rows):
    header = ",".join(f"c{k}" for k in range(columns))
    with pytest.raises(gp.GemspyError, match="too large"):
        read(header + "\n" + "1,2\n" * rows)


def test_dates_with_the_month_in_letters():
    dates = ["01JAN2020", "2jan2020 12:00:00", "01FEB2020:06:00:00.000", "1-Mar-2020"]
    assert (days_of(dates, None) - 18262).tolist() == [0, 1.5, 31.25, 60]
    assert np.isnan(days_of(["01JAN20", "30FEB2020", "01JAN20:00:00:00.0000"], None)).all()


def test_helpers_on_categoricals():
    days = pd.Categorical(
        ["2020-01-02", None, "2020-03-01"], ["2020-03-01", "1/2/2020", "2020-01-02"]
    )
    table = pd.DataFrame({"day": days, "x": pd.Categorical(["1.5", None, "2"])})
    np.testing.assert_array_equal(
        TimeColumns(table, {"day": "dates"}, None)["day"], [18263, np.nan, 18322]
    )
    np.testing.assert_array_equal(numbers_in(table, "x", blanks=True), [1.5, np.nan, 2])
    labels = pd.Series(["Ill", "ill", "well", "ill"], dtype="category")
    assert one_spelling(labels).tolist() == ["ill", "ill", "well", "ill"]


PIECES = [*ODD, *',;\t| "#\n\n\r\0', "a", "1", "Total", "sep=", "Note: x", "\ufeff"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary())
def test_any_file_gives_a_table_or_a_clear_error(data):
    with contextlib.suppress(gp.GemspyError), warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.GemspyWarning)
        assert len(read(data))


DATE_PIECES = ["2020", "0000", "9999", "01", "13", "31", "JAN", "Z", "+01:00", "9" * 20, *"-/.: T"]


@settings(max_examples=300)
@given(
    st.lists(
        st.lists(st.sampled_from(DATE_PIECES), max_size=9).map("".join), min_size=1, max_size=3
    ),
    st.sampled_from([None, True, False]),
)
def test_any_dates_give_times_or_a_clear_error(cells, dayfirst):
    with contextlib.suppress(gp.GemspyError):
        table = pd.DataFrame({"t": cells})
        assert not np.isnan(TimeColumns(table, {"t": kind_of(table["t"])}, dayfirst)["t"]).any()
