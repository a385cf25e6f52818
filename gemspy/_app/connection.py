"""One open page: its edits come in, and its controls, results and files go out."""

import asyncio
import base64
import logging
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypedDict

from shiny import Inputs, Outputs, Session, reactive
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

from gemspy._app.advice import for_the_page
from gemspy._app.downloads import file_maker
from gemspy._app.earlier import earlier_work
from gemspy._app.fields import Group, fields_in
from gemspy._app.limits import MOST_UPLOAD, TOO_LARGE
from gemspy._app.markup import forms, results
from gemspy._app.memory import Memory
from gemspy._app.sheet import Picture, Sheet, filled
from gemspy._app.store import ListedWork
from gemspy._app.tabs import Tabs, Work
from gemspy._app.upload import Upload
from gemspy._basics.checks import GemspyError


class Edit(TypedDict, total=False):
    """A message from the browser. They arrive in the order in which they were sent."""

    #: Counts the page's messages, so that it can ignore an answer that is out of date.
    number: int
    #: In the first message: the names of this tab's work, and of the browser's latest.
    own_work: str
    last_work: str
    #: A control, and what was entered in it.
    key: str
    text: str
    gesture: int
    #: A file that was chosen in that control, in Base64.
    file_name: str
    content: str
    #: The name of a file that is wanted.
    download: str
    #: Whether the list of earlier work has been opened.
    list_work: bool


class AppServer:
    """What all pages share. One thread does the work, since matplotlib is not safe in several."""

    def __init__(self, tabs: Tabs) -> None:
        self.tabs = tabs
        self.memory = Memory()
        self.worker = ThreadPoolExecutor(1, "gemspy-app")

    def connect(self, inputs: Inputs, _: Outputs, session: Session) -> None:
        """Shiny's server function."""
        page: _Page | None = None

        @reactive.effect
        @reactive.event(inputs.edit)
        async def edited() -> None:
            nonlocal page
            edit: Edit = inputs.edit()
            if page is None:
                work = self.tabs.open(edit.get("own_work", ""), edit.get("last_work", ""))
                page = _Page(self, session, work)
                session.on_ended(page.close)
            await page.receive(edit)


class _Superseded(Exception):
    """The state has changed again, so these results are no longer wanted."""


