"""The page before anything is in it. The script ``app.js`` fills its regions by their ids."""

from htmltools import HTMLDependency, TagList, head_content, tags

from gemspy._basics.version import __version__

_STYLE_SHEETS = ("app", "data", "learn")
_STOPPED = (
    "The app has stopped. Your work is kept: start it again with “gemspy app”, and go on in the "
    "page that opens."
)


def frame() -> TagList:
    """The empty page."""
    head = head_content(
        tags.meta(name="viewport", content="width=device-width, initial-scale=1"),
        tags.title("gemspy"),
        tags.link(rel="icon", href="data:,"),
        [tags.link(rel="stylesheet", href=f"static/{name}.css") for name in _STYLE_SHEETS],
    )
    header = tags.header(
        tags.h1("gemspy", title=f"Version {__version__}"),
        tags.div(id="top"),
        tags.div(tags.progress(), tags.span("Starting", id="doing"), id="busy", role="status"),
    )
    controls = tags.div(tags.div(id="form"), tags.div(id="earlier-work"), id="controls")
    results = tags.section({"aria-label": "Results"}, id="results", tabindex="-1")
    return TagList(
        # This takes the place of Shiny's own spinners, whose inline script the guard forbids.
        HTMLDependency("shiny-busy-indicators", "999"),
        head,
        tags.a("Skip to the results", href="#results", class_="skip"),
        header,
        tags.p(_STOPPED, id="gone", role="alert", hidden=True),
        tags.p(id="alert", role="alert"),
        tags.div(id="steps"),
        tags.main(controls, results),
        tags.script(src="static/app.js"),
    )
