"""The layouts of publishers, with invented numbers."""

import io

import numpy as np
import pandas as pd
import pytest
from invented_tables import (
    ABRIDGED,
    LEVELS,
    as_book,
    as_csv,
    assert_level,
    assert_sexes,
    bands,
    invented,
    offered,
    rates,
)

import gemspy as gp

YEARS = {2018: 1.3, 2019: 1.0}


def spaced(folder, title, rows):
    lines = ["".join(f"{cell!s:>12}" for cell in row) for row in rows]
    text = f"{title}\tLast modified: 02 Feb 2024;  Methods Protocol: v6 (2017)\n\n"
    (folder / "table.txt").write_text(text + "\n".join(lines) + "\n")
    return folder / "table.txt"


@pytest.mark.parametrize("abridged", [False, True])
def test_a_mortality_database_life_table(tmp_path, abridged):
    ages = ABRIDGED if abridged else range(111)
    labels = bands() if abridged else [*range(110), "110+"]
    rows = [["Year", "Age", "mx", "qx", "lx", "dx", "Lx", "Tx", "ex"]]
    for year, level in YEARS.items():
        rows += [[year, *row] for row in invented(ages, level).assign(age=labels).values]
    path = spaced(tmp_path, "Atlantis, Life tables (period 1x1), Females", rows)
    for law, level in zip(offered(path), YEARS.values(), strict=True):
        assert_level(law, ages, level)
    assert "rates from 'mx', year 2019, sex female" in repr(law)
    for frame in (pd.read_csv(path, sep=r"\s+", skiprows=2), pd.read_csv(path, skiprows=2)):
        assert gp.LifeTable(frame, select={"year": "2019"}) == law


def test_mortality_database_rates_end_where_nobody_is_left(tmp_path):
    rows = [["Year", "Age", "Female", "Male", "Total"]]
    for year, factor in YEARS.items():
        rows += [
            [year, a, *(f"{rates(a, factor * v):.6f}" for v in LEVELS.values())] for a in range(108)
        ]
        rows += [
            [year, 108, "0.000000", 6, 3],
            [year, 109, ".", ".", "."],
            [year, "110+", 0, ".", 0],
        ]
    path = spaced(tmp_path, "Atlantis, Death rates (period 1x1), ", rows)
    law = gp.LifeTable(path, select={"year": 2018})
    assert_sexes(law, range(111), 1.3)
    assert law.hazard(150, baseline={"sex": "F"}) == pytest.approx(rates(107, 1.3), abs=1e-6)
    assert_level(gp.LifeTable(path, select={"year": 2019, "sex": "both"}), range(86), 1.25)
    frame = pd.read_csv(path, sep=r"\s+", skiprows=2)
    assert gp.LifeTable(frame, select={"year": 2018}) == law


def side_by_side(style, factor=1.0):
    names = ["mx", "qx", "lx", "dx", "ex"]
    men, women = (invented(range(101), factor * LEVELS[sex]) for sex in ("male", "female"))
    if style == "one age":
        top = [["Age", "Males", *[None] * 5, "Females"], ["x", *names, None, *names]]
        second = women[names]
    else:
        gap = [None] * (2 * (style == "centred"))
        top = [[*gap, "Males", *[None] * 6, "Females"], ["age", *names, None, "age", *names]]
        second = women[["age", *names]]
    body = zip(men[["age", *names]].values, second.values, strict=True)
    titles = [["National Life Tables, Atlantis", *[None] * 9, "Back to contents"], ["Notes"], []]
    return [*titles, *top, *([*m, None, *f] for m, f in body), [], ["Source: invented"]]


