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
CLOSING_S = 5.0
BURST = 64  # messages to one client before the others get a turn

After = Annotated[str | None, Query(pattern=r"^(\d{1,15}-\d{1,15}(-\d-\d{1,9})?)?$")]


@router.websocket("/v1/live")
async def live(
    caller: Reader,
    runtime: Running,
    socket: WebSocket,
    beds: str | None = None,
    bed: Annotated[list[str] | None, Query()] = None,  # for names with commas
    topics: str | None = None,
    after: After = None,
) -> None:
    chosen, names = listed(topics) or ["trends", "alerts"], [*listed(beds), *(bed or ())]
    if unknown := set(chosen) - set(TOPICS):
        raise Problem(422, f"unknown topic {min(unknown)!r:.40}; use any of {', '.join(TOPICS)}")
    for name in names:
        caller.require(name)
    hub: Hub = socket.app.state.hub
    client = Client(caller, names, chosen, runtime.config.limits.client_backlog_bytes)
    # Fixed before the handshake ends, so that nothing which the client does next can be missed.
    now = (*parse_id(await journal.tail(runtime.store)), *END)
    client.cursor = min(messages.parse_cursor(after), now) if after else now
    async with accepted(socket, runtime, "live"):
        try:
            await first_of(_stream(socket, runtime, hub, client), _until_closed(socket), _overflow(client))
        finally:
            hub.clients.discard(client)
        if client.overflowed.is_set():
            telemetry.CUT_OFF.inc()
            with contextlib.suppress(TimeoutError, RuntimeError, WebSocketDisconnect):
                async with asyncio.timeout(CLOSING_S):
                    await socket.close(TRY_AGAIN, "too slow; reconnect with the last cursor as `after`")


async def _stream(socket: WebSocket, runtime: Runtime, hub: Hub, client: Client) -> None:
    await _catch_up(socket, runtime, hub, client)
    hub.clients.add(client)
    if "status" in client.topics:
        client.offer(hub.status(client))
    while True:
        await client.ready.wait()
        client.ready.clear()
        for count in range(1, len(client.waiting) + 1):
            if client.waiting:
                await send(socket, client.take())
            if not count % BURST:
                await asyncio.sleep(0)


async def _catch_up(socket: WebSocket, runtime: Runtime, hub: Hub, client: Client) -> None:
    """Read the journal at the client's own pace, until the hub can take over."""
    ms, count = client.cursor[:2]
    position: Id = (ms, count if client.cursor[2:] == END else max(0, count - 1))
    while hub.position is None or position < hub.position:
        try:
            news = await journal.read(runtime.store, position)
            page = await messages.render(runtime, messages.decoded(news), client.topics_of)
        except StoreUnavailable:
            if client.store != runtime.health.store:
                await send(socket, hub.status(client))
            await asyncio.sleep(TICK_S)
            continue
        if not news:
            if hub.position:  # the store has lost its last writes; it has nothing more for this client
                return
            await asyncio.sleep(TICK_S)
            continue
        for message in client.wanted(page):
            await send(socket, message.text)
        position = news[-1].id
        client.cursor = max(client.cursor, (*position, *END))


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass


async def _overflow(client: Client) -> None:
    await client.overflowed.wait()
