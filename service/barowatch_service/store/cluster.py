"""Routing in a Redis Cluster, such that one node's failure holds up only the keys on that node.

redis-py's own cluster client fails a whole pipeline with any one node, and always waits for a hung one.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator, Sequence
from itertools import count
from typing import Any
from urllib.parse import urlsplit

from redis import exceptions
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from barowatch_service.store.link import Argument, Command
from barowatch_service.store.server import Script, Server

PING_PERIOD_S = 0.25
PING_PATIENCE_S = 1.0  # outlasts the fork of a large node
_WAITS = 10  # that make up the patience, so that a stall of our own is not blamed on the node

Address = tuple[str, int]


class Cluster:
    """Pings every primary. Commands for one that is silent fail at once, until it answers or is replaced."""

    def __init__(self, url: str, seed: Server) -> None:
        self._url = urlsplit(url)
        self._seed = self._url.hostname or "", self._url.port or 6379
        self._servers: dict[Address, Server] = {self._seed: seed}
        self._members: list[Address] = []  # replicas too: any of them can tell who has taken over
        self._slots: list[Address | None] = []
        self._primaries: list[Address] = []
        self._silent: set[Address] = set()
        self._moved = False
        self._watching: asyncio.Task[None] | None = None

    async def start(self) -> None:
        await self._read_slots()
        if not self._primaries:
            raise exceptions.ClusterDownError("no node of the cluster serves a slot")
        self._watching = asyncio.create_task(self._watch())

    def answering(self) -> list[Server]:
        return [self._server(address) for address in self._primaries if address not in self._silent]

    def key_on_each_primary(self, pattern: str) -> list[str]:
        found: dict[Address | None, str] = {}
        keys = (pattern % number for number in count())
        while not found.keys() >= set(self._primaries):
            key = next(keys)
            found[self._primary_of(key)] = key
        return list(found.values())

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        """An exception takes the place of the reply to each command that failed."""
        places: defaultdict[Address | None, list[int]] = defaultdict(list)
        for place, command in enumerate(commands):
            places[self._primary_of(_key(command))].append(place)
        shares = (self._send(address, [commands[i] for i in share]) for address, share in places.items())
        replies: list[Any] = [None] * len(commands)
        for share, answers in zip(places.values(), await asyncio.gather(*shares), strict=True):
            for place, reply in zip(share, answers, strict=True):
                redirected = isinstance(reply, exceptions.AskError)  # of which MovedError is a kind
                replies[place] = await self._follow(reply, commands[place]) if redirected else reply
        return replies

    def listen(self, channel: str) -> AsyncGenerator[list[bytes]]:
        """Every node hears what is published on any."""
        return next(iter(self.answering()), self._servers[self._seed]).listen(channel)

    async def close(self) -> None:
        if self._watching:
            self._watching.cancel()
        await asyncio.gather(*(server.close() for server in self._servers.values()))

    def _primary_of(self, key: Argument) -> Address | None:
        return self._slots[key_slot(key if isinstance(key, bytes) else str(key).encode())]

    async def _send(self, address: Address | None, commands: list[Command]) -> list[Any]:
        if address is None or address in self._silent:
            return [ConnectionError("a node of the cluster does not answer")] * len(commands)
        return await self._server(address).exchange(commands)

    async def _follow(self, redirection: exceptions.AskError, command: Command) -> Any:
        """The command was not run: its slot has moved (MOVED), or is moving and its keys have gone (ASK)."""
        self._moved |= isinstance(redirection, exceptions.MovedError)
        address = redirection.host or self._seed[0], redirection.port
        return (await self._send(address, [("ASKING",), Script.with_source(command)]))[1]

    def _server(self, address: Address) -> Server:
        if address not in self._servers:
            (host, port), (login, at, _) = address, self._url.netloc.rpartition("@")
            netloc = f"{login}{at}{f'[{host}]' if ':' in host else host}:{port}"
            self._servers[address] = Server(self._url._replace(netloc=netloc).geturl())
        return self._servers[address]

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(PING_PERIOD_S)
            await asyncio.gather(*(self._ask(address, ("PING",)) for address in self._primaries))
            if self._moved or self._silent.intersection(self._primaries) or None in self._slots:
                await self._read_slots()

    async def _ask(self, address: Address, command: Command) -> Any:
        """The reply, or None if the node is silent."""
        server = self._server(address)
        asking = asyncio.create_task(server.exchange([command]))
        for _ in range(_WAITS):
            await asyncio.wait([asking], timeout=PING_PATIENCE_S / _WAITS)
        if asking.done() and not isinstance(reply := asking.result()[0], Exception):
            self._silent.discard(address)
            return reply
        self._silent.add(address)
        server.abandon()
        return None

    async def _read_slots(self) -> None:
        self._moved = False
        for address in sorted([*self._members, self._seed], key=lambda address: address in self._silent):
            if ranges := await self._ask(address, ("CLUSTER", "SLOTS")):
                return self._map(ranges, address[0])
        return None

    def _map(self, ranges: list[list[Any]], asked_host: str) -> None:
        slots: list[Address | None] = [None] * REDIS_CLUSTER_HASH_SLOTS
        members: dict[Address, None] = {}
        for first, last, *nodes in ranges:
            addresses = [(host.decode() if host else asked_host, port) for host, port, *_ in nodes]
            slots[first : last + 1] = addresses[:1] * (last + 1 - first)
            members |= dict.fromkeys(addresses)
        self._slots, self._members = slots, list(members)
        self._primaries = [address for address in dict.fromkeys(slots) if address]


def _key(command: Command) -> Argument:
    if command[0] in ("EVAL", "EVALSHA"):
        return command[3]
    if command[0] == "XREAD":
        return command[command.index("STREAMS") + 1]
    return command[1] if command[1:] else ""