@pytest.mark.parametrize("style", ["left", "centred", "one age"])
def test_sexes_side_by_side_on_a_sheet_for_each_period(tmp_path, style):
    contents = [["Contents"], ["Age", "Exact age in years"], ["2017-2019", "Life table"]]
    sheets = {"2017-2019": side_by_side(style), "2016-2018": side_by_side(style, 1.3)}
    path = as_book(tmp_path, Contents=contents, **sheets)
    for law, factor in zip(offered(path), (1, 1.3), strict=True):
        assert_sexes(law, range(101), factor)
    assert gp.LifeTable(path, select={"sheet": "2016-2018"}) == law
    assert gp.LifeTable(io.BytesIO(path.read_bytes()), select={"year": "2016–18"}) == law
    for header in (None, 0, 3, [3, 4])[: 3 + (style != "centred")]:
        assert gp.LifeTable(pd.read_excel(path, "2016-2018", header=header)) == law
    with pytest.raises(gp.GemspyError, match="no year 2019.*'2017-2019'"):
        gp.LifeTable(path, select={"year": 2019})


def test_blocks_whose_sexes_were_cut_off_are_not_guessed(tmp_path):
    frame = pd.read_excel(as_book(tmp_path, table=side_by_side("left")), header=4)
    for law, level in zip(offered(frame), (1.5, 1), strict=True):
        assert_level(law, range(101), level)


@pytest.mark.parametrize("symbols", [True, False])
def test_long_headers_and_an_open_last_row(tmp_path, symbols):
    words = [
        "Probability of dying between ages x and x + 1",
        "Number surviving to age x",
        "Number dying between ages x and x + 1",
        "Person-years lived between ages x and x + 1",
        "Total number of person-years lived above age x",
        "Expectation of life at age x",
    ]
    rows = [["Table 2. Life table for males: Atlantis, 2019"], ["", *words]]
    rows += [["Age (years)", "qx", "lx", "dx", "Lx", "Tx", "ex"]] * symbols
    for r in invented(range(101)).itertuples():
        age = f"{r.age}–{r.age + 1}....." if r.age < 100 else "100 and older"
        rows.append([age, r.qx, *(f"{x:,.0f}" for x in (r.lx, r.dx, r.Lx, r.Tx)), r.ex])
    path = as_csv(tmp_path, [*rows, ["SOURCE: Invented, 2019."]])
    for source in (path, pd.read_csv(path, skiprows=1)):
        law = gp.LifeTable(source)
        assert_level(law, range(101))
        assert law.hazard(130) == pytest.approx(rates(100), rel=0.01)


def test_commutation_columns_are_not_rates(tmp_path):
    rows = [["Period life tables"], ["at 2.3 percent interest"], ["Males"], [*[""] * 7, "o"]]
    rows.append("Year x q(x) l(x) d(x) L(x) T(x) e(x) D(x) M(x) A(x) N(x) a(x) 12a(x)".split())
    for year, level in YEARS.items():
        for r in invented(range(120), level).itertuples():
            rows.append([year, *r[1:2], *r[3:], r.lx, r.lx / 5, 0.2, r.Tx, 30, 360])
    law = gp.LifeTable(as_csv(tmp_path, rows), select={"year": 2018})
    assert_level(law, range(120), 1.3)


@pytest.mark.parametrize("shift", [0, 1])
def test_two_sexes_under_one_column_of_ages(tmp_path, shift):
    names = ["Death probability a", "Number of lives b", "Life expectancy"]
    rows = [["Exact age", *[""] * shift, "Male", "", "", "Female"], ["", *names, *names]]
    rows[0] += [""] * (2 - shift)
    men, women = (invented(range(120), level) for level in (1.5, 1))
    for m, f in zip(men.itertuples(), women.itertuples(), strict=True):
        rows.append([m.age, m.qx, f"{m.lx:,.0f}", m.ex, f.qx, f"{f.lx:,.0f}", f.ex])
    path = as_csv(tmp_path, [*rows, ["a Probability of dying within one year."]], delimiter="\t")
    for source in (path, *(pd.read_csv(path, sep="\t", header=h) for h in (0, [0, 1]))):
        assert_sexes(gp.LifeTable(source), range(120))


def test_ages_across_the_top(tmp_path):
    rows = [["Probabilities of death, males"], ["Year", *range(101)]]
    rows += [[year, *invented(range(101), level)["qx"]] for year, level in YEARS.items()]
    assert_level(gp.LifeTable(as_csv(tmp_path, rows), select={"year": 2018}), range(101), 1.3)


