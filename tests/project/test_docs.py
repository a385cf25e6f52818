"""Every example in the README, the manual and examples/ runs."""

import re
import runpy
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import assert_share
from PIL import Image

import gemspy as gp
from gemspy._cli.main import main

ROOT = Path(__file__).parents[2]
DOCS = ROOT.resolve() / "docs"
draw = SimpleNamespace(**runpy.run_path(str(DOCS / "draw.py")))
#: The pages at the top of docs/ that are not guides. The app's pictures are screenshots.
NOT_GUIDES = {
    "api", "app", "architecture", "command-line", "files", "glossary", "index", "laws",
    "life-tables", "limits", "models", "performance", "survival", "validation",
}  # fmt: skip
GUIDES = [page for page in sorted(DOCS.glob("*.md")) if page.stem not in NOT_GUIDES]


def name_of(page):
    return page.relative_to(DOCS.parent).as_posix().removeprefix("docs/")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def skip_without_lifelines(code):
    if "gp.fit(" in code or "synthesize" in code:
        pytest.importorskip("lifelines")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "data", tmp_path / "docs" / "data")
    monkeypatch.chdir(tmp_path)


# The page on the command line describes this warning.
@pytest.mark.filterwarnings("ignore:Of the groups by 'sex', 'male' was last seen at 14.47")
@pytest.mark.parametrize("page", draw.PAGES, ids=name_of)
def test_page(page):
    skip_without_lifelines("".join(blocks(page, "python") + blocks(page, "sh")))
    # This fails too if a block above a picture draws no figure, or several.
    assert [block.code for block, _, _ in draw.run(page)] == blocks(page, "python")
    for line in "".join(blocks(page, "sh")).splitlines():
        if command := re.search(r"(?:^|/)gemspy (.*)", line):
            assert main(shlex.split(command[1], comments=True)) == 0
    for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
def test_a_guide_opens_with_a_question_and_draws_a_picture(page):
    title, opening = page.read_text("utf-8").split("\n\n")[:2]
    assert title.startswith("# ")
    assert any(one.endswith("?") for one in re.split(r"(?<=[.?])\s", opening)[:2])
    assert any(block.picture for block in draw.blocks(page))


@pytest.mark.parametrize("page", draw.PAGES, ids=name_of)
def test_pictures_are_of_the_code_above_them(page):
    for block in draw.blocks(page):
        if block.picture:
            with Image.open(block.picture) as image:
                assert image.info.get("code") == block.stamp, (
                    f"Redraw it: python docs/draw.py {page.relative_to(DOCS.parent)}"
                )


def test_every_picture_is_drawn_once_and_shown():
    drawn = [block.picture for page in draw.PAGES for block in draw.blocks(page) if block.picture]
    shown = {
        (page.parent / link).resolve()
        for page in draw.PAGES
        for link in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    }
    for pictures in (shown, {*DOCS.glob("pictures/*"), *DOCS.rglob("*.png")}):
        assert sorted(one for one in pictures if not one.name.startswith("app-")) == sorted(drawn)


def test_the_contents_list_every_page():
    listed = re.findall(r"\]\(([^)#]+)", (DOCS / "index.md").read_text("utf-8"))
    assert {name_of(page) for page in DOCS.rglob("*.md")} <= {*listed, "index.md"}


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: gemspy\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(set(gp.__all__) - {"__version__"})


def run_example(name, monkeypatch, capsys, *arguments):
    monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_illness_death_example(monkeypatch, capsys):
    assert re.search(r"well +5\.9", run_example("illness_death.py", monkeypatch, capsys))
    assert Path("occupancy.png").exists()


def test_treatment_programme_example(monkeypatch, capsys):
    routes = run_example("treatment_programme.py", monkeypatch, capsys).split()
    assert {"arrays", "branches"} == {word for word in routes[1:] if not word.isdigit()}
    assert Path("treatment_programme.png").exists()


def test_sick_sicker_example(monkeypatch, capsys):
    printed = run_example("sick_sicker.py", monkeypatch, capsys)
    icers = [float(row.split()[-2]) for row in printed.splitlines() if row.startswith("treatment")]
    assert icers == pytest.approx([158_471, 116_901], rel=0.01)


@pytest.mark.filterwarnings("ignore:Nobody is at risk")
def test_tavi_example(reference, monkeypatch, capsys):
    pytest.importorskip("lifelines")
    printed = run_example("tavi.py", monkeypatch, capsys, reference / "observed" / "tavi.csv")
    simulated, solved = np.array(re.findall(r"([\d.]+)%.* ([\d.]+)%", printed), float).T / 100
    assert_share(simulated, [0.432, 0.3543], 200_000)
    assert solved == pytest.approx([0.432, 0.3543], abs=1e-4)


@pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")  # The runs here are small.
@pytest.mark.long
def test_cancer_example(monkeypatch, capsys):
    pytest.importorskip("emcee")
    printed = run_example("cancer_screening.py", monkeypatch, capsys, 10_000)
    rows = [
        row.split()[1:] for row in printed.splitlines() if re.match(r"\w+_(scale|rate) |r1 ", row)
    ]
    estimate, se, _, _, truth = np.array(rows, float).T
    assert np.all(abs(estimate - truth) < 4.5 * se)
    assert re.search("choose: (stool|scope)", printed)


def test_screening_trial_example(monkeypatch, capsys):
    rows = run_example("screening_trial.py", monkeypatch, capsys).splitlines()[2:]
    years, excess, overdiagnosed = np.array([row.split() for row in rows], int).T
    assert years[excess == overdiagnosed].min() == 3 + 6


def test_bowel_calibration_example(monkeypatch, capsys):
    printed = run_example("bowel_calibration.py", monkeypatch, capsys)
    rows = re.findall(r"^(?:onset_scale|growth_rate) +(\S+) +(\S+)", printed, re.M)
    estimate, se = np.array(rows, float).T
    assert np.all(abs(estimate - [98.87, 0.0346]) < 2 * se)


@pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")
@pytest.mark.long
def test_stroke_example(monkeypatch, capsys):
    pytest.importorskip("statsmodels")
    printed = run_example("stroke_study.py", monkeypatch, capsys, 30_000)
    rate, se = np.array(re.findall(r"(\d+) ± (\d+)", printed), float).T
    assert np.all(abs(rate - [549, 735, 735]) < 4.5 * se)
    assert re.search(r"industry +strokes +-\d", printed)
    assert "Recalibrated" in printed


def test_the_manuals_data_are_as_made(monkeypatch, capsys):
    run_example("make_patients.py", monkeypatch, capsys)
    pd.testing.assert_frame_equal(
        pd.read_csv("patients.csv"), pd.read_csv("docs/data/patients.csv"), atol=2e-5
    )


@pytest.mark.parametrize("lesson", sorted(ROOT.glob("examples/course/*.py")), ids=lambda p: p.stem)
@pytest.mark.long
def test_lesson(lesson):
    """Its answers assert what they claim."""
    cells = pytest.importorskip("jupytext").read(lesson).cells
    skip_without_lifelines(lesson.read_text("utf-8"))
    names = {"__name__": "lesson"}
    for cell in cells:
        if cell.cell_type == "code":
            exec(compile(cell.source, lesson.name, "exec"), names)
    assert len(plt.get_fignums()) >= 1
    assert any("## Answers" in cell.source for cell in cells)
