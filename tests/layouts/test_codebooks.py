"""Codebooks: what they say is obeyed, they are kept, and the command line drafts them."""

import io
from pathlib import Path

import pandas as pd
import pytest

import gemspy as gp
from gemspy._cli.main import main

VERSION_1 = Path(__file__).parents[1] / "formats" / "codebook-1.toml"
TABLE = """n,a,b,c,d,e,f,g,h,status
A,01/02/2020,11/02/2020,4,7,gone,61,1,x,0
B,01/03/2020,?,2,3,here,99,1,y,1
C,01/03/2020,,9,7,gone,70,0,z,1
"""
FAULTY = "id,time,status\n1,4,1\n2,,1\n3,6,\n4,-1,0\n5,8,0\n"


def read(text, **options):
    return gp.read_histories(io.StringIO(text), **options)


def rows(histories):
    return histories.stays.astype(object).fillna("").to_numpy().tolist()


def test_a_codebook_of_version_1_reads_and_writes_its_table():
    histories = read(TABLE, codebook=VERSION_1)
    assert rows(histories) == [
        ["A", "treated", 0, 10, "relapse"],
        ["A", "relapse", 10, 28, "dead"],
        ["B", "treated", 0, 14, ""],
    ]
    assert histories.baseline["f"].fillna(-1).to_dict() == {"A": 61, "B": -1}
    written = histories.to_frame(codebook=VERSION_1).iloc[0].tolist()
    assert written == ["A", "01/02/2020", "11/02/2020", 4, 7, "gone", 61, 1]


def test_a_value_that_the_codebook_lacks_is_refused_with_its_row():
    with pytest.raises(gp.GemspyError, match=r"d is none of.*row 3"):
        read(TABLE.replace(",2,3,", ",2,4,"), codebook=VERSION_1)


def test_an_argument_is_not_silently_overruled_by_a_codebook():
    with pytest.raises(gp.GemspyError, match="leave out 'censored'"):
        read(TABLE, codebook=VERSION_1, censored=7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "Upgrade gemspy"),
        ('role = "copy"', 'role = "kopy"', "kopy"),
        ("keep =", "kept =", "Did you mean 'keep'"),
        ('unit = "days"', "unit = days", "not valid TOML.*line 7"),
        ('of = "c"', 'of = "k"', "'k'"),
        ('7 = "dead"', '7 = "deed"', "Did you mean 'dead'"),
    ],
)
def test_a_slip_in_a_codebook_is_named(tmp_path, old, new, message):
    (tmp_path / "slip.toml").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(gp.GemspyError, match=message):
        read(TABLE, codebook=tmp_path / "slip.toml")


def test_faulty_people_are_left_out_and_listed():
    with pytest.raises(gp.GemspyError, match='invalid="drop"'):
        read(FAULTY)
    with pytest.warns(gp.GemspyWarning, match="left out"):
        histories = read(FAULTY, invalid="drop")
    assert histories.stays["person"].tolist() == [1, 5]
    assert dict(histories.excluded[["person", "row"]].to_numpy()) == {2: 3, 3: 4, 4: 5}


def test_saved_histories_keep_their_codebook_dates_and_exclusions(tmp_path):
    with pytest.warns(gp.GemspyWarning, match="left out"):
        histories = read(
            TABLE + "D,01/03/2020,,,7,gone,70,1,z,1\n", codebook=VERSION_1, invalid="drop"
        )
    histories.save(tmp_path)
    again = gp.load(tmp_path)
    assert again.codebook == histories.codebook
    assert again.excluded.to_numpy().tolist() == histories.excluded.to_numpy().tolist()
    assert again.to_frame(codebook=again.codebook)["a"].tolist() == ["01/02/2020", "01/03/2020"]


def test_censoring_may_differ_between_statuses(tmp_path, capsys):
    table = "id,ill_time,ill_status,dead_time,dead_status\n1,2,1,5,0\n2,7,0,7,1\n"
    histories = read(table, censored={"ill_status": 0, "dead_status": 1})
    assert [row[-1] for row in rows(histories)] == ["ill", "dead", ""]
    (tmp_path / "t.csv").write_text(table)
    flags = ["--censored", "dead_status=1", "--save-codebook", str(tmp_path / "c.toml")]
    assert main(["inspect", str(tmp_path / "t.csv"), *flags]) == 0
    assert rows(read(table, codebook=tmp_path / "c.toml")) == rows(histories)


def test_a_table_that_cannot_be_read_gets_a_draft_that_can_be_finished(tmp_path, capsys):
    table, draft = tmp_path / "t.csv", tmp_path / "c.toml"
    table.write_text("u,v\n3.5,K\n8.5,L\n4.5,K\n")
    assert main(["inspect", str(table), "--save-codebook", str(draft)]) == 2
    assert "holds 'K', 'L'" in draft.read_text()
    text = draft.read_text().replace('"u" = {role = "covariate"', '"u" = {role = "time"')
    status = '{role = "status", codes = {K = "event"}, censored = ["L"]'
    draft.write_text(text.replace('{role = "covariate"', status))
    assert gp.read_histories(table, codebook=draft).summary()["entered"].tolist() == [3, 2]
    assert main(["estimate", str(table), "--codebook", str(draft)]) == 0


def test_inspect_never_writes_over_the_table_or_an_edited_codebook(tmp_path, capsys):
    table, edited = tmp_path / "t.csv", tmp_path / "c.toml"
    table.write_text("time,status\n1,1\n2,0\n")
    edited.write_text("mine")
    assert main(["inspect", str(table), "--save-codebook", str(edited)]) == 2
    assert main(["inspect", str(table), "--save-codebook", str(table), "--overwrite"]) == 2
    assert edited.read_text() == "mine"
    assert len(pd.read_csv(table)) == 2


def test_a_declared_format_lets_years_have_two_digits():
    date = {"type": "text", "format": "%d-%b-%y"}
    columns = {
        "a": {"role": "origin", **date},
        "b": {"role": "time", **date},
        "c": {"role": "status", "event": "dead", "happened": [1], "censored": [0]},
    }
    codebook = gp.Codebook("competing", columns, states=["alive", "dead"])
    assert read("a,b,c\n30-Dec-99,02-Jan-00,1\n", codebook=codebook).stays["exit"].tolist() == [3]


def test_recurrent_events_are_written_back_in_their_own_rows():
    table = pd.DataFrame({"id": [1, 1, 2], "start": [0, 3, 0], "stop": [3, 8, 9]})
    table["status"] = [1, 1, 0]
    histories = gp.read_histories(table, columns={"status": "status"})
    pd.testing.assert_frame_equal(histories.to_frame(codebook=histories.codebook), table)


def test_the_time_already_spent_is_converted_with_the_other_times():
    table = {"time": [24, 36], "status": [1, 0], "elapsed": [6, 18]}
    codebook = gp.read_histories(table, unit="months").codebook.update(unit="years")
    histories = gp.read_histories(table, codebook=codebook)
    assert histories.stays["exit"].tolist() == [2, 3]
    assert histories.stays["elapsed"].tolist() == [0.5, 1.5]
    assert histories.to_frame(codebook=codebook)["elapsed"].tolist() == [6, 18]