INDICATORS = {
    "mx": "nMx - age-specific death rate between ages x and x+n",
    "qx": "nqx - probability of dying between ages x and x+n",
    "lx": "lx - number of people left alive at age x",
    "Lx": "nLx - person-years lived between ages x and x+n",
    "ex": "ex - expectation of life at age x",
}


@pytest.mark.parametrize("turn", [1, -1])
def test_indicators_in_rows_under_years_and_sexes(tmp_path, turn):
    pairs = [(year, sex) for year in YEARS for sex in LEVELS]
    tables = [invented(ABRIDGED, YEARS[year] * LEVELS[sex]) for year, sex in pairs]
    top = [[year for year, _ in pairs], [s.replace("total", "Both sexes") for _, s in pairs]][
        ::turn
    ]
    rows = [["", "", *top[0]], ["Indicator", "Age Group", *top[1]]]
    for measure, text in INDICATORS.items():
        for k, age in enumerate(bands("{}-{}  years", "&lt;1 year", "85+ years")):
            rows.append([text, age, *(table[measure][k] for table in tables)])
    path = as_csv(tmp_path, rows)
    for source in (path, pd.read_csv(path), pd.read_csv(path, header=[0, 1])):
        for law, factor in zip(offered(source), YEARS.values(), strict=True):
            assert_sexes(law, ABRIDGED, factor)


def test_a_long_download_whose_columns_are_called_dimensions(tmp_path):
    header = "IndicatorCode Indicator ValueType SpatialDimValueCode Location Period IsLatestYear "
    rows = [(header + "Dim1 Dim1ValueCode Dim2 Dim2ValueCode FactValueNumeric Value").split()]
    codes = bands("AGEGROUP_YEARS{:02}-{:02}", "AGEGROUP_YEARS00-01", "AGEGROUP_YEARS85PLUS")
    ages = list(zip(bands("{}-{} years", "<1 year", "85+ years"), codes, strict=True))
    for place, factor in (("Atlantis", 1), ("Mu", 1.3)):
        for sex, code in (("female", "SEX_FMLE"), ("male", "SEX_MLE")):
            for measure in ("qx", "ex"):
                values = invented(ABRIDGED, factor * LEVELS[sex])[measure]
                keys = [
                    f"LIFE_{len(measure)}",
                    INDICATORS[measure],
                    "text",
                    place[:3].upper(),
                    place,
                ]
                rows += [
                    [*keys, 2019, "true", sex.title(), code, *age, value, round(value, 2)]
                    for age, value in zip(ages, values, strict=True)
                ][::-1]
    path = as_csv(tmp_path, rows)
    for law, factor in zip(offered(path), (1, 1.3), strict=True):
        assert_sexes(law, ABRIDGED, factor)
    assert gp.LifeTable(pd.read_csv(path), select={"country": "mu"}) == law
    by_place = gp.LifeTable(path, by="location", select={"sex": "F"})
    assert_level(by_place, ABRIDGED, 1.3, location="Mu")


def test_packed_keys_flags_and_two_open_intervals(tmp_path):
    rows = [["freq,indic_de,sex,age,geo\\TIME_PERIOD", "2018 ", "2019 "]]
    for code, measure in {"DEATHRATE": "mx", "LIFEXP": "ex", "SURVIVORS": "lx"}.items():
        for sex in ("female", "male"):
            columns = []
            for last, factor in ((85, 1.3), (95, 1)):
                ages = ["Y_LT1", *(f"Y{age}" for age in range(1, last)), f"Y_GE{last}"]
                values = invented(range(last + 1), factor * LEVELS[sex])[measure]
                columns.append(dict(zip(ages, values, strict=True)))
            for age in sorted({*columns[0], *columns[1]}):
                cells = (f"{c[age]} ep" if age in c else ": " for c in columns)
                rows.append([f"A,{code},{sex[0].upper()},{age},XX", *cells])
    path = as_csv(tmp_path, rows, "table.tsv", delimiter="\t")
    for source in (path, pd.read_csv(path, sep="\t")):
        for law, factor in zip(offered(source), YEARS.values(), strict=True):
            assert_sexes(law, range(96), factor)
        assert "ages 0 to 95" in repr(law)


