"""The events of all stays in one order, which gives a follower one short cursor.

A cluster cannot write a stay and the journal at once. So an event goes into the stay's outbox, with the
change that it tells of, and is then relayed. If the writer dies in between, the next one relays it.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec

from barowatch_service.config import Retention
from barowatch_service.store import keys
from barowatch_service.store.beds import Write
from barowatch_service.store.connection import Argument, Script, Store
from barowatch_service.store.inputs import Id, format_id, parse_id
from barowatch_service.store.records import AlertMessage

PAGE = 256  # entries
Outbox = list[list[bytes]]  # id, kind and body

_RELAY = Script.named("relay")
_ALERT = msgspec.json.Decoder(AlertMessage)


class Event(NamedTuple):
    id: Id
    kind: (
        bytes  # signal, alert, stay_ended or stay_moved; or gap, where signal events have been trimmed unread
    )
    body: bytes


async def relay(store: Store, retention: Retention, outboxes: Iterable[tuple[str, Outbox]]) -> None:
    items: list[Argument] = []
    for stay, outbox in outboxes:
        for entry in outbox:
            items += stay, *entry
    if items:
        limits = retention.live_entries, round(retention.live_s * 1000), round(retention.alerts_s * 1000)
        await store.call(*_RELAY([keys.JOURNAL, keys.RELAYED, keys.ALERTS, keys.AUDIT], [*limits, *items]))


async def publish(store: Store, retention: Retention, write: Write) -> bool:
    """Make a write and relay the stay's events. False if the stay was not as the write expected."""
    outbox = await store.call(*write.command())
    await relay(store, retention, [(write.stay, outbox or [])])
    return outbox is not None


async def relayed(store: Store, stays: list[str]) -> list[Id]:
    """How far each stay's outbox has been relayed."""
    return [parse_id(mark) for mark in await store.call("HMGET", keys.RELAYED, *stays)]


async def tail(store: Store) -> str:
    """The id after which only future events come."""
    return format_id(parse_id(await store.call("HGET", keys.RELAYED, "")))


async def read(store: Store, after: Id, block_s: float = 0) -> list[Event]:
    """The next page. Where the journal no longer reaches back, alerts come from their own, longer log."""
    page = await _read(store, keys.JOURNAL, after, block_s)
    if not page or page[0].id[1] == after[1] + 1:
        return page
    first = page[0].id
    missed = [event for event in await _read(store, keys.ALERTS, after) if event.id < first]
    return missed if len(missed) == PAGE else [*missed, Event((first[0], first[1] - 1), b"gap", b""), *page]


async def read_alerts(store: Store, after: str, block_s: float = 0) -> list[tuple[str, AlertMessage]]:
    """The next changes to the alerts of all beds, each with the id to go on from."""
    position = parse_id(after)
    while page := await _read(store, keys.ALERTS, position, block_s):
        if found := [
            (format_id(event.id), _ALERT.decode(event.body)) for event in page if event.kind == b"alert"
        ]:
            return found
        position = page[-1].id
    return []


def entries(reply: list[Any]) -> list[Event]:
    return [Event(parse_id(name), kind, body) for name, (kind, body) in reply]


async def _read(store: Store, key: str, after: Id, block_s: float = 0) -> list[Event]:
    blocking = ("BLOCK", round(block_s * 1000)) if block_s else ()
    reply: Any = await store.call("XREAD", "COUNT", PAGE, *blocking, "STREAMS", key, format_id(after))
    return entries(reply[0][1]) if reply else []
