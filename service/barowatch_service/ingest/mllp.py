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

READ_BYTES = 2**15  # a connection's turn: about ten messages, which then share a round trip to the store
IN_FLIGHT = 512  # messages of one connection that are being stored
IN_FLIGHT_BYTES = 16 * 2**20
UNREAD_REPLY_BYTES = 2**20  # beyond this a peer evidently does not read its replies, and gets no more
BACKLOG = 1024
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
        self._tls = _server_context(self._settings)
        self._connections: set[asyncio.Task[None]] = set()

    async def run(self, host: str, port: int) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server((host, port), family=family, backlog=BACKLOG)
        except OSError as error:
            raise ConfigError(f"cannot listen for HL7 on {host} port {port}: {error.strerror}") from None
        listener.setblocking(False)
        address = f"{host}:{listener.getsockname()[1]}"
        log.info("Listening for HL7 on %s://%s", "mllps" if self._tls else "mllp", address)
        reporting = asyncio.create_task(self._intake.keep_reporting(f"{socket.gethostname()} {address}"))
        try:
            with listener:
                while True:
                    await self._accept(listener)
        finally:
            for task in (tasks := [reporting, *self._connections]):
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _accept(self, listener: socket.socket) -> None:
        """By hand, so that the allow-list comes before TLS and a failed handshake can be shown."""
        try:
            accepted, (address, *_) = await asyncio.get_running_loop().sock_accept(listener)
        except OSError as error:  # such as too many open files
            log.warning("Cannot accept an HL7 connection", extra={"cause": str(error)})
            await asyncio.sleep(1)
            return
        if cause := self._objection(peer := Peer(address)):
            self._intake.refuse(peer, cause)
            accepted.close()
        else:
            task = asyncio.create_task(self._serve(accepted, peer))
            self._connections.add(task)
            task.add_done_callback(self._connections.discard)

    async def _serve(self, accepted: socket.socket, peer: Peer) -> None:
        reader = asyncio.StreamReader()
        try:
            # An idle connection is never closed, so let the system find those whose peer has vanished.
            accepted.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: asyncio.StreamReaderProtocol(reader),
                accepted,
                ssl=self._tls,
                ssl_handshake_timeout=HANDSHAKE_S if self._tls else None,
            )
        except OSError as error:
            why = getattr(error, "reason", None) or type(error).__name__
            self._intake.refuse(peer, f"the {'TLS handshake' if self._tls else 'connection'} failed: {why}")
            accepted.close()
        else:
            await _Connection(self._intake, peer, transport, self._limit).serve(reader)

    def _objection(self, peer: Peer) -> str | None:
        allowed, address = self._settings.allow, ipaddress.ip_address(peer.address)
        if allowed and not any(address in network for network in allowed):
            return "the address is not in hl7.allow"
        if len(self._connections) >= self._settings.max_connections:
            return f"there are already {len(self._connections)} connections; see hl7.max_connections"
        return None


class _Connection:
    """Messages are stored side by side, and answered in order."""

    def __init__(self, intake: Hl7Intake, peer: Peer, transport: asyncio.Transport, limit: int) -> None:
        self._intake, self._peer, self._transport, self._limit = intake, peer, transport, limit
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
            if self._transport.get_write_buffer_size() >= UNREAD_REPLY_BYTES:
                self._transport.abort()
            self._transport.close()

    async def _read(self, reader: asyncio.StreamReader) -> None:
        deframer = Deframer(self._limit)
        data = await reader.read(READ_BYTES)
        for openings, cause in _WRONG_PROTOCOLS.items():
            if data.startswith(openings):
                self._intake.refuse(self._peer, cause)
                return
        while data:
            for content in filter(bytes.strip, deframer.feed(data)):  # an empty frame is a keep-alive
                for message in [content] if len(content) > self._limit else split_messages(content):
                    await self._start(message)
            for cause in deframer.take_faults():
                self._intake.refuse(self._peer, cause)
            await asyncio.sleep(0)  # so that one gateway's backlog does not hold up the others
            data = await reader.read(READ_BYTES)
        if deframer.is_inside_frame:
            self._intake.refuse(self._peer, "the connection ended in the middle of a message")

    async def _start(self, message: bytes) -> None:
        if self._bytes_in_flight > IN_FLIGHT_BYTES:
            await self._replies.join()
        self._bytes_in_flight += len(message)
        await self._replies.put((await self._intake.receive(self._peer, message), len(message)))

    async def _answer(self) -> None:
        transport = self._transport
        while True:
            storing, size = await self._replies.get()
            for reply in await storing:
                if not transport.is_closing() and transport.get_write_buffer_size() < UNREAD_REPLY_BYTES:
                    transport.write(frame(reply))
            self._bytes_in_flight -= size
            self._replies.task_done()


def _server_context(settings: Hl7Settings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        return None
    try:
        return server_context(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    except OSError as error:
        raise ConfigError(f"bad TLS setting in hl7: {error}") from None