def test_elements_with_margins_of_error_and_a_code_for_each_row():
    elements = {
        "lx": "Number of survivors at age x (lx)",
        "qx": "Death probability between age x and x+1 (qx)",
        "mx": "Margin of error of the death probability (m.e.(qx))",
        "Lx": "Number of life years lived between age x and x+1 (Lx)",
    }
    ages = ["0 years", "1 year", *(f"{a} years" for a in range(2, 110)), "110 years and over"]
    parts = [
        pd.DataFrame(
            {"VECTOR": "", "REF_DATE": period, "Age group": ages, "Sex": f"{sex}s"}
        ).assign(
            Element=text, VALUE=invented(range(111), factor * LEVELS[sex])[measure], STATUS=None
        )
        for period, factor in (("2016/2018", 1), ("2017/2019", 1.3))
        for sex in ("female", "male")
        for measure, text in elements.items()
    ]
    table = pd.concat(parts, ignore_index=True).assign(VECTOR=lambda t: [f"v{k}" for k in t.index])
    for law, factor in zip(offered(table), (1, 1.3), strict=True):
        assert_sexes(law, range(111), factor)
    assert gp.LifeTable(table, select={"year": "2017-2019"}) == law


def test_several_columns_about_the_age():
    parts = [
        invented(ABRIDGED, level)
        .rename(columns={"age": "AgeGrpStart"})
        .assign(SexID=k, Sex=sex, AgeGrp=bands(), AgeGrpSpan=[*np.diff(ABRIDGED), -1], Time=2019)
        for k, (sex, level) in enumerate(LEVELS.items())
    ]
    assert_sexes(gp.LifeTable(pd.concat(parts)), ABRIDGED)


def test_a_row_of_units_under_the_symbols(tmp_path):
    men, women = (invented(range(101), level)[["lx", "qx", "Lx", "ex"]] for level in (1.5, 1))
    rows = [["Life tables, 2019-2021"], [None, "Males", None, None, None, "Females"]]
    rows += [[None, *["lx", "qx", "Lx", "exo"] * 2], ["Age", *["no.", "rate", "no.", "years"] * 2]]
    rows += [[age, *men.values[age], *women.values[age]] for age in range(101)]
    assert_sexes(gp.LifeTable(as_book(tmp_path, table=rows)), range(101))


@pytest.mark.parametrize("form", ["sections", "headers again", "sheets", "merged", "suffixes"])
def test_tables_made_by_hand(tmp_path, form):
    ages = range(0, 90, 5)
    women, men = ([[a, rates(a, level)] for a in ages] for level in (1, 1.5))
    top = ["Age", "Death rate"]
    rows = {
        "sections": [top, ["Women"], *women, ["All ages", 0.01], ["Men"], *men],
        "headers again": [["Women"], top, *women, [], ["Men"], top, *men],
        "merged": [["Gender", *top]]
        + [[sex * (row[0] == 0), *row] for sex, t in (("W", women), ("M", men)) for row in t],
        "suffixes": [
            ["age", "mx_f", "mx_m"],
            *([*f, m[1]] for f, m in zip(women, men, strict=True)),
        ],
    }
    sheets = {"x": rows[form]} if form in rows else {"Women": [top, *women], "Men": [top, *men]}
    assert_sexes(gp.LifeTable(as_book(tmp_path, **sheets)), ages)


def test_the_cancer_model_takes_a_published_table(tmp_path):
    path = as_book(tmp_path, table=side_by_side("left"))
    columns = {sex: invented(range(101), LEVELS[sex])["mx"] for sex in ("female", "male")}
    plain = gp.LifeTable(range(101), columns, within="uniform")
    first, second = (gp.models.cancer(False, t).simulate(200, to=90, seed=1) for t in (path, plain))
    pd.testing.assert_frame_equal(first.stays, second.stays)
    path = as_book(tmp_path, a=side_by_side("left"), b=side_by_side("left", 2))
    with pytest.raises(gp.GemspyError, match=r'select=\{"sheet": "a"\}.*gp.LifeTable'):
        gp.models.cancer(life_table=path)
