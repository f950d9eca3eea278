"""What the HL7 listeners tell the other roles: their ledgers, and where each bed is."""

import time

import msgspec
from msgspec import Struct

from barowatch_service.hl7.ledger import Feed
from barowatch_service.store import keys
from barowatch_service.store.connection import Store

FORMAT = 1
REPORT_EVERY_S = 30  # at the least; a listener that misses three reports has stopped
KEPT_S = 86400

_LEDGERS = keys.shared("feeds")


class _Report(Struct):
    format: int
    time: float
    feeds: list[Feed]


async def write_feeds(store: Store, listener: str, feeds: list[Feed]) -> int:
    """Returns the size of the report."""
    report = msgspec.msgpack.encode(_Report(FORMAT, time.time(), feeds))
    await store.call("HSET", _LEDGERS, listener, report)
    return len(report)


async def read_feeds(store: Store) -> list[Feed]:
    feeds = []
    for listener in await store.call("HKEYS", _LEDGERS):
        if not (stored := await store.call("HGET", _LEDGERS, listener)):
            continue
        report = msgspec.msgpack.decode(stored, type=_Report)
        if (age_s := time.time() - report.time) > KEPT_S:
            await store.call("HDEL", _LEDGERS, listener)
            continue
        for feed in report.feeds:
            feed.connections *= age_s < 3 * REPORT_EVERY_S
            feeds.append(feed)
    return sorted(feeds, key=lambda feed: (feed.address, feed.sender))


async def write_location(store: Store, bed: str, location: str) -> None:
    await store.call("HSET", keys.shared("locations"), bed, location)


async def read_location(store: Store, bed: str) -> str | None:
    stored = await store.call("HGET", keys.shared("locations"), bed)
    return stored.decode() if stored else None
