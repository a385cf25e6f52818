"""Files of statistics programs and spreadsheets, and other libraries' types."""

import contextlib
import datetime
import decimal
import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import gemspy as gp

LABELS = {0: "censored", 1: "relapse", 2: "death"}
DAY = datetime.date(2020, 1, 31)
TRIAL = pd.DataFrame(
    {
        "status": [2.0, 0, 1],
        "age": [61.5, 99, 70],
        "site": ["a", "", "b"],
        "day": [DAY, None, DAY],
    }
)


def read(data, **options):
    return gp.read_table(io.BytesIO(data), **options)


def written(tmp_path, kind, **options):
    getattr(pyreadstat, f"write_{kind}")(TRIAL, str(tmp_path / "trial"), **options)
    return (tmp_path / "trial").read_bytes()


@pytest.mark.parametrize(
    ("kind", "options"),
    [("dta", {}), ("dta", {"version": 8}), ("sav", {"compress": True}), ("por", {}), ("xport", {})],
)
def test_statistics_programs(tmp_path, kind, options):
    data = written(tmp_path, kind, **options)
    table = read(data).rename(columns=str.lower)
    assert table["status"].tolist() == [2, 0, 1]
    assert table["age"].tolist() == [61.5, 99, 70]
    assert table["site"].isna().tolist() == table["day"].isna().tolist() == [False, True, False]
    assert table["day"][0] == pd.Timestamp(DAY)
    with pytest.raises(gp.GemspyError, match="damaged"):
        read(data[: len(data) * 2 // 3 + 1])


def test_value_labels_and_declared_missing_values(tmp_path):
    labels = {"status": {**LABELS, 9: "refused"}, "age": {70: "70 or more", 99: "unknown"}}
    missing = {"age": [{"lo": 98, "hi": 99}], "status": [9]}
    table = read(written(tmp_path, "sav", variable_value_labels=labels, missing_ranges=missing))
    assert table["status"].tolist() == ["death", "censored", "relapse"]
    assert table["status"].cat.categories.tolist() == list(LABELS.values())
    np.testing.assert_array_equal(table["age"], [61.5, np.nan, 70])
    expected = {"status": LABELS, "age": {70: "70 or more"}}
    assert table.attrs["value_labels"] == gp.read_table(table).attrs["value_labels"] == expected


def test_the_lettered_missing_values_of_stata(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"x": [1, "a", 0]}),
        str(path := tmp_path / "x.dta"),
        variable_value_labels={"x": {0: "no", 1: "yes", "a": "refused"}},
        missing_user_values={"x": ["a"]},
    )
    assert gp.read_table(path)["x"].cat.codes.tolist() == [1, -1, 0]


def integers(*values):
    return np.array(values, ">i4").tobytes()


def r_text(text):
    return integers(9, -1) if text is None else integers(0x8009, len(text.encode())) + text.encode()


def r_pairs(pairs):
    cells = (integers(0x402, 1) + r_text(key.rstrip("_")) + value for key, value in pairs.items())
    return b"".join(cells) + integers(254)


def r(*values, kind=None, **attributes):
    """A vector as R serialises it."""
    kind = kind or {int: 13, float: 14, str: 16, bytes: 19}[type(values[0])]
    if kind in (16, 19):
        body = b"".join(map(r_text, values) if kind == 16 else values)
    else:
        body = np.array(values, ">f8" if kind == 14 else ">i4").tobytes()
    start = integers(kind | 0x200 * bool(attributes), len(values))
    return start + body + (r_pairs(attributes) if attributes else b"")


def r_frame(**columns):
    return r(*columns.values(), names=r(*columns), class_=r("data.frame"))


R_START, R_NA = b"X\n" + integers(2, 0x40300, 0x20300), -(2**31)


