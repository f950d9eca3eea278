"""The MLLP listener: who may connect, and how a connection's messages and replies flow."""

import asyncio
import ipaddress
import logging
import socket
import ssl
from contextlib import suppress

from barowatch_service.config import ConfigError
from barowatch_service.hl7.framing import Deframer, frame
from barowatch_service.hl7.message import split_messages
from barowatch_service.hl7.settings import Hl7Settings
from barowatch_service.ingest.hl7_intake import Hl7Intake, Peer
from barowatch_service.runtime import Runtime
from barowatch_service.tls import server_context

READ_BYTES = 2**16
IN_FLIGHT = 512  # messages of one connection that are being stored
IN_FLIGHT_BYTES = 16 * 2**20
UNREAD_REPLY_BYTES = 2**20  # beyond this a peer evidently does not read its replies, and gets no more
HANDSHAKE_S = 10
DRAIN_S = 3  # at shutdown, for the messages that are already here
_WRONG_PROTOCOLS = {
    (b"GET ", b"POST ", b"PUT ", b"OPTIONS "): "HTTP was sent to the MLLP port",  # which any web page can do
    (b"\x16\x03",): "TLS was sent, but hl7.tls_cert is not set",
}

log = logging.getLogger(__name__)

Replies = asyncio.Queue[tuple["asyncio.Task[list[bytes]]", int]]


async def listen_for_hl7(runtime: Runtime) -> None:
    if runtime.config.mllp_port is not None:
        await _Listener(runtime).run(runtime.config.hl7.host or runtime.config.host, runtime.config.mllp_port)


class _Listener:
    def __init__(self, runtime: Runtime) -> None:
        self._settings, self._limit = runtime.config.hl7, runtime.config.limits.message_bytes
        self._intake = Hl7Intake(runtime)
        self._connections: set[asyncio.Task[None]] = set()

    async def run(self, host: str, port: int) -> None:
        tls = _server_context(self._settings)
        handshake_s = HANDSHAKE_S if tls else None
        try:
            server = await asyncio.start_server(
                self._accept, host, port, ssl=tls, ssl_handshake_timeout=handshake_s, backlog=1024
            )
        except OSError as error:
            raise ConfigError(f"cannot listen for HL7 on {host}:{port}: {error.strerror or error}") from None
        port = server.sockets[0].getsockname()[1]
        log.info("listening for HL7 on %s://%s:%d", "mllps" if tls else "mllp", host, port)
        try:
            await self._intake.keep_reporting(f"{socket.gethostname()} {host}:{port}")
        finally:
            server.close()
            for task in self._connections:
                task.cancel()
            await asyncio.gather(*self._connections, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not (name := writer.get_extra_info("peername")):  # already gone
            writer.transport.abort()
        elif cause := self._objection(peer := Peer(name[0])):
            self._intake.refuse(peer, cause)
            writer.transport.abort()
        else:
            # An idle connection is never closed, so let the system find those whose peer has vanished.
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            task = asyncio.create_task(_Connection(self._intake, peer, writer, self._limit).serve(reader))
            self._connections.add(task)
            task.add_done_callback(self._connections.discard)

    def _objection(self, peer: Peer) -> str | None:
        allowed, address = self._settings.allow, ipaddress.ip_address(peer.address)
        if allowed and not any(address in network for network in allowed):
            return "the address is not in hl7.allow"
        if len(self._connections) >= self._settings.max_connections:
            return f"there are already {len(self._connections)} connections; see hl7.max_connections"
        return None


class _Connection:
    """Messages are stored side by side, and answered in order."""

    def __init__(self, intake: Hl7Intake, peer: Peer, writer: asyncio.StreamWriter, limit: int) -> None:
        self._intake, self._peer, self._writer, self._limit = intake, peer, writer, limit
        self._replies: Replies = asyncio.Queue(IN_FLIGHT)
        self._bytes_in_flight = 0

    async def serve(self, reader: asyncio.StreamReader) -> None:
        answering = asyncio.create_task(self._answer())
        try:
            with suppress(OSError):
                await self._read(reader)
            await self._replies.join()
        except asyncio.CancelledError:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._replies.join(), DRAIN_S)
            raise
        finally:
            answering.cancel()
            self._intake.part(self._peer)
            if self._writer.transport.get_write_buffer_size() >= UNREAD_REPLY_BYTES:
                self._writer.transport.abort()
            self._writer.close()

    async def _read(self, reader: asyncio.StreamReader) -> None:
        deframer = Deframer(self._limit)
        data = await reader.read(READ_BYTES)
        for openings, cause in _WRONG_PROTOCOLS.items():
            if data.startswith(openings):
                self._intake.refuse(self._peer, cause)
                return
        while data:
            for content in deframer.feed(data):
                for message in [content] if len(content) > self._limit else split_messages(content):
                    await self._start(message)
            for cause in deframer.take_faults():
                self._intake.refuse(self._peer, cause)
            data = await reader.read(READ_BYTES)
        if deframer.is_inside_frame:
            self._intake.refuse(self._peer, "the connection ended in the middle of a message")

    async def _start(self, message: bytes) -> None:
        if self._bytes_in_flight > IN_FLIGHT_BYTES:
            await self._replies.join()
        self._bytes_in_flight += len(message)
        await self._replies.put((await self._intake.receive(self._peer, message), len(message)))
        await asyncio.sleep(0)  # so that one gateway's backlog does not hold up the others

    async def _answer(self) -> None:
        transport = self._writer.transport
        while True:
            storing, size = await self._replies.get()
            for reply in await storing:
                if not transport.is_closing() and transport.get_write_buffer_size() < UNREAD_REPLY_BYTES:
                    self._writer.write(frame(reply))
            self._bytes_in_flight -= size
            self._replies.task_done()


def _server_context(settings: Hl7Settings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        return None
    try:
        return server_context(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    except OSError as error:
        raise ConfigError(f"bad TLS setting in hl7: {error}") from None
