"""One HL7 message at a time: read it, store it, say what to answer, and keep the ledger."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field

from prometheus_client import Counter

from barowatch_service.hl7.acknowledgement import Outcome, RejectionError, acknowledge
from barowatch_service.hl7.findings import BedReading, verdict
from barowatch_service.hl7.ledger import Feed, entry_of
from barowatch_service.hl7.message import Hl7Error, Message
from barowatch_service.hl7.reader import Reader
from barowatch_service.ingest.intake import Busy, Refused
from barowatch_service.runtime import Runtime
from barowatch_service.store import feeds
from barowatch_service.store.connection import StoreUnavailable

MAX_FEEDS = 2048
LARGE_BYTES = 2**18  # a longer message is read off the event loop
REPORT_BYTES_PER_S = 20_000  # so a large ward's ledger is written less often

MESSAGES = Counter("barowatch_hl7_messages", "HL7 messages received", ["outcome"])
_COUNTERS = {outcome: MESSAGES.labels(outcome.name.lower()) for outcome in Outcome}

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Peer:
    """One connection, with the feeds that it has carried."""

    address: str
    sender: str = ""  # of its last message
    feeds: dict[str, Feed] = field(default_factory=dict)


@dataclass(slots=True)
class _Read:
    message: Message | None
    outcome: Outcome
    reason: str
    beds: list[BedReading] = field(default_factory=list)


class Hl7Intake:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._limit = runtime, runtime.config.limits.message_bytes
        self._reader = Reader(runtime.config.hl7, runtime.config.limits.samples_per_block)
        self._feeds: dict[str, Feed] = {}
        self._locations: dict[str, str] = {}
        self._changed = False

    async def receive(self, peer: Peer, data: bytes) -> "asyncio.Task[list[bytes]]":
        """Begin to store a message. The task gives its replies, and never fails."""
        read = await asyncio.to_thread(self._read, data) if len(data) > LARGE_BYTES else self._read(data)
        if read.message:
            peer.sender = read.message.sender
        feed = self._feed(peer)
        if peer.sender not in peer.feeds and len(peer.feeds) < MAX_FEEDS:
            peer.feeds[peer.sender] = feed
            feed.connections += 1
        feed.messages += 1
        feed.last_message = time.time()
        return asyncio.create_task(self._settle(read, feed))

    def refuse(self, peer: Peer, cause: str) -> None:
        self._note_refusal(self._feed(peer), cause)

    def part(self, peer: Peer) -> None:
        for feed in peer.feeds.values():
            feed.connections -= 1
        self._changed = True

    async def keep_reporting(self, listener: str) -> None:
        due = size = 0.0
        while True:
            if self._changed or time.monotonic() > due:
                self._changed, due = False, time.monotonic() + feeds.REPORT_EVERY_S
                with suppress(StoreUnavailable):
                    size = await feeds.write_feeds(self._runtime.store, listener, list(self._feeds.values()))
            await asyncio.sleep(min(0.25 + size / REPORT_BYTES_PER_S, feeds.REPORT_EVERY_S))

    def _feed(self, peer: Peer) -> Feed:
        key = f"{peer.address} {peer.sender}"
        return entry_of(self._feeds, key, lambda: Feed(peer.address, peer.sender), MAX_FEEDS)

    def _read(self, data: bytes) -> _Read:
        message = None
        try:
            message = Message(data)
            if len(data) > self._limit:
                raise RejectionError(Outcome.UNREADABLE, f"a message can have at most {self._limit} bytes")
            beds = self._reader.read(message, time.time())
            return _Read(message, *verdict(beds), beds)
        except RejectionError as error:
            return _Read(message, error.outcome, str(error))
        except Hl7Error as error:
            return _Read(message, Outcome.FAULTY if message else Outcome.UNREADABLE, str(error))
        except Exception as error:  # its text could quote the patient
            log.error("Reading an HL7 message failed with %s", type(error).__name__)
            return _Read(message, Outcome.FAULTY, "the message could not be read")

    async def _settle(self, read: _Read, feed: Feed) -> list[bytes]:
        outcome, reason = read.outcome, read.reason
        feed.without_waves += outcome is Outcome.TAKEN and not read.beds
        for bed in read.beds:
            try:
                await self._store(bed, feed)
                feed.count([bed])
            except Refused as error:
                if outcome is Outcome.TAKEN:
                    outcome, reason = Outcome.FAULTY, str(error)
            except (Busy, StoreUnavailable) as error:
                outcome, reason = Outcome.NOT_STORED, f"not stored, send it again: {error}"
            except Exception:
                log.exception("Storing an HL7 message failed")
                outcome, reason = Outcome.NOT_STORED, "not stored: internal error"
        if outcome is not Outcome.TAKEN:
            self._note_refusal(feed, reason)
        _COUNTERS[outcome].inc()
        self._changed = True
        return acknowledge(read.message, outcome, reason, self._runtime.config.hl7.acknowledge)

    async def _store(self, reading: BedReading, feed: Feed) -> None:
        if not (blocks := reading.blocks):
            return
        await self._runtime.intake.submit(
            reading.bed,
            blocks,
            by=f"HL7 from {feed.address}",
            transport="mllp",
            context={"patient": reading.patient} if reading.patient else None,
            simulated=reading.simulated,
        )
        if self._locations.get(reading.bed) != (location := reading.location[:200]):
            await feeds.write_location(self._runtime.store, reading.bed, location)
            self._locations[reading.bed] = location

    def _note_refusal(self, feed: Feed, cause: str) -> None:
        if not feed.refusals or time.time() - max(each.last for each in feed.refusals.values()) > 60:
            log.warning("Refused HL7 from %s: %r; /v1/feeds counts these", feed.address, cause)
        feed.refuse(cause, time.time())
        self._changed = True