def test_the_types_of_r():
    frame = r_frame(
        status=r(2, R_NA, 1, levels=r("well", "ill"), class_=r("factor")),
        count=r(1, R_NA, 3),
        flag=r(1, 0, 1, kind=10),
        name=r("Zoë", None, "Al"),
        day=r(18292.0, np.nan, 0, class_=r("Date")),
        moment=r(43200.0, np.nan, 0, class_=r("POSIXct", "POSIXt")),
        wait=r(2.0, np.nan, 1, class_=r("difftime"), units=r("weeks")),
        sex=r(
            *(2.0, 9, 1),
            labels=r(1.0, 2, 9, names=r("male", "female", "refused")),
            na_values=r(9.0),
            class_=r("haven_labelled_spss", "haven_labelled"),
        ),
    )
    table = read(gzip.compress(R_START + frame))
    noon, weeks = pd.Timestamp("1970-01-01 12:00Z"), pd.Timedelta(days=14)
    assert table.iloc[0].tolist() == [
        "ill",
        1,
        True,
        "Zoë",
        pd.Timestamp(DAY),
        noon,
        weeks,
        "female",
    ]
    assert table.drop(columns="flag").iloc[1].isna().all()
    assert table["status"].cat.categories.tolist() == ["well", "ill"]
    assert table.attrs["value_labels"] == {"sex": {1: "male", 2: "female"}}


def test_several_data_frames_of_r():
    objects = {"one": r_frame(x=r(1)), "n": r(5), "two": r_frame(x=r(2))}
    data = b"RDX2\n" + R_START + r_pairs(objects)
    with pytest.raises(gp.GemspyError, match="'one', 'two'.*sheet="):
        read(data)
    assert read(data, sheet="two")["x"].item() == 2
    with pytest.raises(gp.GemspyError, match="no data frame"):
        read(R_START + r(5))


def test_a_huge_sequence_of_r_is_not_expanded():
    kind = integers(2, 1) + r_text("compact_intseq") + integers(254)
    with pytest.raises(gp.GemspyError, match="too large"):
        read(R_START + r_frame(x=integers(238) + kind + r(2e9, 1, 1) + integers(254)))


def ods(*rows):
    names = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {names}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return file.getvalue()


def ods_row(*cells, times=1):
    cells = "".join(f"<table:table-cell {cell}/>" for cell in cells)
    return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'


ODS_HEADER = ods_row(*(f'office:value-type="string" office:string-value="{n}"' for n in "ab"))
ODS_SEVEN = 'office:value-type="float" office:value="7"'


def test_an_ods_workbook():
    day = 'office:value-type="date" office:date-value="2020-01-31"'
    table = read(ods(ods_row(""), ODS_HEADER, ods_row(ODS_SEVEN, day), ods_row("", times=9999)))
    assert table.loc[3].tolist() == [7, pd.Timestamp(DAY)]
    with pytest.raises(gp.GemspyError, match="Row 2.*formula"):
        read(ods(ODS_HEADER, ods_row(ODS_SEVEN, 'table:formula="of:=1+1"')))
    with pytest.raises(gp.GemspyError, match="too large|damaged"):
        read(
            ods(
                ODS_HEADER,
                ods_row(f'{ODS_SEVEN} table:number-columns-repeated="9000"', times=10**6),
            )
        )


def xlsx(cells, old=b"", new=b""):
    book = openpyxl.Workbook()
    for place, value in ({"A1": "a", "B1": "b", "A2": 1, "B2": 2, "A3": 3} | cells).items():
        book.active[place] = value
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as given, zipfile.ZipFile(changed := io.BytesIO(), "w") as archive:
        for part in given.namelist():
            xml = given.read(part).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            archive.writestr(part, xml.replace(old, new))
    return changed.getvalue()


def test_formulas():
    formula = {"B3": '=IF(A3="","",A3)'}
    for data in (xlsx(formula), xlsx(formula, b"<v></v>", b"<v>0</v>")):
        with pytest.raises(gp.GemspyError, match="Row 3.*formula"):
            read(data)
    assert read(xlsx(formula, b"<v></v>", b"<v>3</v>"))["b"].tolist() == [2, 3]
    empty = xlsx(formula | {"B4": "=1", "A4": 4}, b'<c r="B3"', b'<c r="B3" t="str"')
    with pytest.raises(gp.GemspyError, match="Row 4.*formula"):
        read(empty)
    assert read(xlsx({"A4": "Total", "B4": "=SUM(B2:B3)"}))["a"].tolist() == [1, 3]


