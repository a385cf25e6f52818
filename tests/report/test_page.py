import os
import shutil

import pytest

import gemspy as gp
from gemspy._cli.main import main

ODD = "<b>$x_1$ & y</b>"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def cohort():
    moves = [
        gp.Transition(1, 2, gp.Fixed("<i>wait"), name="<script>document.title = 1</script>"),
        gp.Transition(2, 3, gp.Exponential(0.1)),
    ]
    return gp.Model(["well", ODD, "dead"], moves, {"<i>wait": 2.5}).simulate(2000, to=10, seed=987)


@pytest.mark.parametrize("width", [360, 1100])
@pytest.mark.browser
def test_the_page_in_a_browser(browser, cohort, tmp_path, width):
    cohort.report(tmp_path / "report.html", title=f"{ODD}!")
    page, asked = browser.new_page(viewport={"width": width, "height": 700}, offline=True), []
    page.on("request", lambda request: asked.append(request.url.partition(":")[0]))
    page.goto((tmp_path / "report.html").as_uri())
    assert [kind for kind in asked if kind != "data"] == ["file"]
    assert page.title() == page.inner_text("h1") == f"{ODD}!"
    assert page.locator("b, i, script").count() == 0
    assert (
        page.evaluate("[...document.images].map(image => image.naturalWidth > 100)") == [True] * 3
    )
    for medium in ("screen", "print"):
        page.emulate_media(media=medium)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    text, years = page.inner_text("body"), cohort.length_of_stay().loc[ODD]
    for expected in (
        "Seed: 987",
        f"gemspy {gp.__version__}",
        "<i>wait\t2.5",
        "Monte Carlo error",
        f"{ODD}\t{years['estimate']:.3f}\t{years['se']:.3f}",
    ):
        assert expected in text


def test_other_histories_have_a_page_too(cohort, tmp_path):
    cohort.save(tmp_path / "saved")
    gp.load(tmp_path / "saved").report(tmp_path / "a.html", [5])
    assert "Exponential(rate=0.1)" in (tmp_path / "a.html").read_text("utf-8")
    cohort.observe(gp.study.dropout(gp.Exponential(0.1))).report(tmp_path / "b.html")
    assert "sampling error" in (tmp_path / "b.html").read_text("utf-8")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        cohort.report(tmp_path / "a.html")
    assert (
        main(["simulate", "cancer", "--set", "lesions=true", "--seed", "7", "--out", str(tmp_path)])
        == 0
    )
    assert "dwell_scale" in (tmp_path / "report.html").read_text("utf-8")
