"""Who is signed in. Sessions are kept in the store, and in memory so that a stalled store ends none."""

import asyncio
import hmac
import secrets
import time
from contextlib import suppress
from typing import NamedTuple

from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection

from holterd.station.engine import Engine
from holterd.station.settings import WebSettings
from stream.store import StoreError

ATTEMPTS = 10  # wrong passwords from one address within the window
WINDOW_S = 60
MOST_SESSIONS = 1000
SYNC_S = 2.0  # between looks for sessions that were ended at another worker
STORE_WAIT_S = 2.0
RENEW_AFTER = 0.01  # of a session's lifetime


def cookie_name(connection: HTTPConnection) -> str:
    """Browsers share cookies between the ports of a host, so each station names its own."""
    _, port = connection.scope.get("server") or (None, 0)
    return f"holterd_{port}"


def token_of(connection: HTTPConnection) -> str:
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else connection.cookies.get(cookie_name(connection), "")


class Identity(NamedTuple):
    name: str | None = None  # None with the shared password, or with no login at all
    may_act: bool = True


class _Account(NamedTuple):
    identity: Identity
    password: bytes


def _key(name: str | None) -> str:
    """How a token names its account."""
    return (name or "").casefold().encode(errors="replace").hex()


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


class Sessions:
    """Trades a password for a token that expires. Without a password or users, everyone is signed in.

    A token is known by its digest under its account's password, so changing that ends the account's sessions.
    """

    def __init__(self, engine: Engine, settings: WebSettings) -> None:
        self._engine = engine
        self._expiries: dict[str, float] = {}  # by digest
        self._begun: dict[str, float] = {}  # these two are yet to be stored
        self._renewed: dict[str, float] = {}
        self._syncing: asyncio.Task[None] | None = None
        self._failures: dict[str, tuple[float, int]] = {}  # by address: the first one's time, and how many
        self.configure(settings)

    def configure(self, settings: WebSettings) -> None:
        accounts = [
            _Account(Identity(user.name, user.role == "act"), _bytes(user.password()))
            for user in settings.users
        ]
        if (shared := settings.password()) is not None:
            accounts.append(_Account(Identity(), _bytes(shared)))
        self._accounts = {_key(account.identity.name): account for account in accounts}
        self.settings, self.required = settings, bool(accounts)

    def _look_up(self, token: str) -> tuple[Identity | None, str]:
        """A token's account and digest."""
        account = self._accounts.get(token.rpartition(".")[0]) if token else None
        if account is None:
            return None, ""
        return account.identity, hmac.new(account.password, _bytes(token), "sha256").hexdigest()

    def user(self, token: str) -> Identity | None:
        """Each use renews a session, so that an open screen on the wall is never signed out."""
        if not self.required:
            return Identity()
        (identity, digest), now = self._look_up(token), time.time()
        if self._expiries.get(digest, 0) <= now:
            return None
        lifetime_s = 3600 * self.settings.session_hours
        if abs(now + lifetime_s - self._expiries[digest]) > RENEW_AFTER * lifetime_s:
            self._expiries[digest] = self._renewed[digest] = now + lifetime_s
        return identity

    async def find(self, token: str) -> Identity | None:
        """As `user`, but it asks the store of a session from before a restart, or from another worker."""
        if self.user(token) is None and self._look_up(token)[0]:
            await self._sync()
        return self.user(token)

    def locked_out(self, address: str) -> bool:
        since = time.monotonic() - WINDOW_S
        self._failures = {key: failures for key, failures in self._failures.items() if failures[0] > since}
        return address in self._failures and self._failures[address][1] >= ATTEMPTS

    async def sign_in(self, name: str | None, password: str, address: str) -> str | None:
        """A new token, or None for a wrong name or password."""
        account = self._accounts.get(_key(name))
        if not secrets.compare_digest(_bytes(password), account.password if account else b"") or not account:
            first, count = self._failures.get(address, (time.monotonic(), 0))
            self._failures[address] = first, count + 1
            return None
        if len(self._expiries) >= MOST_SESSIONS:
            self._end(min(self._expiries, key=self._expiries.__getitem__))
        token = f"{_key(name)}.{secrets.token_urlsafe(32)}"
        digest = self._look_up(token)[1]
        self._expiries[digest] = self._begun[digest] = time.time() + 3600 * self.settings.session_hours
        with suppress(StoreError):
            await self._sync()
        return token

    async def sign_out(self, token: str) -> None:
        """Raises StoreError if the session could outlast a restart. It is over here all the same."""
        if digest := self._look_up(token)[1]:
            self._end(digest)
            await self._sync()

    def _end(self, digest: str) -> None:
        self._expiries.pop(digest, None)
        self._renewed[digest] = 0

    async def keep(self) -> None:
        while True:
            await asyncio.sleep(SYNC_S)
            if self._expiries or self._renewed:
                with suppress(StoreError):
                    await self._sync()

    async def _sync(self) -> None:
        """One exchange with the store, begun after this call. Callers share it, and wait only so long."""
        try:
            async with asyncio.timeout(STORE_WAIT_S):
                if self._syncing and not self._syncing.done():
                    await asyncio.wait([self._syncing])
                if not self._syncing or self._syncing.done():
                    self._syncing = asyncio.create_task(self._exchange())
                    self._syncing.add_done_callback(lambda task: task.cancelled() or task.exception())
                await asyncio.shield(self._syncing)
        except TimeoutError:
            raise StoreError("the store does not answer") from None

    async def _exchange(self) -> None:
        begun, renewed = dict(self._begun), dict(self._renewed)
        if begun or renewed:
            await run_in_threadpool(self._engine.store.save_sign_ins, begun, renewed)
        stored = await run_in_threadpool(self._engine.store.sign_ins)
        self._begun = dict(self._begun.items() - begun.items())
        self._renewed = dict(self._renewed.items() - renewed.items())
        known = stored | self._begun
        known |= {digest: expires for digest, expires in self._renewed.items() if digest in known}
        self._expiries = {digest: expires for digest, expires in known.items() if expires > time.time()}
