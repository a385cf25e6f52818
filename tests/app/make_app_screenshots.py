"""Make the manual's screenshot of the part Build, and time a slider. Run it in a clone."""

import io
import shutil
import statistics
from pathlib import Path
from tempfile import TemporaryDirectory

from app_driver import Tab, running
from PIL import Image
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).parents[2] / "docs"
#: The seconds from a slider's move until a first picture has changed, and until all has.
TIMED = """async (position) => {
    const slider = document.getElementById("move-1-scale-slider"), start = performance.now();
    const when = (node, attributeFilter, test) => new Promise((resolve) => {
        new MutationObserver(() => test() && resolve((performance.now() - start) / 1000))
            .observe(node, { attributeFilter, subtree: true });
    });
    const first = when(document.getElementById("results"), ["src"], () => true);
    const all = when(document.body, ["aria-busy"], () => document.body.ariaBusy === "false");
    slider.value = position;
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    return [await first, await all];
}"""


def save(tab, name):
    tab.page.evaluate("document.activeElement.blur(); scrollTo(0, 0); controls.scrollTo(0, 0)")
    tab.page.mouse.move(0, 0)
    picture = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
    picture.quantize(128, dither=Image.Dither.NONE).save(DOCS / name, optimize=True)


def main():
    with (
        TemporaryDirectory() as folder,
        running(folder=folder) as address,
        sync_playwright() as driver,
    ):
        tab = Tab(
            driver.chromium.launch(executable_path=shutil.which("chromium")), address, 1320, 800
        )
        first, whole = zip(*(tab.page.evaluate(TIMED, one) for one in range(20, 40)), strict=True)
        for name, seconds in {"The first picture": first, "Everything": whole}.items():
            print(
                f"{name}: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s"
            )
        tab.type("move-1-scale", 8)
        tab.click("Pin this scenario")
        tab.type("move-1-scale", 16)
        save(tab, "app-build.png")


if __name__ == "__main__":
    main()
