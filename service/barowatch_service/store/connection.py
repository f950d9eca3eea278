"""One way to talk to a single server, a Sentinel group or a cluster."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from typing import Any

from redis import exceptions

from barowatch import BarowatchError
from barowatch_service.config import ConfigError
from barowatch_service.store import keys, requirements
from barowatch_service.store.cluster import Cluster
from barowatch_service.store.link import Argument, Command
from barowatch_service.store.server import FAILURES, Script, Server

__all__ = ["FORMAT_VERSION", "Argument", "Command", "Script", "Store", "StoreFull", "StoreUnavailable"]

FORMAT_VERSION = 2

# It publishes as ingest does, so that a right that is withdrawn later shows in the health check.
_PROBE = Script("#!lua\nredis.call('PUBLISH', ARGV[1], '')\nreturn redis.call('SET', KEYS[1], 1, 'EX', 60)")


class StoreUnavailable(BarowatchError):  # noqa: N818
    """The store is down or full. A write that was under way may or may not have been made."""


class StoreFull(StoreUnavailable):
    pass


class Store:
    """Connects when first used, and again after any failure. No command is ever repeated unasked.

    The first use raises `ConfigError` if the server does not meet the `requirements`, unless it is `trusted`.
    """

    def __init__(self, url: str, *, trusted: bool = False) -> None:
        self.url, self._trusted = url, trusted
        self._backend: Server | Cluster | None = None
        self._connecting: asyncio.Task[Server | Cluster] | None = None
        self._waiting: list[tuple[Command, asyncio.Future[Any]]] = []
        self._sender: asyncio.Task[None] | None = None

    async def call(self, *command: Argument) -> Any:
        return (await self.run([command]))[0]

    async def run(self, commands: Sequence[Command]) -> list[Any]:
        """Send commands in one round trip. They are not a transaction, and must not depend on their order."""
        replies = await self.attempt(commands)
        for reply in replies:
            if isinstance(reply, StoreUnavailable):
                raise reply
        return replies

    async def attempt(self, commands: Sequence[Command]) -> list[Any]:
        """Like `run`, with a `StoreUnavailable` in place of the reply to each command that failed."""
        if not commands:
            return []
        try:
            replies = await (self._backend or await self._connected()).exchange(commands)
        except StoreUnavailable as error:
            return [error] * len(commands)
        return [_explained(reply) if isinstance(reply, Exception) else reply for reply in replies]

    async def share(self, command: Command) -> Any:
        """Like `call`, sharing a round trip with whoever else is waiting."""
        future = asyncio.get_running_loop().create_future()
        self._waiting.append((command, future))
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send_waiting())
        return await future

    async def check(self) -> None:
        """Raises unless every node takes new data."""
        backend, probes = await self._connected(), [keys.shared("probe")]
        if isinstance(backend, Cluster):
            probes = backend.key_on_each_primary("barowatch:{%d}:probe")
        await self.run([_PROBE([key], [keys.WAKE_CHANNEL]) for key in probes])

    async def memory(self) -> tuple[int, int]:
        """Bytes used and allowed, on the node that is nearest its limit."""
        sizes = [(0, 0)]
        for server in _primaries(await self._connected()):
            (info,) = await server.exchange([("INFO", "memory")])
            if isinstance(info, Exception):
                raise _explained(info)
            sizes.append((int(info["used_memory"]), int(info.get("maxmemory", 0))))
        return max(sizes, key=lambda size: size[0] / (size[1] or 2**62))

    async def listen(self, channel: str) -> AsyncIterator[list[bytes]]:
        try:
            async with contextlib.aclosing((await self._connected()).listen(channel)) as subscription:
                async for messages in subscription:
                    yield messages
        except FAILURES as error:
            raise _explained(error) from error

    async def close(self) -> None:
        if self._connecting:
            self._connecting.cancel()
        if self._backend:
            await self._backend.close()

    async def _send_waiting(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            try:
                replies = await self.attempt([command for command, _ in batch])
            except Exception as error:  # handed to those who wait, who would otherwise wait for ever
                replies = [error] * len(batch)
            for (_, future), reply in zip(batch, replies, strict=True):
                if not future.done():
                    (future.set_exception if isinstance(reply, Exception) else future.set_result)(reply)

    async def _connected(self) -> Server | Cluster:
        """Those who come during an attempt share its outcome, and so wait for one timeout at most."""
        if self._backend:
            return self._backend
        if self._connecting is None or self._connecting.done():
            self._connecting = asyncio.create_task(self._connect())
        return await asyncio.shield(self._connecting)

    async def _connect(self) -> Server | Cluster:
        backend: Server | Cluster
        backend = seed = Server(self.url)
        try:
            info = await requirements.describe(seed)
            if not self._trusted:
                await requirements.check(seed, info)
            if info.get("cluster_enabled"):
                backend = Cluster(self.url, seed)
                await backend.start()
                for server in [] if self._trusted else backend.answering():
                    with contextlib.suppress(*FAILURES):  # the beds of the other nodes need not wait for it
                        await requirements.check(server, await requirements.describe(server))
            await _check_format(backend)
        except BaseException as error:
            await backend.close()
            if isinstance(error, FAILURES):
                raise _explained(error) from error
            raise
        self._backend = backend
        return backend


def _primaries(backend: Server | Cluster) -> list[Server]:
    return backend.answering() if isinstance(backend, Cluster) else [backend]


async def _check_format(backend: Server | Cluster) -> None:
    (stored,) = await backend.exchange([("GET", keys.FORMAT)])
    if stored is None:
        (stored,) = await backend.exchange([("SET", keys.FORMAT, FORMAT_VERSION, "NX")])
    if isinstance(stored, Exception):
        raise stored
    if int(stored or 0) > FORMAT_VERSION:
        raise ConfigError(f"the store has format {int(stored)}; this release reads up to {FORMAT_VERSION}")


def _explained(error: Exception) -> StoreUnavailable:
    if isinstance(error, exceptions.OutOfMemoryError):
        return StoreFull("the store is full: it has reached its memory limit")
    if "MISCONF" in str(error):
        return StoreFull("the store is full: it cannot write to its disk")
    return StoreUnavailable(f"the store is unavailable: {str(error) or 'it does not answer'}")
