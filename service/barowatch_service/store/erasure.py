"""Taking a stay out of the store: its bulk once it can no longer be reopened, and later all of it."""

from barowatch_service.store import keys
from barowatch_service.store.connection import Store
from barowatch_service.store.series import TIERS

PAGE = 1000  # entries
BULK = ("input", "snapshot", "channels", "held", "analyses", *TIERS)
INHERITED = {tier: f"old_{tier}" for tier in TIERS if tier != "instant"}  # from format 1, until archived


async def erase(store: Store, stay: str) -> None:
    """All that is left is the word that it ended, for live clients, and the audit record of the erasure."""
    names = ("state", "outbox", "notes", "alerts", *BULK, *INHERITED.values())
    await store.call("UNLINK", *(keys.of_stay(stay, name) for name in names))
    await store.run([("SREM", keys.ACTIVE, stay), ("SREM", keys.KEPT, stay), ("HDEL", keys.RELAYED, stay)])
    for log in (keys.JOURNAL, keys.ALERTS, keys.AUDIT):
        await _scrub(store, log, stay)


async def _scrub(store: Store, log: str, stay: str) -> None:
    # An event names its stay in JSON or, being short, as a MessagePack fixstr.
    marks = f'"stay":"{stay}"'.encode(), bytes([0xA0 + len(stay)]) + stay.encode()
    after = b"-"
    while page := await store.call("XRANGE", log, after, "+", "COUNT", PAGE):
        found = [
            name
            for name, (kind, body) in page
            if any(mark in body for mark in marks)
            and kind != b"stay_ended"
            and b'"action":"erase"' not in body
        ]
        if found:
            await store.call("XDEL", log, *found)
        after = b"(" + page[-1][0]
