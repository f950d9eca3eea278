"""Samples in, over HTTP and WebSocket."""

import asyncio
import contextlib
from typing import Any

import msgspec
from fastapi import APIRouter, Request, Response, WebSocket, WebSocketDisconnect

from barowatch import Block
from barowatch_service import telemetry
from barowatch_service.api import schema
from barowatch_service.api.access import Caller, Ingester
from barowatch_service.api.common import Bed, Running, accepted, answer, body_of, first_of, send
from barowatch_service.api.problems import Problem
from barowatch_service.ingest import messages
from barowatch_service.ingest.clocks import correct_clocks
from barowatch_service.ingest.intake import RETRY_AFTER_S, Busy, Refused
from barowatch_service.ingest.messages import Addressed, Samples
from barowatch_service.runtime import Runtime
from barowatch_service.store.connection import StoreUnavailable

router = APIRouter(tags=["ingest"])

HTTP_PATIENCE_S = 1.0
SOCKET_PATIENCE_S = 15.0  # less than a ping's timeout: a socket that waits is not read
WINDOW = 256  # messages of one socket that are under way at once

Reply = dict[str, Any]


class Stored(msgspec.Struct):
    stored: int  # blocks


@router.post("/v1/beds/{bed}/samples", responses=schema.returns(Stored), openapi_extra=schema.takes(Samples))
async def post_samples(caller: Ingester, runtime: Running, bed: Bed, request: Request) -> Response:
    """Send samples, as JSON or MessagePack. The answer comes once they are stored; 429 asks for a pause."""
    caller.require(bed)
    limits, binary = runtime.config.limits, "msgpack" in request.headers.get("content-type", "")
    try:
        body = await body_of(request, limits.message_bytes)
        message, blocks = await messages.decode(body, Samples, limits, binary=binary)
    except Refused as refusal:
        telemetry.REFUSALS.labels("http", refusal.cause).inc()
        raise
    await _submit(runtime, caller, bed, message, blocks, "http", HTTP_PATIENCE_S)
    return answer(Stored(len(blocks)))


@router.websocket("/v1/ingest")
async def ingest(caller: Ingester, runtime: Running, socket: WebSocket) -> None:
    async with accepted(socket, runtime, "ingest"):
        feed = _Feed(socket, runtime, caller)
        await first_of(feed.receive(), feed.reply())


class _Feed:
    """Messages are stored side by side, so one socket can carry a hospital, and are answered in order."""

    def __init__(self, socket: WebSocket, runtime: Runtime, caller: Caller) -> None:
        self._socket, self._runtime, self._caller = socket, runtime, caller
        self._limits = runtime.config.limits
        self._replies: asyncio.Queue[tuple[asyncio.Task[Reply] | Reply, int]] = asyncio.Queue(WINDOW)
        self._bytes = 0  # under way

    async def receive(self) -> None:
        together = self._runtime.intake.coalescer.receive
        while (frame := await together(self._socket.receive()))["type"] == "websocket.receive":
            data = frame.get("text") or frame.get("bytes") or ""
            self._bytes += len(data)
            await self._replies.put((await self._start(data), len(data)))
            if self._bytes > self._limits.message_bytes:
                await self._replies.join()
        # A sender that closes without waiting for its answers still means its messages to be stored.
        await self._replies.join()

    async def reply(self) -> None:
        ready = list[bytes]()  # sent together, as soon as the next has to be waited for
        while True:
            pending, size = await self._replies.get()
            if ready and not (isinstance(pending, dict) or pending.done()):
                await self._send(ready)
            ready.append(msgspec.json.encode(pending if isinstance(pending, dict) else await pending))
            if self._replies.empty():
                await self._send(ready)
            self._bytes -= size
            self._replies.task_done()

    async def _send(self, replies: list[bytes]) -> None:
        with contextlib.suppress(WebSocketDisconnect):
            await send(self._socket, *replies)
        replies.clear()

    async def _start(self, data: str | bytes) -> asyncio.Task[Reply] | Reply:
        binary = isinstance(data, bytes) and not data[:64].lstrip().startswith(b"{")
        try:
            message, blocks = await messages.decode(data, Addressed, self._limits, binary=binary)
        except Refused as refusal:
            telemetry.REFUSALS.labels("websocket", refusal.cause).inc()
            return {"seq": messages.sequence_number(data, binary=binary), "error": str(refusal)}
        return asyncio.create_task(self._store(message, blocks))

    async def _store(self, message: Addressed, blocks: list[Block]) -> Reply:
        try:
            self._caller.require(message.bed)
            await _submit(
                self._runtime, self._caller, message.bed, message, blocks, "websocket", SOCKET_PATIENCE_S
            )
        except (Refused, Problem) as refusal:
            return {"seq": message.seq, "error": str(refusal)}
        except (Busy, StoreUnavailable) as refusal:
            return {"seq": message.seq, "error": str(refusal), "retry_after": RETRY_AFTER_S}
        return {"ack": message.seq}


async def _submit(
    runtime: Runtime,
    caller: Caller,
    bed: str,
    message: Samples,
    blocks: list[Block],
    transport: str,
    patience_s: float,
) -> None:
    correct_clocks(runtime.config.clock_offsets, [caller.name], bed, blocks)
    await runtime.intake.submit(
        bed,
        blocks,
        by=caller.name,
        transport=transport,
        context={"patient": message.patient} if message.patient else None,
        may_write=caller.may_see,
        simulated=message.simulated,
        patience_s=patience_s,
    )
