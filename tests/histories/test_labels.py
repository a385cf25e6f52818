"""Spellings of groups, compact text, the limit on states, and what exports keep."""

import numpy as np
import pandas as pd
import pytest

import gemspy as gp


def table_of(n, **columns):
    stays = {"person": np.arange(n), "state": "well", "entry": 0.0, "exit": 1.0, "next": "dead"}
    return pd.DataFrame(stays | columns)


def levels(values, name="x", kind=None):
    table = table_of(len(values), **{name: pd.Series(values, dtype=kind)})
    return gp.Histories(table).baseline[name].dropna().tolist()


@pytest.mark.parametrize("kind", [object, "string", "string[pyarrow]", "category"])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["male", "Male", " male", "male", None, "FEMALE"], ["male"] * 4 + ["FEMALE"]),
        (["M", "M", "m", "F", "F", "f"], list("MMMFFF")),
        (["Stage IIa", "Stage IIa", "stage  iia"], ["Stage IIa"] * 3),
        (["II", "II", "ii", "No", "No", "no"], ["II"] * 3 + ["No"] * 3),
        (["AA", "Aa", "aa", "Aa "], ["AA", "Aa", "aa", "Aa"]),
        (["AaBb", "AABB", "aabb"], ["AaBb", "AABB", "aabb"]),
    ],
)
def test_spellings_of_a_group(values, expected, kind):
    assert levels(values, kind=kind) == expected


@pytest.mark.parametrize(
    ("values", "expected", "words"),
    [
        (["A", "A", "a", "B"], ["A", "A", "A", "B"], "one group"),
        (["A", "a"], ["A", "a"], "kept apart"),
        (["AA", "aa", "AG"], ["AA", "aa", "AG"], "kept apart"),
        (["mS", "ms", "kg"], ["mS", "ms", "kg"], "kept apart"),
    ],
)
def test_a_doubt_about_case_is_told_or_settled_by_categories(values, expected, words):
    with pytest.warns(gp.GemspyWarning, match=f"differ only in case, and are .*{words}"):
        assert levels(values) == expected
    assert levels(values, kind="category") == values


def test_ids_are_never_merged():
    assert levels(["abc", "ABC"], "family_id") == ["abc", "ABC"]
    assert len(gp.Histories(table_of(2, person=["abc", "ABC"]))) == 2


def test_spellings_do_not_make_a_column_change():
    table = table_of(2, person=1, entry=[0, 1], exit=[1, 2], next=None, sex=["Male", "male"])
    assert gp.Histories(table).baseline["sex"].tolist() == ["Male"]


def test_compact_text_is_ordinary_text():
    plain = table_of(2, person=["b", "a"], state=["well", "ill"], entry=[0, 0.5], site=["x", "y"])
    text = ["person", "state", "next", "site"]
    compact = plain.astype(dict.fromkeys(text, "category"))
    assert gp.Histories(compact).states == ["ill", "well", "dead"]
    compact.attrs["text"] = text
    assert gp.Histories(compact).states == ["well", "ill", "dead"]
    pd.testing.assert_frame_equal(gp.Histories(compact).baseline, gp.Histories(plain).baseline)


def test_changing_the_table_later_changes_nothing():
    table = table_of(2, age=[1.0, 2.0])
    histories = gp.Histories(table)
    table.loc[0, ["exit", "age"]] = 9.0
    assert histories.stays["exit"][0] == histories.baseline["age"][0] == 1


@pytest.mark.parametrize("column", ["state", "next"])
@pytest.mark.parametrize("kind", [float, str, "category"])
def test_a_column_of_times_is_not_taken_for_states(column, kind):
    table = table_of(20_000, **{column: pd.Series(np.arange(20_000) / 7).astype(kind)})
    with pytest.raises(gp.GemspyError, match=f"'{column}' has more than 1,000.*states="):
        gp.Histories(table)


def test_more_states_may_be_listed():
    names = [f"s{k}" for k in range(5001)]
    histories = gp.Histories(table_of(5000, state=names[:-1], next=names[-1]), names)
    assert len(histories.to_frame("long")) == 5000


@pytest.mark.parametrize("layout", ["survival", "long"])
def test_exports_for_r_tell_of_rows_of_no_length(layout):
    histories = gp.Histories(table_of(3, exit=[1, 0, 2]))
    with pytest.warns(gp.GemspyWarning, match="Surv drops.*1 of the moves, as for person 1.*half"):
        histories.to_frame(layout)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("layout", ["stays", "long", "changes", "wide", "competing"])
def test_long_ids_keep_their_digits(layout, ending, tmp_path):
    ids, path = [2**60 + 1, 2**60 + 2], tmp_path / f"out.{ending}"
    table = table_of(2, person=ids, mother=pd.array([2**60 + 3, None], "Int64"))
    gp.Histories(table).export(path, layout)
    if ending == "parquet":
        written = pd.read_parquet(path).astype("string")
    else:
        written = (pd.read_csv if ending == "csv" else pd.read_excel)(path, dtype=str)
    assert set(written.iloc[:, 0]) == set(map(str, ids))
    assert set(written["mother"].dropna()) == {str(2**60 + 3)}


def test_float_ids_that_have_lost_digits_are_pointed_out():
    with pytest.warns(gp.GemspyWarning, match="ids are floats"):
        gp.Histories(table_of(2, person=[1e17, 2e17]))
