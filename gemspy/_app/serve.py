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

from gemspy._app.connection import AppServer
from gemspy._app.guard import LOOPBACK, Guard
from gemspy._app.limits import MOST_UPLOAD
from gemspy._app.markup.frame import frame
from gemspy._app.sheet import Sheet, filled
from gemspy._app.store import WorkStore, default_folder
from gemspy._app.tabs import Tabs
from gemspy._app.workspace import State, Workspace
from gemspy._basics.checks import GemspyError

#: A file comes in one message, and Base64 makes it a third longer.
_LONGEST_MESSAGE = MOST_UPLOAD * 3 // 2


def serve(first: State, port: int, *, browser: bool, was_named: bool) -> None:
    """Serve until Ctrl-C. Port 0 is any that is free."""
    listener = _listen(port)
    port = listener.getsockname()[1]
    server = AppServer(Tabs(first, WorkStore(default_folder()), was_named=was_named))
    static_files = {"/static": Path(__file__).parent / "static"}
    app = App(frame(), server.connect, static_assets=static_files)
    config = uvicorn.Config(
        Guard(app, port),
        log_level="error",
        proxy_headers=False,
        ws_max_size=_LONGEST_MESSAGE,
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=1,
    )
    # The first results are worked out while the browser opens.
    server.worker.submit(filled, Workspace(first).view(), Sheet(server.memory))
    # The garbage collector would otherwise go through all the libraries at every few pictures.
    server.worker.submit(gc.freeze)
    address = f"http://{LOOPBACK}:{port}/"
    print(f"The app is at {address} Stop it with Ctrl-C.", flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    try:
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
    finally:
        listener.close()
        server.worker.shutdown(wait=False, cancel_futures=True)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OverflowError:
        reason = "a port is from 0 to 65535"
    except OSError as error:
        reason = os.strerror(error.errno or 0)
    raise GemspyError(f"Port {port} cannot be used ({reason}). Choose another --port.")
