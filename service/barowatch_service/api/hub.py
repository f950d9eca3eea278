"""Follows the journal once for all the live clients of a process."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Collection

from barowatch_service import telemetry
from barowatch_service.api import messages
from barowatch_service.api.access import Caller
from barowatch_service.api.messages import ALWAYS, END, Cursor, Message
from barowatch_service.runtime import Runtime
from barowatch_service.store import journal
from barowatch_service.store.connection import StoreUnavailable
from barowatch_service.store.inputs import Id, parse_id

STATUS_PERIOD_S = 1.0
TICK_S = 0.25


class Client:
    """What a client follows, and the messages that wait for it. Offering one never waits."""

    def __init__(self, caller: Caller, beds: Collection[str], topics: Collection[str], room: int) -> None:
        self.topics = frozenset({*topics, ALWAYS})
        self.cursor: Cursor = (0, 0, *END)  # of the last message offered
        self.store = "ok"  # as it was last told
        self.waiting: deque[str] = deque()
        self.ready, self.overflowed = asyncio.Event(), asyncio.Event()
        self._caller, self._beds, self._room = caller, frozenset(beds), room

    def follows(self, bed: str) -> bool:
        return (not self._beds or bed in self._beds) and self._caller.may_see(bed)

    def topics_of(self, bed: str) -> frozenset[str]:
        return self.topics if self.follows(bed) else frozenset()

    def wanted(self, page: list[Message]) -> list[Message]:
        return [
            message
            for message in page
            if message.topic in self.topics
            and message.cursor > self.cursor
            and (message.bed is None or self.follows(message.bed))
        ]

    def offer(self, text: str) -> None:
        self._room -= len(text)
        if self._room < 0 or self.overflowed.is_set():
            self.waiting.clear()
            self.overflowed.set()
        else:
            self.waiting.append(text)
            self.ready.set()

    def take(self) -> str:
        self._room += len(text := self.waiting.popleft())
        return text


class Hub:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self.clients: set[Client] = set()
        self.position: Id | None = None  # all up to here has been offered

    async def follow(self) -> None:
        while True:
            with contextlib.suppress(StoreUnavailable):
                await self._pass_on_news()
                continue
            await asyncio.sleep(TICK_S)

    async def _pass_on_news(self) -> None:
        store = self._runtime.store
        self.position = self.position or parse_id(await journal.tail(store))
        if not (news := await journal.read(store, self.position, block_s=1)):
            return
        page, rendered, served = messages.decoded(news), [], set[Client]()
        while not self.clients <= served:  # one that joins meanwhile may want other topics
            served = set(self.clients)
            rendered = await messages.render(self._runtime, page, self._topics_of)
        self.position = news[-1].id
        for client in self.clients:
            for message in client.wanted(rendered):
                client.offer(message.text)
            client.cursor = max(client.cursor, (*self.position, *END))
        for entry, signal in page:
            if signal and signal.trend:
                telemetry.LATENCY.observe(max(0, entry.id[0] - signal.received_ms) / 1000)

    def _topics_of(self, bed: str) -> set[str]:
        return set().union(*(client.topics_of(bed) for client in self.clients))

    async def tell_status(self) -> None:
        """Every client hears when the store fails or recovers; those that asked hear every second."""
        due = 0.0
        while True:
            await asyncio.sleep(TICK_S)
            if heartbeat := time.monotonic() >= due:
                due = time.monotonic() + STATUS_PERIOD_S - TICK_S / 2
            for client in self.clients:
                if client.store != self._runtime.health.store or (heartbeat and "status" in client.topics):
                    client.offer(self.status(client))

    def status(self, client: Client) -> str:
        health = self._runtime.health
        client.store = health.store
        fields = {"time": round(time.time(), 3), "store": health.store, "detail": health.problem}
        return messages.message(
            client.cursor, "status", None, ALWAYS, fields | {"workers": len(health.workers)}
        ).text