@pytest.mark.long
def test_a_cell_in_the_far_corner():
    with pytest.raises(gp.GemspyError, match="too large"):
        read(xlsx({"XFD1048576": 1}))


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_columns_become_plain(backend):
    plain = pd.DataFrame({"n": [1, 2], "gap": [1, np.nan], "ok": [True, False], "s": ["a", None]})
    given = plain.assign(s=[" a", None]).convert_dtypes(dtype_backend=backend)
    pd.testing.assert_frame_equal(gp.read_table(given), plain)
    pd.testing.assert_frame_equal(read(given.to_parquet()), plain)


def test_the_types_and_the_index_of_parquet():
    pq.write_table(pa.table({"x": [decimal.Decimal("1.5")], "day": [DAY]}), file := io.BytesIO())
    assert read(file.getvalue()).iloc[0].tolist() == [1.5, pd.Timestamp(DAY)]
    table = pd.DataFrame({"id": ["b", "a"], "g": pd.Categorical(["x", "y"], ["y", "x"], True)})
    pd.testing.assert_frame_equal(read(table.set_index("id").to_parquet()), table)


def test_damage_gives_a_table_or_a_clear_error(tmp_path):
    rng = np.random.default_rng(1)
    files = [R_START + r_frame(x=r(1, 2), s=r("a", "b")), TRIAL.to_parquet(), xlsx({})] * 10
    for data in [
        *files,
        written(tmp_path, "sav"),
        ods(ODS_HEADER),
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" * 99,
    ]:
        changed = np.frombuffer(data, np.uint8).copy()
        changed[rng.integers(14, len(data), 2)] = rng.integers(0, 128, 2)
        with contextlib.suppress(gp.GemspyError):
            read(changed.tobytes())


@pytest.mark.parametrize(
    ("module", "data"),
    [("pyreadstat", b"$FL2"), ("rdata", R_START), ("python_calamine", ods())],
    ids=["SPSS", "R", "ods"],
)
def test_a_missing_extra_is_named(monkeypatch, module, data):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gp.GemspyError, match=r"pip install.*\[formats\]"):
        read(data)


@pytest.mark.parametrize("display", ["%td", "%tdDD/NN/CCYY", "%-tdMon_dd,_CCYY"])
def test_any_date_format_of_stata_makes_a_date(tmp_path, display):
    days = pd.DataFrame({"seen": [float((DAY - datetime.date(1960, 1, 1)).days)]})
    pyreadstat.write_dta(days, tmp_path / "t.dta", variable_format={"seen": display})
    assert gp.read_table(tmp_path / "t.dta")["seen"].tolist() == [pd.Timestamp(DAY)]


def test_a_duration_of_spss_keeps_its_days(tmp_path):
    seconds = pd.DataFrame({"stay": [50 * 3600.0]})
    pyreadstat.write_sav(seconds, tmp_path / "t.sav", variable_format={"stay": "DTIME11"})
    assert gp.read_table(tmp_path / "t.sav")["stay"].tolist() == [pd.Timedelta(hours=50)]


def test_a_timestamp_of_spark_may_lie_far_ahead(tmp_path):
    never = datetime.datetime(2999, 12, 31)
    table = pa.table({"until": pa.array([never], pa.timestamp("ms"))})
    pq.write_table(table, tmp_path / "t.parquet", use_deprecated_int96_timestamps=True)
    assert gp.read_table(tmp_path / "t.parquet")["until"].tolist() == [never]


def test_an_arff_file():
    text = (
        "% a remark\n@relation r\n@attribute time numeric\n@attribute arm {a,b}\n@data\n3,a\n?,b\n"
    )
    table = read(text.encode())
    assert table.fillna({"time": -1}).to_dict("list") == {"time": [3, -1], "arm": ["a", "b"]}


def test_a_stray_zero_byte_does_not_make_a_file_utf_16():
    with pytest.raises(gp.GemspyError, match="not text in a known encoding"):
        read(b"time,arm\n3,a\0b\n4,cd\n")
