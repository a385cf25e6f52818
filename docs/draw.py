"""Redraw the manual's pictures from its own code: ``python docs/draw.py [PAGE ...]``.

The Python blocks of a page run in order. An image right after a block is the figure that the block
draws, and a ``text`` block there is what it prints. A block may have both, the text first.
"""

import contextlib
import hashlib
import io
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from PIL import Image
from PIL.PngImagePlugin import PngInfo

import gemspy as gp

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?:\n!\[[^\]]+\]\((?P<picture>[^)]+)\))?",
    re.M | re.S,
)


class Block(NamedTuple):
    """Some code, and what its page shows of the result."""

    code: str
    printed: str | None
    picture: Path | None
    #: A hash of the page's code up to here. The picture's file holds it too.
    stamp: str


def blocks(page):
    """The Python blocks of a page."""
    so_far = hashlib.sha256()
    for found in BLOCK.finditer(page.read_text("utf-8")):
        so_far.update(found["code"].encode())
        picture = found["picture"] and (page.parent / found["picture"]).resolve()
        yield Block(found["code"], found["printed"], picture, so_far.hexdigest()[:16])


def run(page):
    """Run a page. Yield each block, with what it printed and the figure for its picture."""
    names = {"__name__": "__main__"}
    for block in blocks(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block.code, page.name, "exec"), names)
        if block.picture and (count := len(plt.get_fignums())) != 1:
            raise ValueError(f"The block of {block.picture.name} draws {count} figures, not one.")
        yield block, printed.getvalue(), plt.gcf() if block.picture else None
        plt.close("all")


def save(figure, block):
    """Write a small PNG file."""
    drawn, notes = io.BytesIO(), PngInfo()
    figure.savefig(drawn, format="png", dpi=130, bbox_inches="tight")
    notes.add_text("code", block.stamp)
    image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(block.picture, optimize=True, pnginfo=notes)


def redraw(page):
    """Bring a page's pictures and printed output up to date."""
    outputs = []
    for block, printed, figure in run(page):
        outputs.append("".join(line.rstrip() + "\n" for line in printed.splitlines()))
        if figure:
            save(figure, block)
    text = page.read_text("utf-8")
    for found, printed in reversed(list(zip(BLOCK.finditer(text), outputs, strict=True))):
        if found["printed"] is not None:
            text = text[: found.start("printed")] + printed + text[found.end("printed") :]
    page.write_text(text, "utf-8", newline="\n")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    warnings.simplefilter("error", gp.GemspyWarning)
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        if any(block.picture or block.printed is not None for block in blocks(page)):
            print(page.relative_to(DOCS.parent))
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                shutil.copytree(DOCS / "data", "docs/data")
                redraw(page)
