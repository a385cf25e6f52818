"""Letting in only the app's own page, in a browser on this computer."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
#: The websocket's code for a connection that is against policy.
_POLICY_VIOLATION = 1008


class Guard:
    """Refuses other host names, as in DNS rebinding, and requests from other origins."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        # Browsers leave the usual port out.
        suffix = "" if port == 80 else f":{port}"
        self._hosts = {f"{LOOPBACK}{suffix}", f"localhost{suffix}"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer one request."""
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        refusal = self._refusal(scope, headers)
        if refusal and scope["type"] == "websocket":
            return await send({"type": "websocket.close", "code": _POLICY_VIOLATION})
        if refusal:
            return await refusal(scope, receive, send)

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_policy(headers["host"]))
            await send(message)

        return await self._app(scope, receive, send_with_policy)

    def _refusal(self, scope: Scope, headers: Headers) -> PlainTextResponse | None:
        """The answer to a request that is not let in."""
        if headers.get("host") not in self._hosts:
            return PlainTextResponse(f"Open the app at {LOOPBACK} or localhost.", 403)
        if not _is_from_own_page(scope, headers):
            return PlainTextResponse("The app answers only its own page.", 403)
        if scope["type"] == "http" and not _only_reads(scope):
            return PlainTextResponse("Edits and files go through the page's websocket.", 405)
        return None


def _only_reads(scope: Scope) -> bool:
    return scope.get("method") in ("GET", "HEAD")


def _is_from_own_page(scope: Scope, headers: Headers) -> bool:
    """Whether a request comes from the app's page, or is a person's visit to it."""
    origin = headers.get("origin")
    # Browsers name the origin of every websocket, but not of every request that only reads.
    may_lack_origin = origin is None and _only_reads(scope)
    if origin != f"http://{headers['host']}" and not may_lack_origin:
        return False
    follows_a_link = scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
    return follows_a_link or headers.get("sec-fetch-site", "none") in ("none", "same-origin")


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
