"""The sending end of MLLP: one message out, its acknowledgement back."""

import asyncio
import ssl

from barowatch_service.hl7.acknowledgement import MAX_ACK_BYTES, check_acknowledgement
from barowatch_service.hl7.framing import Deframer, frame

MLLP_PORT = 2575


class MllpConnection:
    """Connects when needed, and again after any failure, so that a late reply is never misread."""

    def __init__(self, host: str, port: int | None, tls: ssl.SSLContext | None, timeout_s: float) -> None:
        self._address, self._tls, self._timeout_s = (host, port or MLLP_PORT), tls, timeout_s
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self.count = 0  # of connections made

    @property
    def is_open(self) -> bool:
        return bool(self._streams and not self._streams[0].at_eof() and not self._streams[1].is_closing())

    async def send(self, message: bytes, control_id: str) -> None:
        """Returns once the message is accepted. Raises `Hl7Error` or `OSError`, of which a timeout is one."""
        try:
            async with asyncio.timeout(self._timeout_s):
                if not self._streams or not self.is_open:
                    self.close()
                    self._streams = await asyncio.open_connection(*self._address, ssl=self._tls)
                    self.count += 1
                reader, writer = self._streams
                writer.write(frame(message))
                await _accepted(reader, control_id)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams = None


async def _accepted(reader: asyncio.StreamReader, control_id: str) -> None:
    deframer = Deframer(MAX_ACK_BYTES)
    while data := await reader.read(MAX_ACK_BYTES):
        if any(check_acknowledgement(reply, control_id) for reply in deframer.feed(data)):
            return
    raise ConnectionError("the receiver closed the connection without acknowledging")
