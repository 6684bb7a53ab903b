"""The checks that every request passes before any route sees it, and the headers of every answer."""

import ipaddress
import re

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from holterd.station.sessions import Sessions, token_of
from stream.mqtt.broker import is_loopback
from stream.store import StoreError

MAX_BODY_BYTES = 16384  # of anything but an uploaded file
POLICY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
HEADERS = {
    "Content-Security-Policy": POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d+)?")
_UPLOAD = re.compile(r"/api/uploads/[^/]+/files/[^/]+")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _is_page(path: str) -> bool:
    """The page's own files hold no data, and the sign-in form is among them."""
    return path == "/" or path.startswith("/static/")


class Guard:
    def __init__(self, app: ASGIApp, sessions: Sessions) -> None:
        self._app, self._sessions = app, sessions

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["Cache-Control"] = "no-cache" if _is_page(scope["path"]) else "no-store"
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = await self._refusal(HTTPConnection(scope))
        if refusal is None:
            await self._app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before the handshake, this is a 403
        else:
            status, detail = refusal
            challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
            await JSONResponse({"detail": detail}, status, challenge)(scope, receive, send_with_headers)

    def _knows(self, host: str) -> bool:
        """Another site can point a DNS name of its own at this machine, so names must be listed."""
        match = _HOST.fullmatch(host)
        if match is None:
            return False
        name, settings = match[1] or match[2], self._sessions.settings
        listed = name in map(str.lower, (settings.host, *settings.allowed_hosts))
        return is_loopback(name) or listed or (self._sessions.required and _is_address(name))

    async def _check_user(self, connection: HTTPConnection) -> tuple[int, str] | None:
        try:
            user = connection.scope["user"] = await self._sessions.find(token_of(connection))
        except StoreError as error:  # which must not look like being signed out
            return 503, str(error)
        if user is None:
            return 401, "sign in first"
        if not user.may_act and connection.scope.get("method") not in (None, "GET", "HEAD"):
            return 403, f"{user.name} may watch, and not act"
        return None

    async def _refusal(self, connection: HTTPConnection) -> tuple[int, str] | None:
        headers, path = connection.headers, connection.scope["path"]
        host = headers.get("host", "").lower()
        if not self._knows(host):
            return 403, "this host name is not in web.allowed_hosts"
        if _is_page(path):
            return None
        own = (None, f"http://{host}", f"https://{host}")
        if headers.get("origin") not in own or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return 403, "other sites may not use this station"
        if path != "/api/session" and (refusal := await self._check_user(connection)):
            return refusal
        if connection.scope.get("method") == "PUT" and _UPLOAD.fullmatch(path):
            return None
        if "transfer-encoding" in headers:
            return 411, "a request's body needs a Content-Length"
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return 413, f"a request's body is at most {MAX_BODY_BYTES} bytes"
        return None
