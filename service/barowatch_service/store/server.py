"""The connections to one Redis server: the only one, a Sentinel group's primary, or a node of a cluster."""

import asyncio
import contextlib
import hashlib
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from importlib.resources import files
from typing import Any, ClassVar, Self
from urllib.parse import unquote, urlsplit

from redis import exceptions
from redis.asyncio import Redis, Sentinel
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from barowatch_service.config import ConfigError
from barowatch_service.store.link import Argument, Command, Link

TIMEOUT_S = 5.0
SENTINEL_PORT = 26379
FAILURES = (exceptions.RedisError, OSError)  # a timeout is an OSError
_SHAPED = ("HGETALL", "INFO", "SET", "ZSCORE")  # by redis-py; any other reply is as the server gives it


class Script:
    """Calling it makes a command that runs the script."""

    _sources: ClassVar[dict[Argument, str]] = {}

    def __init__(self, source: str) -> None:
        self._digest = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
        self._sources[self._digest] = source

    @classmethod
    def named(cls, name: str) -> Self:
        return cls((files("barowatch_service.store") / "lua" / f"{name}.lua").read_text(encoding="utf-8"))

    @classmethod
    def with_source(cls, command: Command) -> Command:
        """The same command for a server that may not know the script."""
        return ("EVAL", cls._sources[command[1]], *command[2:]) if command[0] == "EVALSHA" else command

    def __call__(self, keys: Sequence[str], arguments: Sequence[Argument] = ()) -> Command:
        return ("EVALSHA", self._digest, len(keys), *keys, *arguments)


class Server:
    """One address may come to lead to another machine, as when a managed Redis fails over.

    Open links stay with the old one, so all are replaced once any finds it read-only or silent.
    """

    def __init__(self, url: str) -> None:
        try:
            self._client, *self._sentinels = _clients(url)
        except ValueError:
            raise ConfigError("redis_url is malformed; percent-encode any password in it") from None
        self._shapes = {name: self._client.response_callbacks[name] for name in _SHAPED}
        self._idle: list[Link] = []
        self._requests: set[asyncio.Timeout] = set()
        self._subscriptions: set[asyncio.Timeout] = set()

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        """An exception takes the place of the reply to each command that failed."""
        try:
            replies = await self._round_trip(commands)
            if unloaded := [
                i for i, each in enumerate(replies) if isinstance(each, exceptions.NoScriptError)
            ]:
                again = await self._round_trip([Script.with_source(commands[i]) for i in unloaded])
                for i, reply in zip(unloaded, again, strict=True):
                    replies[i] = reply
        except FAILURES as error:
            self._reconnect()
            return [error] * len(commands)
        return replies

    async def listen(self, channel: str) -> AsyncGenerator[list[bytes]]:
        """The messages, as many at a time as have come. Ends with one of `FAILURES`."""
        async with _limited(self._subscriptions, TIMEOUT_S) as limit:
            with contextlib.closing(await Link.open(self._client.connection_pool)) as link:
                link.send([("SUBSCRIBE", channel)])
                answer, *messages = await link.receive(1)
                if isinstance(answer, Exception):
                    raise answer
                if not limit.expired():
                    limit.reschedule(None)
                while True:
                    yield [content for *_, content in messages]
                    messages = await link.receive(1)

    def abandon(self) -> None:
        """Fail whatever is waiting for it, at once."""
        _expire(self._requests)
        self._reconnect()

    async def close(self) -> None:
        self._reconnect()
        with contextlib.suppress(*FAILURES):
            async with asyncio.timeout(TIMEOUT_S):
                for client in (self._client, *self._sentinels):
                    await client.aclose()

    async def _round_trip(self, commands: Sequence[Command]) -> list[Any]:
        idle = self._idle
        async with _limited(self._requests, TIMEOUT_S):
            while idle and not idle[-1].is_open:
                idle.pop().close()
            link = idle.pop() if idle else await Link.open(self._client.connection_pool)
            try:
                link.send(commands)
                replies = await link.receive(len(commands))
            except BaseException:
                link.close()  # or its next user would get these replies
                raise
        if idle is self._idle:
            idle.append(link)
        else:  # the server may have moved meanwhile
            link.close()
        for place, (command, reply) in enumerate(zip(commands, replies, strict=True)):
            if isinstance(reply, exceptions.ReadOnlyError):
                self._reconnect()
            elif command[0] in self._shapes and not isinstance(reply, Exception):
                replies[place] = self._shapes[command[0]](reply)
        return replies

    def _reconnect(self) -> None:
        stale, self._idle = self._idle, []
        while stale:
            stale.pop().close()
        _expire(self._subscriptions)


@contextlib.asynccontextmanager
async def _limited(limits: set[asyncio.Timeout], seconds: float) -> AsyncIterator[asyncio.Timeout]:
    async with asyncio.timeout(seconds) as limit:
        limits.add(limit)
        try:
            yield limit
        finally:
            limits.discard(limit)


def _expire(limits: set[asyncio.Timeout]) -> None:
    for limit in limits:
        if not limit.expired():
            limit.reschedule(0)


def _clients(url: str) -> list[Any]:
    """The client, and then those of any sentinels: redis+sentinel://[user:password@]host:port,.../group[/db]"""
    if "+sentinel://" not in url:
        return [Redis.from_url(url, **_options())]
    parts = urlsplit(url)
    hosts = [urlsplit(f"//{host}") for host in parts.netloc.rpartition("@")[2].split(",")]
    group, _, database = parts.path.strip("/").partition("/")
    if not group:
        raise ConfigError("a Sentinel URL must name the group: redis+sentinel://host:port/group")
    tls = {"ssl": True} if parts.scheme.startswith("rediss") else {}
    query = dict(pair.split("=", 1) for pair in parts.query.split("&") if pair)
    password = unquote(query.get("sentinel_password", "")) or None
    sentinel: Any = Sentinel(
        [(host.hostname or "", host.port or SENTINEL_PORT) for host in hosts],
        sentinel_kwargs=_options() | tls | {"socket_timeout": 1, "password": password},
    )
    login = {
        "username": unquote(parts.username or "") or None,
        "password": unquote(parts.password or "") or None,
    }
    return [
        sentinel.master_for(group, db=int(database or 0), **login, **tls, **_options()),
        *sentinel.sentinels,
    ]


def _options() -> dict[str, Any]:
    return {
        "protocol": 2,
        "retry": Retry(NoBackoff(), 0),
        "socket_timeout": None,
        "socket_connect_timeout": TIMEOUT_S / 2,
    }
