"""Every example in the README, the manual and examples/ runs."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_share

from gemspy._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "data", tmp_path / "docs" / "data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:More than 20 figures")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    if "gp.fit(" in page.read_text("utf-8") or "synthesize" in page.read_text("utf-8"):
        pytest.importorskip("lifelines")
    names = {"__name__": "docs"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    for line in "".join(blocks(page, "sh")).splitlines():
        if command := re.search(r"(?:^|/)gemspy (.*)", line):
            assert main(shlex.split(command[1], comments=True)) == 0
    for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


def run_example(name, monkeypatch, capsys, *arguments):
    monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_illness_death_example(monkeypatch, capsys):
    assert re.search(r"well +5\.9", run_example("illness_death.py", monkeypatch, capsys))
    assert Path("occupancy.png").exists()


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
