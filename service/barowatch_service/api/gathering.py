"""WebSockets that write once in a turn of the event loop: a system call costs more than a message does."""

import asyncio
import struct
from functools import lru_cache
from typing import Any

from uvicorn.protocols.utils import ClientDisconnected
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from barowatch_service.api.common import MANY_TEXTS

GATHERED_BYTES = 2**16  # more is written at once, so that a peer that does not read still holds up its sender


class GatheringTransport:
    def __init__(self, transport: Any) -> None:
        self._transport = transport
        self._gathered = bytearray()
        # These are called for each message, and `__getattr__` is slow.
        self.is_closing = transport.is_closing
        self.pause_reading, self.resume_reading = transport.pause_reading, transport.resume_reading

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._gathered:
            asyncio.get_running_loop().call_soon(self._flush)
        self._gathered += data
        if len(self._gathered) > GATHERED_BYTES:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        gathered, self._gathered = self._gathered, bytearray()
        if gathered and not self._transport.is_closing():
            self._transport.write(gathered)


class GatheringWebSocket(WebSocketsSansIOProtocol):
    def connection_made(self, transport: Any) -> None:
        gathering: Any = GatheringTransport(transport)
        super().connection_made(gathering)

    async def run_asgi(self) -> None:
        self.scope["extensions"][MANY_TEXTS] = {}
        await super().run_asgi()

    async def send(self, message: Any) -> None:
        """Many text messages pass through the layers of the application as one, and are framed here."""
        if (texts := message.get(MANY_TEXTS)) is None:
            return await super().send(message)
        await self.writable.wait()
        if self.close_sent or self.transport.is_closing():
            raise ClientDisconnected
        return self.transport.write(b"".join([part for text in texts for part in (_header(len(text)), text)]))


@lru_cache(maxsize=4096)
def _header(size: int) -> bytes:
    """Of an unmasked, final text frame (RFC 6455, section 5.2)."""
    if size < 126:
        return struct.pack("!BB", 0x81, size)
    return struct.pack("!BBH", 0x81, 126, size) if size < 2**16 else struct.pack("!BBQ", 0x81, 127, size)
