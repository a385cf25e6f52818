"""Serving the app on this computer."""

import gc
import os
import socket
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

import uvicorn
from shiny import App

from gemspy._app.connection import Desk
from gemspy._app.guard import LOOPBACK, Guard
from gemspy._app.markup import frame
from gemspy._app.sheet import Sheet, filled
from gemspy._app.workspace import State, Workspace
from gemspy._basics.checks import GemspyError

_LONGEST_MESSAGE = 100_000


def serve(first: State, port: int, *, browser: bool) -> None:
    """Serve until Ctrl-C. Port 0 is any that is free."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise GemspyError(
            f"Port {port} cannot be used ({reason}). Choose another --port."
        ) from None
    desk, port = Desk(first), listener.getsockname()[1]
    app = App(frame(), desk.connect, static_assets={"/static": Path(__file__).parent / "static"})
    config = uvicorn.Config(
        Guard(app, port),
        log_level="error",
        proxy_headers=False,
        ws_max_size=_LONGEST_MESSAGE,
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=1,
    )
    # The first results are worked out while the browser opens.
    desk.worker.submit(filled, Workspace(first).view(), Sheet(desk.memory))
    # The collector would otherwise go through all the libraries at every few pictures.
    desk.worker.submit(gc.freeze)
    address = f"http://{LOOPBACK}:{port}/"
    print(f"The app is at {address} Stop it with Ctrl-C.", flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    try:
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
    finally:
        listener.close()
        desk.worker.shutdown(wait=False, cancel_futures=True)
