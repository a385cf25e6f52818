"""Letting in only the app's own page, in a browser on this computer."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gemspy._app.limits import MOST_UPLOAD, TOO_LARGE

LOOPBACK = "127.0.0.1"


class Guard:
    """Refuses other host names, as in DNS rebinding, other origins, and large uploads."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        # Browsers leave the usual port out.
        self._hosts = {name + f":{port}" * (port != 80) for name in (LOOPBACK, "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer one request."""
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        if refusal := self._refusal(scope, headers):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": 1008})
            return await PlainTextResponse(refusal[1], refusal[0])(scope, receive, send)

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_policy(headers["host"]))
            await send(message)

        return await self._app(scope, receive, send_with_policy)

    def _refusal(self, scope: Scope, headers: Headers) -> tuple[int, str] | None:
        host, reads = headers.get("host"), scope.get("method") in ("GET", "HEAD")
        if host not in self._hosts:
            return 403, f"Open the app at {LOOPBACK} or localhost."
        # Browsers name the origin of every websocket and upload, but not of every plain request.
        foreign = headers.get("origin", f"http://{host}" if reads else "") != f"http://{host}"
        linked = scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
        if foreign or not (
            linked or headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        ):
            return 403, "The app answers only its own page."
        if scope["type"] == "http" and not reads:
            length = headers.get("content-length", "")
            if not length.isdecimal() or "transfer-encoding" in headers:
                return 411, "An upload must state its length."
            if int(length) > MOST_UPLOAD:
                return 413, TOO_LARGE
        return None


def _policy(host: str) -> dict[str, str]:
    """With these, the browser itself refuses other hosts, inline scripts and frames."""
    return {
        "Content-Security-Policy": (
            f"default-src 'self'; connect-src 'self' ws://{host}; img-src 'self' data:; "
            "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'"
        ),
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-store",
    }
