"""Who is signed in. Sessions live in memory, so a restart signs everyone out."""

import secrets
import time

from starlette.requests import HTTPConnection

ATTEMPTS = 10  # wrong passwords from one address within the window
WINDOW_S = 60
MOST_SESSIONS = 1000


def cookie_name(connection: HTTPConnection) -> str:
    """Browsers share cookies between the ports of a host, so each station names its own."""
    _, port = connection.scope.get("server") or (None, 0)
    return f"holterd_{port}"


def token_of(connection: HTTPConnection) -> str:
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else connection.cookies.get(cookie_name(connection), "")


class Sessions:
    """Trades the password for tokens that expire. Without a password, everyone is signed in.

    >>> sessions = Sessions("open sesame", lifetime_s=60)
    >>> sessions.valid(sessions.sign_in("open sesame", "127.0.0.1")), sessions.sign_in("guess", "127.0.0.1")
    (True, None)
    """

    def __init__(self, password: str | None, *, lifetime_s: float) -> None:
        self.required = password is not None
        self.lifetime_s = lifetime_s
        self._password = (password or "").encode(errors="surrogatepass")
        self._expiries: dict[str, float] = {}
        self._failures: dict[str, tuple[float, int]] = {}  # by address: the first one's time, and how many

    def valid(self, token: str) -> bool:
        """Each use renews a session, so that an open screen on the wall is never signed out."""
        if self._expiries.get(token, 0) <= time.time():
            return not self.required
        del self._expiries[token]  # the least recently used stays first
        self._expiries[token] = time.time() + self.lifetime_s
        return True

    def locked_out(self, address: str) -> bool:
        since = time.monotonic() - WINDOW_S
        self._failures = {key: failures for key, failures in self._failures.items() if failures[0] > since}
        return address in self._failures and self._failures[address][1] >= ATTEMPTS

    def sign_in(self, password: str, address: str) -> str | None:
        """A new token, or None for a wrong password."""
        if not secrets.compare_digest(password.encode(errors="surrogatepass"), self._password):
            first, count = self._failures.get(address, (time.monotonic(), 0))
            self._failures[address] = first, count + 1
            return None
        if len(self._expiries) >= MOST_SESSIONS:
            del self._expiries[next(iter(self._expiries))]
        token = secrets.token_urlsafe(32)
        self._expiries[token] = time.time() + self.lifetime_s
        return token

    def sign_out(self, token: str) -> None:
        self._expiries.pop(token, None)
