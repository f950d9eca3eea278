"""The live stream."""

import asyncio
import contextlib
from typing import Annotated

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect

from barowatch_service import telemetry
from barowatch_service.api import messages
from barowatch_service.api.access import Reader
from barowatch_service.api.common import Running, accepted, first_of, listed, send
from barowatch_service.api.hub import TICK_S, Client, Hub
from barowatch_service.api.messages import END, TOPICS
from barowatch_service.api.problems import Problem
from barowatch_service.runtime import Runtime
from barowatch_service.store import journal
from barowatch_service.store.connection import StoreUnavailable
from barowatch_service.store.inputs import Id, parse_id

router = APIRouter()

TRY_AGAIN = 1013  # a WebSocket close code
STALLED_S = 5  # with its socket's buffers full
BEHIND_S = 120  # without once catching up
CLOSING_S = 10.0
BURST = 128  # messages to one client before the others get a turn


@router.websocket("/v1/live")
async def live(
    caller: Reader,
    runtime: Running,
    socket: WebSocket,
    beds: str | None = None,
    bed: Annotated[list[str] | None, Query()] = None,  # for names with commas
    topics: str | None = None,
    after: str | None = None,
) -> None:
    chosen, names = listed(topics) or ["trends", "alerts"], [*listed(beds), *(bed or ())]
    if unknown := set(chosen) - set(TOPICS):
        raise Problem(422, f"unknown topic {min(unknown)!r:.40}; use any of {', '.join(TOPICS)}")
    resumed = messages.parse_cursor(after) if after else None
    for name in names:
        caller.require(name)
    client = Client(caller, names, chosen)
    # Fixed before the handshake ends, so that nothing which the client does next can be missed.
    now = (*parse_id(await journal.tail(runtime.store)), *END)
    client.cursor = min(resumed or now, now)
    async with accepted(socket, runtime, "live"):
        await _Session(socket, runtime, client).run()


class _Session:
    def __init__(self, socket: WebSocket, runtime: Runtime, client: Client) -> None:
        self._socket, self._runtime, self._client = socket, runtime, client
        self._hub: Hub = socket.app.state.hub
        self._sent = 0
        self._too_slow = False

    async def run(self) -> None:
        try:
            await first_of(self._stream(), self._until_closed(), self._until_too_slow())
        finally:
            self._hub.clients.discard(self._client)
        if self._too_slow:
            telemetry.CUT_OFF.inc()
            with contextlib.suppress(TimeoutError, RuntimeError, WebSocketDisconnect):
                async with asyncio.timeout(CLOSING_S):
                    await self._socket.close(TRY_AGAIN, "too slow; reconnect with the last cursor as `after`")

    async def _stream(self) -> None:
        client, hub = self._client, self._hub
        while True:
            await self._catch_up()
            hub.clients.add(client)
            if "status" in client.topics:
                client.offer(hub.status(client))
            while client in hub.clients:
                await client.ready.wait()
                await self._send_waiting()

    async def _send_waiting(self) -> None:
        while self._client.waiting:
            await send(self._socket, *(burst := self._client.waiting[:BURST]))
            self._client.take(len(burst))
            self._sent += len(burst)
            if self._client.waiting:
                await asyncio.sleep(0)
        self._client.ready.clear()

    async def _catch_up(self) -> None:
        """Read the journal at the client's own pace, until the hub can take over."""
        client, hub = self._client, self._hub
        ms, count = client.cursor[:2]
        position: Id = (ms, count if client.cursor[2:] == END else max(0, count - 1))
        while (goal := hub.position) is None or position < goal:
            try:
                events = await journal.read(self._runtime.store, position)
                page = await messages.render(self._runtime, messages.decoded(events), client.topics_of)
            except StoreUnavailable:
                if client.store != self._runtime.health.store:
                    await send(self._socket, hub.status(client))
                await asyncio.sleep(TICK_S)
                continue
            if events:
                client.offer(*(message.text for message in client.wanted(page)))
                await self._send_waiting()
                position = events[-1].id
                client.cursor = max(client.cursor, (*position, *END))
            elif goal and goal == hub.position:  # the store has lost its last writes
                return
            else:
                await asyncio.sleep(TICK_S)

    async def _until_closed(self) -> None:
        while (await self._socket.receive())["type"] != "websocket.disconnect":
            pass

    async def _until_too_slow(self) -> None:
        stalled_s = behind_s = 0
        while stalled_s < STALLED_S and behind_s < BEHIND_S:
            sent, waited = self._sent, bool(self._client.waiting)
            await asyncio.sleep(1)
            stalled_s = stalled_s + 1 if waited and self._sent == sent else 0
            behind_s = 0 if self._client in self._hub.clients else behind_s + waited
        self._too_slow = True
