"""API keys: making and revoking them, and the cached copy against which requests are checked."""

import asyncio
import math
import os
import re
import secrets
import time
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from waitstream.errors import InvalidInput
from waitstream.server import clock
from waitstream.server.errors import Conflict, NotFound
from waitstream.store import keys
from waitstream.store.database import Database
from waitstream.store.keys import Key

SCOPES = ("send", "read", "write", "admin")
"""Each includes those before it, except that `read` cannot send."""

SECRET = re.compile(r"ws_[0-9a-f]{48}")
_LONGEST_NAME = 100


class NewKey(NamedTuple):
    """A key that was just made, with its secret, which is not stored."""

    secret: str
    key: Key


def digest_of(secret: bytes) -> bytes:
    """A quick hash is enough: 192 random bits cannot be guessed."""
    return sha256(secret).digest()


def create_key(database: Database, scope: str, name: str = "") -> NewKey:
    new = _new_key(scope, name)
    with database.write() as connection:
        keys.add(connection, new.key)
    return new


def create_first_key(database: Database, file: str | None = None) -> NewKey | None:
    """An admin key, unless the database has or had a key. With a `file`, it is saved there."""
    if list_keys(database):
        return None
    new = _new_key("admin", "first start")
    with database.write() as connection:
        created = keys.add_if_first(connection, new.key)
        if created and file is not None:  # Before the commit, so that no key exists unsaved.
            _save_privately(new.secret, Path(file))
    return new if created else None


def _save_privately(secret: str, file: Path) -> None:
    try:
        file.unlink(missing_ok=True)
        with open(file, "x", opener=partial(os.open, mode=0o600)) as opened:
            opened.write(f"{secret}\n")
    except OSError as error:
        raise InvalidInput(
            f"WAITSTREAM_FIRST_KEY_FILE: cannot write {file} ({error.strerror})."
        ) from None


def list_keys(database: Database) -> list[Key]:
    with database.read() as connection:
        return keys.every(connection)


def revoke_key(database: Database, which: str) -> Key:
    """Revoke the key that has this id or name, or is this secret. Safe to repeat."""
    digest = digest_of(which.encode(errors="replace"))
    known = list_keys(database)
    found = [key for key in known if which == key.id or digest == key.digest]
    found = found or [key for key in known if which and which == key.name]
    if not found:
        raise NotFound(f"There is no such key in {database}. See `waitstream keys list`.")
    live = [key for key in found if key.revoked_at is None] or found[:1]
    if len(live) > 1:
        ids = ", ".join(key.id for key in live)
        raise Conflict(f"Several keys have that name. Give one of their ids: {ids}.")
    with database.write() as connection:
        keys.revoke(connection, live[0].id, clock.now())
    return live[0]


def clear_keys(database: Database) -> None:
    with database.write() as connection:
        keys.clear(connection)


def _new_key(scope: str, name: str) -> NewKey:
    if scope not in SCOPES:
        raise InvalidInput(f"The scope must be one of {', '.join(SCOPES)}.")
    if len(name) > _LONGEST_NAME or not name.isprintable():
        raise InvalidInput(f"A key's name is at most {_LONGEST_NAME} printable characters.")
    secret = f"ws_{secrets.token_hex(24)}"
    digest = digest_of(secret.encode())
    return NewKey(secret, Key(digest.hex()[:12], digest, name, scope, clock.now()))


LONGEST_DELAY = 1.0
"""Seconds within which every process obeys a revocation."""

_REFRESH_AFTER = 0.7
_LEAST_GAP = 0.1
"""Between two queries, however many wrong keys arrive."""


class Keyring:
    """The cached API keys. A stale copy is never used, so in an outage requests are refused."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._live: dict[bytes, Key] = {}
        self._read_at = self._tried_at = -math.inf
        self._loading: asyncio.Task[None] | None = None
        self.has_keys = False
        """Revoked keys count, so that revoking the last one opens nothing."""

    async def refresh(self) -> None:
        """Bring the copy within `LONGEST_DELAY` of now. Under steady traffic it never waits."""
        now = time.monotonic()
        if now - self._read_at > _REFRESH_AFTER:
            self._start_loading()
            await self._read_since(now - LONGEST_DELAY)

    async def find(self, secret: bytes) -> Key | None:
        """The live key with this secret, even one that was made a moment ago."""
        digest = digest_of(secret)
        if digest not in self._live:
            await self._read_since(time.monotonic())
        return self._live.get(digest)

    async def _read_since(self, moment: float) -> None:
        while self._read_at < moment:
            await asyncio.shield(self._start_loading())

    def _start_loading(self) -> "asyncio.Task[None]":
        if self._loading is None or self._loading.done():
            self._loading = asyncio.create_task(self._load())
            # An early refresh may fail with nobody waiting; the next request then tries again.
            self._loading.add_done_callback(lambda task: task.cancelled() or task.exception())
        return self._loading

    async def _load(self) -> None:
        await asyncio.sleep(max(0.0, self._tried_at + _LEAST_GAP - time.monotonic()))
        self._tried_at = time.monotonic()
        keys = await asyncio.to_thread(list_keys, self._database)
        self._live = {key.digest: key for key in keys if key.revoked_at is None}
        self.has_keys, self._read_at = bool(keys), self._tried_at
