"""Units, open intervals, sexes, and what is refused."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from invented_tables import ABRIDGED, assert_level, bands, invented, offered, rates
from scipy import integrate

import gemspy as gp
from gemspy._lifetables.ages import parse_age

TABLE = invented(ABRIDGED)


def read(text, **options):
    return gp.LifeTable(io.StringIO(text.replace(" / ", "\n")), **options)


@pytest.mark.parametrize(
    ("labels", "start", "is_open"),
    [
        ("0|<1|< 1 year|Under 1|Y_LT1|AGELT1|0-1|Less than 1 year|0 years", 0, False),
        (
            "5|5.0|5-9|05–09 yrs|5 to 9 years|Y5-9|Y5T9|Y5:5 years|AGE5-9|[5, 10)|[5,10)|Age 5|5¹",
            5,
            False,
        ),
        ("85+|85 +|85 and over|85 years or older|Y_GE85|AGE85PLUS|≥85|>=85|85+ years", 85, True),
    ],
)
def test_labels_of_ages(labels, start, is_open):
    for label in labels.split("|"):
        assert (parse_age(label).start, parse_age(label).open) == (start, is_open), label


@pytest.mark.parametrize("label", ["Total", "1-Apr", "0-6 days", "9-5", "1 Provisional", "nan"])
def test_what_is_no_age(label):
    assert parse_age(label) is None


@pytest.mark.parametrize("within", ["constant", "uniform"])
@pytest.mark.parametrize("columns", ["mx", "qx ex", "lx ex", "lx Tx", "qx lx Lx", "mx qx lx ex"])
def test_an_open_interval_keeps_its_life_expectancy(columns, within):
    law = gp.LifeTable(TABLE[columns.split()].assign(age=bands()), within=within)
    left = integrate.quad(law.survival, 85, 900)[0] / law.survival(85)
    assert left == pytest.approx(1 / rates(85), rel=0.002)


def test_an_open_interval_without_a_life_expectancy_is_told():
    with pytest.warns(gp.GemspyWarning, match="all die by 90"):
        gp.LifeTable(TABLE[["qx"]].assign(age=bands()))


@pytest.mark.parametrize(
    "columns",
    [
        {"Deaths per 100,000": TABLE["mx"] * 1e5},
        {"Mortality rate (per 1000 person-years)": TABLE["mx"] * 1e3},
        {"rate": TABLE["mx"] * 1e3, "lx": TABLE["lx"]},
        {"rate": TABLE["mx"] * 1e5, "qx": TABLE["qx"]},
        {"rate": TABLE["mx"] * 1e3, "ex": TABLE["ex"]},
        {"Crude Rate": TABLE["mx"] * 1e5, "Deaths": TABLE["mx"] * 1e7, "Population": 1e7},
        {"Deaths": TABLE["mx"] * 1e7, "Population": 1e7},
        {"1000qx": TABLE["qx"] * 1e3, "ex": TABLE["ex"]},
        {"qx (%)": TABLE["qx"] * 100, "ex": TABLE["ex"]},
        {"qx (%)": TABLE["qx"].map("{:.4%}".format), "ex": TABLE["ex"]},
        {"IndicatorCode": "LIFE_0000000029", "NumericValue": TABLE["mx"]},
        {"qx": TABLE["qx"] * 1e5, "ex": TABLE["ex"]},
        {"px": 1 - TABLE["qx"], "ex": TABLE["ex"]},
        {"Annual probability of death": 1 - np.exp(-TABLE["mx"])},
        {"Lx": TABLE["Lx"], "lx": TABLE["lx"], "ex": TABLE["ex"]},
        {"LX": TABLE["lx"], "EX": TABLE["ex"]},
        {"rate": TABLE["mx"], "rate_lower": 0.0, "birth rate": 0.3, "mx_smooth_se": 1},
        {"mx": TABLE["mx"], "qx": 1 - np.exp(-TABLE["mx"])},
    ],
    ids=lambda columns: ", ".join(columns),
)
def test_what_the_header_or_another_column_settles_is_read(columns):
    assert_level(gp.LifeTable(pd.DataFrame({"age": ABRIDGED, **columns})), ABRIDGED)


@pytest.mark.parametrize("per", [100, 1000, 100_000])
def test_a_unit_that_nothing_settles_is_asked_for(per):
    table = pd.DataFrame({"age": ABRIDGED, "rate": TABLE["mx"] * per})
    with pytest.raises(gp.GemspyError, match=f"per={per} "):
        gp.LifeTable(table)
    assert_level(gp.LifeTable(table, per=per), ABRIDGED)
    assert_level(gp.LifeTable(ABRIDGED, table["rate"], per=per), ABRIDGED)
    assert_level(read(f"Death rates per {per}\n\n{table.to_csv(index=False)}"), ABRIDGED)


def test_columns_that_disagree_are_offered_one_by_one():
    table = TABLE[["age", "mx", "lx", "ex"]].assign(mx=rates(ABRIDGED, 2))
    for law, level in zip(offered(table), (2, 1), strict=True):
        assert_level(law, ABRIDGED, level)


def test_figures_without_a_name_are_not_guessed():
    as_rates, as_risks = (
        read("age,men,women / 0,0.2,0.1 / 1,0.4,0.3", select={"measure": measure})
        for measure in ("rate", "qx")
    )
    assert as_rates.hazard(0, baseline={"sex": "f"}) == pytest.approx(0.1)
    assert as_risks.survival(1, baseline={"sex": "m"}) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,men,women / 0,0.2,0.1 / 1,0.4,0.3", 'select={"measure": "mx"}'),
        ("age,rate / 20,0.4 / 30,0.6 / 40,0.9", "per=1000 "),
        ("age,Lx / 0,99500 / 1,99100", "years lived"),
        ("age,birth rate / 20,0.1 / 30,0.2", '"column": "birth rate"'),
        ("age,qx / 0,0.1 / 1,. / 2,0.2", "no figure at age 1"),
        ("age,qx / 0,0.1 / 1,0.2 / 2,", "no figure at age 2"),
        ("age,qx / 0,0.1 / 1,O.2 / 2,0.2", "row 3 is 'O.2'"),
        ("age,qx / 0,0.1 / 01-Apr,0.2 / 5,0.2", "Row 3.*'01-Apr'"),
        ("age,qx / 0,0.1 / 1,0.2 / ,0.2", "Row 4.*missing"),
        ("age,mx / baby,0.1 / 1,0.2 / 5,0.2", "Row 2.*'baby'"),
        ("age,mx / 0,0.1 / 1,0.2 / old,0.2", "Row 4.*'old'"),
        ("age,qx / 0-4,0.1 / 10-14,0.2 / 15-19,0.2", "gap"),
        ("age,qx / 0,0.1 / 1,0.1 / 3,0.2 / 4,0.2", "gap"),
        ("age,mx / 0-9,0.1 / 5-14,0.2", "overlap"),
        ("age,mx / 0,0.01 / 65+,0.1 / 70,0.2", "older ages follow"),
        ("age,mx / 0,0.1 / 0,0.2 / 5,0.3", "must not repeat"),
        ("age,mx / 0,0.1 / 5,-0.2", "0 or more"),
        ("age,mx,sex / 0,0.1,f / 5,0.2,", "missing value in row 3"),
        ("time,mx / 0,0.1 / 5,0.2", "needs a column 'age'"),
    ],
)
def test_what_cannot_be_read_is_named(text, message):
    with pytest.raises(gp.GemspyError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": 0}, "positive"),
        ({"select": 2019}, "dict"),
        ({"select": {"yaer": 2019}}, "Unknown key"),
        ({"select": {"measure": "ex"}}, "Unknown measure"),
        ({"by": ["sex", "year"]}, "select="),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gp.GemspyError, match=message):
        gp.LifeTable(TABLE, **options)


def test_decimal_commas_and_thousands():
    law = read("Alter;lx;qx / 0;100.000;0,100 / 1;90.000;0,500 / 2;45.000;0,6")
    np.testing.assert_allclose(law.survival([1, 2]), [0.9, 0.45])


@pytest.mark.parametrize("labels", [("F", "M"), ("Females", "Males"), ("women", "men")])
def test_a_sex_finds_its_table_in_any_sure_spelling(labels):
    law = gp.LifeTable([0], dict(zip(labels, ([0.1], [0.2]), strict=True)))
    for sex, rate in {"f": 0.1, "Woman": 0.1, "FEMALE": 0.1, "m": 0.2, "male": 0.2}.items():
        assert law.hazard(1, baseline={"sex": sex}) == pytest.approx(rate)
    with pytest.raises(gp.GemspyError, match="no sex 1"):
        law.hazard(1, baseline={"sex": 1})


@pytest.mark.parametrize("labels", [(1, 2), ("H", "M")])
def test_codes_of_sex_are_not_guessed(labels):
    law = read("sex,age,mx / {},0,0.1 / {},0,0.2".format(*labels))
    assert law.hazard(1, baseline={"sex": labels[1]}) == pytest.approx(0.2)
    with pytest.raises(gp.GemspyError, match="no sex 'male'"):
        law.hazard(1, baseline={"sex": "male"})


def test_an_index_and_other_groups():
    assert gp.LifeTable(TABLE.set_index("age")) == gp.LifeTable(ABRIDGED, TABLE["mx"])
    for text in ("male,age,mx / 0,0,0.1 / 1,0,0.2", "male,age,mx / 0.0,0,0.1 / 1.0,0,0.2"):
        assert read(text, by="male").hazard(1, baseline={"male": 1}) == pytest.approx(0.2)


WORDS = "age|x|Age group|mx|qx|lx|Lx|ex|Tx|px|rate per 1000|sex|Males|Females|year|value|2019|"
CELLS = st.sampled_from(
    (WORDS + "|.|0|1|5|1-4|85+|over 5|Y_OPEN|0,5|0.1|Total|deaths|pop").split("|")
)
FIGURES = st.sampled_from([0, 1, 0.01, 0.5, 5, 1000, 1e5, None]) | st.floats()


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.lists(st.lists(CELLS | st.text(max_size=5), min_size=1, max_size=4), max_size=2),
    st.lists(CELLS, min_size=1, max_size=3),
    st.lists(st.lists(FIGURES | FIGURES | CELLS, min_size=2, max_size=4), max_size=5),
    st.sampled_from([None, {"year": 2019}, {"measure": "qx"}, {"sex": "f"}]),
)
@pytest.mark.long
def test_any_grid_gives_a_law_or_a_clear_error(titles, header, body, select):
    grid = pd.DataFrame([*titles, ["age", *header], *body])
    for source in (grid, io.StringIO(grid.to_csv(index=False, header=False))):
        with contextlib.suppress(gp.GemspyError), warnings.catch_warnings():
            warnings.simplefilter("ignore", gp.GemspyWarning)
            law = gp.LifeTable(source, select=select)
            assert not np.isnan(law.survival([0, 3, 90], baseline={"sex": "f"})).any()


def test_probabilities_of_surviving_are_not_taken_for_those_of_dying():
    table = pd.DataFrame({"_age": [50, 51, 52], "prob": [0.995, 0.994, 0.993]})
    with pytest.raises(gp.GemspyError, match="surviving"):
        gp.LifeTable(table)
    law = gp.LifeTable(table, select={"measure": "px"})
    assert law.hazard(50.5) == pytest.approx(-np.log(0.995))
