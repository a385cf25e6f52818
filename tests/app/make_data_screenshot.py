"""Make the manual's screenshot of the part Data. Run it in a clone."""

import io
import shutil
import tempfile
from pathlib import Path

from app_driver import Tab, running
from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[2] / "docs" / "app-data.png"


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        running(folder=folder) as address,
        sync_playwright() as driver,
    ):
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        tab = Tab(browser, address, 1280, 800)
        tab.click("Data")
        tab.click("Take the example")
        tab.choose("file-unit", "years")
        tab.choose("unit", "months")
        tab.page.evaluate("document.activeElement.blur()")
        tab.page.mouse.move(0, 0)
        picture = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
    picture.quantize(128, dither=Image.Dither.NONE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
