"""The page and the workbook of a decision."""

import re
from html import escape

import openpyxl
import pandas as pd
import pytest
from helpers import survival_model
from scipy import stats

import gemspy as gp
from gemspy import Rewards

ODD = "=1+<b>$x_1$</b>"
MODEL = gp.Model(
    ["#N/A", "@dead"],
    [gp.Transition(1, 2, gp.Exponential(0.5), name="<script>\x07")],
    {"+price": 100, "gain": 0.5},
    {"+price": stats.uniform(50, 100)},
)
REWARDS = {
    "cost": {"old": Rewards(), ODD: Rewards({1: "+price"})},
    "qaly": {"old": Rewards(), ODD: Rewards({1: "gain"})},
}
ARMS = {"old": MODEL, ODD: MODEL}


def sheets_of(outcomes, folder, **options):
    outcomes.export(folder / "a.xlsx", overwrite=True, **options)
    return pd.read_excel(folder / "a.xlsx", sheet_name=None)


@pytest.fixture(scope="module")
def decision():
    solved = gp.solve_comparison(ARMS, to=5, draws=20, seed=7, baseline={"<i>": ["-a"]})
    return solved.outcomes(by="<i>", **REWARDS)


def test_the_page_has_every_part_and_keeps_text_as_text(decision, tmp_path):
    decision.report(tmp_path / "a.html", 250, title=ODD)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert not re.search("<(b|i|script)>", page)
    assert page.count("<img") == 6
    icer = decision.icer_table()["icer"].iloc[1]
    for words in (f"<h1>{escape(ODD)}</h1>", f">{icer:.1f}<", "no simulation noise", "Seed: 7"):
        assert words in page
    with pytest.raises(FileExistsError):
        decision.report(tmp_path / "a.html")


def test_the_workbook_has_the_figures_in_full_and_no_formula(decision, tmp_path):
    sheets = sheets_of(decision, tmp_path, wtp=250)
    assert sheets["ICERs"]["icer"][1] == pytest.approx(decision.icer_table()["icer"].iloc[1], 1e-14)
    evpi = sheets["EVPI"].set_index("wtp").loc[250, "estimate"]
    assert evpi == pytest.approx(decision.evpi(250)["estimate"].iloc[0])
    assert sheets["Tornado"]["at_low"][0] == pytest.approx(decision.tornado(250)["at_low"].iloc[0])
    assert sheets["Draws"]["'+price"].tolist() == pytest.approx(decision.per_draw["+price"][:20])
    assert sheets["Traces"]["#N/A"].iloc[-1] == pytest.approx(stats.expon.sf(2.5))
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"n", "s"}


def test_only_what_exists_is_handed_in(tmp_path):
    comparison = gp.compare(dict.fromkeys(ARMS, MODEL.with_uncertainty(None)), 50, seed=1)
    outcomes = comparison.outcomes(spend=REWARDS["cost"], years=REWARDS["qaly"])
    always = {"Outcomes", "Sources", "Traces", "Transitions", "Rewards", "Notes"}
    pair, names = always | {"Differences", "Parameters"}, {"cost": "spend", "effect": "years"}
    assert set(sheets_of(outcomes, tmp_path)) == pair
    sheets = sheets_of(outcomes, tmp_path, ranges={"gain": (0.4, 0.6)}, **names)
    assert set(sheets) == pair | {"ICERs", "Tornado"}
    assert sheets["ICERs"]["icer"][1] == pytest.approx(200)
    alone = survival_model(gp.Exponential(1)).solve([2]).outcomes(years=Rewards({"alive": 1}))
    assert set(sheets_of(alone, tmp_path)) == always
    with pytest.raises(gp.GemspyError, match="with cost="):
        outcomes.report(tmp_path / "b.html", 100)
    with pytest.raises(gp.GemspyError, match="xlsx"):
        outcomes.export(tmp_path / "a.csv")
    assert [file.name for file in tmp_path.iterdir()] == ["a.xlsx"]


@pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")
def test_a_reader_is_told_of_noise_too(tmp_path):
    outcomes = gp.compare(ARMS, 20, seed=1, draws=20).outcomes(**REWARDS)
    assert sheets_of(outcomes, tmp_path)["Notes"]["note"].str.contains("put the EVPI out").any()
