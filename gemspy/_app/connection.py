"""One open page: its edits come in, and its controls and results go out."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from shiny import Inputs, Outputs, Session, reactive
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

from gemspy._app import markup
from gemspy._app.advice import for_the_page
from gemspy._app.sheet import Download, Memory, Picture, Sheet, filled
from gemspy._app.upload import Upload
from gemspy._app.workspace import State, Workspace
from gemspy._basics.checks import GemspyError

_MOST_TABS = 10


class _Superseded(Exception):
    """The state has changed again, so these results are no longer wanted."""


class Desk:
    """What all pages share. One thread does the work, since matplotlib is not safe in several."""

    def __init__(self, first: State) -> None:
        self.memory, self.worker = Memory(), ThreadPoolExecutor(1, "gemspy-app")
        self._first, self._tabs = first, OrderedDict[str, Workspace]()

    def workspace(self, tab: str) -> Workspace:
        """That of a tab, which gets it back after a reload."""
        self._tabs[tab] = self._tabs.pop(tab) if tab in self._tabs else Workspace(self._first)
        if len(self._tabs) > _MOST_TABS:
            self._tabs.popitem(last=False)
        return self._tabs[tab]

    def connect(self, inputs: Inputs, _: Outputs, session: Session) -> None:
        """Shiny's server function."""
        page = _Page(self, session)
        session.on_ended(page.abandon)

        @reactive.effect
        @reactive.event(inputs.edit)
        async def edited() -> None:
            edit = inputs.edit()
            if "tab" in edit:
                page.work = self.workspace(str(edit["tab"]))
            else:
                page.work.enter(str(edit["key"]), str(edit["text"]))
            page.edits = int(edit["number"])
            await page.refresh()

        @reactive.effect
        @reactive.event(inputs.upload)
        async def uploaded() -> None:
            file = inputs.upload()[0]
            path = Path(file["datapath"])
            page.work.open("upload", Upload.of(str(file["name"]), path.read_bytes()))
            path.unlink()
            await page.refresh()


class _Page:
    def __init__(self, desk: Desk, session: Session) -> None:
        self.work, self.edits = Workspace(State()), 0
        self._desk, self._session, self._run = desk, session, 0
        # Shiny awaits a handler that is a coroutine, although its type does not say so.
        self._address = session.dynamic_route("download", self._download)  # type: ignore[arg-type]
        self._tasks: set[asyncio.Task[None]] = set()

    def abandon(self) -> None:
        self._run += 1

    async def refresh(self) -> None:
        """Answer at once with the controls, and with the results when they are there."""
        self.abandon()
        await self._send(self._controls() | ({} if self.work.current else {"results": ""}))
        task = asyncio.create_task(self._compute(self._run, self.work.view()))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _controls(self) -> dict[str, str]:
        mistakes = self.work.mistakes()
        return {name: markup.form(own, mistakes) for name, own in self.work.controls().items()}

    async def _send(self, regions: dict[str, str], *, done: bool = False) -> None:
        state = self.work.state
        uploads = state.part == "data" and state.studying.step == "read"
        message = {"regions": regions, "edits": self.edits, "done": done, "uploads": uploads}
        await self._session.send_custom_message("show", message | {"part": state.part})

    async def _compute(self, run: int, view: Callable[[Sheet], None]) -> None:
        loop, said = asyncio.get_running_loop(), [""]

        def tell(kind: str, message: dict[str, object]) -> None:
            asyncio.run_coroutine_threadsafe(self._session.send_custom_message(kind, message), loop)

        def progress(doing: str) -> None:
            if run != self._run:
                raise _Superseded
            if doing != said[0]:
                said[0] = doing
                tell("doing", {"text": doing})

        def drawn(picture: Picture) -> None:
            tell("drawn", {"alt": markup.alt(picture), "source": markup.source(picture)})

        sheet = Sheet(self._desk.memory, progress, drawn)
        try:
            await loop.run_in_executor(self._desk.worker, filled, view, sheet)
        except _Superseded:
            return
        except Exception as error:  # The page must go on, whatever a file or a model does.
            logging.getLogger("gemspy").exception("The app could not work this out.")
            sheet.error = GemspyError(f"That failed with {type(error).__name__}: {error}")
        if run != self._run:
            return
        self.work.keep(sheet)
        shown = self.work.shown()
        said_too = for_the_page(sheet.error) if sheet.error and sheet.blamed != "reading" else ""
        results = markup.results(shown, said_too, self._address, stale=shown is not sheet)
        await self._send(self._controls() | {"results": results}, done=True)

    async def _download(self, request: Request) -> Response:
        sheet, name = self.work.shown(), request.query_params.get("file")
        files = {item.name: item.content for item in sheet.items if isinstance(item, Download)}
        files["script.py"] = sheet.script.encode
        if name not in files:
            return PlainTextResponse("That file is no longer on the page.", 404)
        content = await asyncio.get_running_loop().run_in_executor(self._desk.worker, files[name])
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(content, headers=headers, media_type="application/octet-stream")
