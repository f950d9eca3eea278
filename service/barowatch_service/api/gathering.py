"""WebSockets that write once in a turn of the event loop: a system call costs more than a message does."""

import asyncio
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

GATHERED_BYTES = 2**16  # more is written at once, so that a peer that does not read still holds up its sender


class GatheringTransport:
    def __init__(self, transport: Any) -> None:
        self._transport = transport
        self._gathered = bytearray()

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