class _Page:
    """The server's side of one tab."""

    def __init__(self, server: AppServer, session: Session, work: Work) -> None:
        self._server = server
        self._session = session
        self._work = work
        self._earlier: list[ListedWork] = []
        self._list_earlier_work()
        self._edit_number = 0
        #: Counts the runs of the view. Only the latest is finished.
        self._run = 0
        #: A message about the page as a whole.
        self._alert = ""
        self._ready_files: dict[str, bytes] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        # Shiny awaits a handler that is a coroutine, although its type does not say so.
        self._file_address = session.dynamic_route("download", self._serve_file)  # type: ignore[arg-type]

    def close(self) -> None:
        """Stop computing for a tab that is gone."""
        self._run += 1
        self._server.tabs.close(self._work)

    async def receive(self, edit: Edit) -> None:
        """Act on a message. Answer at once with the controls, and later with the results."""
        self._edit_number = edit["number"]
        self._alert = ""
        try:
            self._apply(edit)
        except Exception as error:  # An error that escaped here would disconnect the tab.
            self._alert = for_the_page(_as_gemspy_error(error))
        self._keep()
        self._run += 1
        regions = self._controls()
        if not self._work.workspace.has_results:
            regions["results"] = ""
        await self._show(regions, done=False)
        self._in_background(self._compute(self._run, self._work.workspace.view()))
        if "download" in edit:
            make_file = file_maker(self._work.workspace, edit["download"], self._server.memory)
            self._in_background(self._send_file(edit["download"], make_file))

    def _apply(self, edit: Edit) -> None:
        if edit.get("list_work"):
            self._list_earlier_work()
        if "key" not in edit:
            return
        if "content" in edit:
            content = base64.b64decode(edit["content"])
            if len(content) > MOST_UPLOAD:
                raise GemspyError(TOO_LARGE)
            self._work.workspace.open(edit["key"], Upload.of(edit["file_name"], content))
            return
        for control in fields_in([self._earlier_work()]):
            if control.key == edit["key"]:
                control.take(edit["text"])
                return
        self._work.workspace.enter(edit["key"], edit["text"], edit.get("gesture"))

    def _keep(self) -> None:
        name = self._work.name
        try:
            self._server.tabs.keep(self._work)
        except GemspyError as error:
            self._alert = f"Your work will not outlast the app, so save what you need. {error}"
        if self._work.name != name:
            self._list_earlier_work()

    def _list_earlier_work(self) -> None:
        self._earlier = self._server.tabs.store.latest(other_than=self._work.workspace.state)

    def _earlier_work(self) -> Group:
        return earlier_work(self._earlier, self._server.tabs.store.folder, self._switch)

    def _switch(self, name: str | None) -> None:
        self._work = self._server.tabs.switch(self._work, name)
        self._list_earlier_work()

    def _controls(self) -> dict[str, str]:
        """The HTML of each region of controls."""
        workspace = self._work.workspace
        regions = workspace.controls() | {"earlier-work": [self._earlier_work()]}
        mistakes = workspace.mistakes()
        return {name: forms.form(members, mistakes) for name, members in regions.items()}

    async def _show(self, regions: dict[str, str], *, done: bool) -> None:
        message: dict[str, object] = {
            "regions": regions,
            "number": self._edit_number,
            "done": done,
            "part": self._work.workspace.state.part,
            "work": self._work.name,
            "alert": self._alert,
        }
        await self._session.send_custom_message("show", message)

    def _in_background(self, job: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(job)
        # The event loop holds its tasks only weakly.
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _compute(self, run: int, view: Callable[[Sheet], None]) -> None:
        """Fill a sheet in the worker's thread, and show it unless a later edit has come."""
        loop = asyncio.get_running_loop()

        def tell(kind: str, message: dict[str, object]) -> None:
            asyncio.run_coroutine_threadsafe(self._session.send_custom_message(kind, message), loop)

        def progress(doing: str) -> None:
            if run != self._run:
                raise _Superseded
            tell("doing", {"text": doing})

        def drawn(picture: Picture) -> None:
            tell("drawn", {"alt": results.alt(picture), "source": results.source(picture)})

        sheet = Sheet(self._server.memory, progress, drawn)
        try:
            await loop.run_in_executor(self._server.worker, partial(filled, view, sheet))
        except _Superseded:
            return
        except Exception as error:  # The page must go on, whatever a file or a model does.
            sheet.error = _as_gemspy_error(error)
        if run != self._run:
            return
        self._work.workspace.take_results(sheet)
        shown = self._work.workspace.shown()
        # An error in reading a file stands beside the controls, where it may be a question.
        error_text = for_the_page(sheet.error) if sheet.error and sheet.blamed != "reading" else ""
        html = results.results(shown, error_text, stale=shown is not sheet)
        await self._show(self._controls() | {"results": html}, done=True)

    async def _send_file(self, name: str, make_file: Callable[[], bytes]) -> None:
        """Make a file, and tell the browser where to fetch it, or why there is none."""
        loop = asyncio.get_running_loop()
        try:
            self._ready_files[name] = await loop.run_in_executor(self._server.worker, make_file)
        except Exception as error:
            self._alert = f"Nothing was downloaded. {for_the_page(_as_gemspy_error(error))}"
            await self._session.send_custom_message("file", {"alert": self._alert})
            return
        await self._session.send_custom_message(
            "file", {"name": name, "address": self._file_address}
        )

    async def _serve_file(self, request: Request) -> Response:
        content = self._ready_files.get(request.query_params.get("file", ""))
        if content is None:
            return PlainTextResponse("That file is no longer on the page.", 404)
        headers = {"Content-Disposition": "attachment"}
        return Response(content, headers=headers, media_type="application/octet-stream")


def _as_gemspy_error(error: Exception) -> GemspyError:
    """An error for the page. One that gemspy did not foresee is also logged in the terminal."""
    if isinstance(error, GemspyError):
        return error
    logging.getLogger("gemspy").error("The app could not work this out.", exc_info=error)
    return GemspyError(f"That failed with {type(error).__name__}: {error}")
