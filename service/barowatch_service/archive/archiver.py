"""Moves each stay's log from the store into the archive, a part at a time."""

import asyncio
import contextlib
import logging
import secrets
import time
import zlib
from collections.abc import AsyncIterator

from barowatch_service.archive import backlog, layout
from barowatch_service.archive.archive import ArchiveUnavailable
from barowatch_service.archive.backlog import Gap, Item, StayRecord
from barowatch_service.runtime import Runtime
from barowatch_service.store import keys, log, registry
from barowatch_service.store.beds import BedState
from barowatch_service.store.connection import Command, Script, Store, StoreUnavailable
from barowatch_service.store.log import Position

logger = logging.getLogger(__name__)

SIZES = keys.shared("archive:sizes")  # stay to bytes

POLL_S = 1.0  # for up to STAYS_PER_POLL stays; with more, polls are rarer
STAYS_PER_POLL = 50
STAYS_AT_ONCE = 4
CATCHING_UP, MOST_PAUSE_S = 1.3, 0.5  # times the usual rate of parts; and the pause that it allows for each
PILED_UP_S = 600  # of signal, which a replay at full speed brings long before a part is due
QUIET_S = 10  # a feed that has paused for so long has its last samples written
PART_SAMPLES, PART_ITEMS = 2_000_000, 20_000  # a part ends with the page that takes it past either
LEASE_S = 10
STOPPING_S = 10

# KEYS: state. ARGV: the id that the part follows, and the end to give it if it has none yet.
_FIX_END = Script("""#!lua flags=allow-oom
local version, archived, after, last =
    unpack(redis.call('HMGET', KEYS[1], 'version', 'archived', 'part', 'part_end'))
if not version or (archived or '0-0') ~= ARGV[1] then return false end
if after == ARGV[1] then return last end
redis.call('HSET', KEYS[1], 'part', ARGV[1], 'part_end', ARGV[2])
return ARGV[2]""")
_LEASE = Script("#!lua flags=allow-oom\nreturn redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])")
_RELEASE = Script(
    "#!lua flags=allow-oom\nreturn redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1])"
)
_GROW = Script("#!lua flags=allow-oom\nreturn redis.call('HINCRBY', KEYS[1], ARGV[1], ARGV[2])")


class Archiver:
    def __init__(self, runtime: Runtime) -> None:
        assert runtime.archive
        self._runtime, self._store, self._archive = runtime, runtime.store, runtime.archive
        self._settings = runtime.config.archive

    async def run(self, *, until_many: bool = False) -> None:
        while True:
            began, waiting = time.monotonic(), await log.waiting(self._store)
            if (many := len(waiting) > STAYS_PER_POLL) and until_many:
                return
            due = [state for state in waiting if self._is_due(state, staggered=many)]
            # Among many beds, writing is spread out, at a pace that still catches up after an outage.
            pause_s = self._settings.write_every_s / len(waiting) / CATCHING_UP if many else 0
            if not await self._write_all(due, min(pause_s, MOST_PAUSE_S)) or many:
                next_poll = began + POLL_S * len(waiting) / STAYS_PER_POLL
                await asyncio.sleep(max(POLL_S, next_poll - time.monotonic()))

    async def finish(self) -> None:
        """Write what waits, so that a stopped service leaves a whole archive."""
        with contextlib.suppress(TimeoutError, StoreUnavailable):
            async with asyncio.timeout(STOPPING_S):
                while await self._write_all(await log.waiting(self._store)):
                    pass

    def _is_due(self, state: BedState, *, staggered: bool) -> bool:
        """With `staggered`, each stay has its own moment in the period: beds often begin together."""
        if state.ended:
            return state.waiting_s is None
        waited_s, period_s = state.unarchived_s or 0, self._settings.write_every_s
        since_moment_s = (state.now_ms / 1000 + zlib.crc32(state.id.encode())) % period_s
        return (
            waited_s >= (since_moment_s if staggered else period_s)
            or state.unarchived_signal_s >= max(period_s, PILED_UP_S)
            or min(waited_s, state.silent_s) >= QUIET_S
        )

    async def _write_all(self, states: list[BedState], pause_s: float = 0) -> bool:
        """A part of each, the longest waiting first. True if the archive has got further."""
        room, writes = asyncio.Semaphore(STAYS_AT_ONCE), []
        async with asyncio.TaskGroup() as group:
            for state in sorted(states, key=lambda state: -(state.unarchived_s or 0)):
                await room.acquire()
                if not self._archive.is_writable:
                    break
                writes.append(group.create_task(self._try(state)))
                writes[-1].add_done_callback(lambda _: room.release())
                await asyncio.sleep(pause_s)
        return any(write.result() for write in writes)

    async def _try(self, state: BedState) -> bool:
        """One stay that cannot be written must not hold up the others. Its lag raises its alert."""
        try:
            async with lease(self._store, state.id) as held:
                return held and await self._write_part(state)
        except (ArchiveUnavailable, StoreUnavailable) as error:
            logger.warning("A stay could not be archived", extra={"stay": state.id, "cause": str(error)})
        except Exception:
            logger.exception("A stay could not be archived", extra={"stay": state.id})
        await asyncio.sleep(POLL_S)
        return False

    async def _write_part(self, state: BedState) -> bool:
        stay, after, store = state.id, state.archived, self._store
        items, end = await self._read(state, None)
        arguments = "{}-{}".format(*after), " ".join(map(str, end))
        if end == after or not (
            reply := await store.call(*_FIX_END([keys.of_stay(stay, "state")], arguments))
        ):
            return False
        if (fixed := _position(reply)) != end:  # by an attempt that did not finish
            items, end = (await self._read(state, fixed))[0], fixed
        items += await backlog.inherited(store, self._runtime.layouts, state)

        def write() -> int:
            from barowatch_service.archive.writing import write_part

            return write_part(self._archive.storage, stay, after[:2], items, self._runtime.layouts)

        size = await self._archive.run(write)
        if not await registry.get(store, stay):  # erased by somebody who would not wait for the lease
            await self._archive.run(lambda: self._archive.storage.delete_folder(layout.stay_folder(stay)))
            return False
        await log.mark_archived(store, stay, end)
        await store.run([add_size(stay, size), ("UNLINK", *backlog.inherited_keys(stay))])
        return True

    async def _read(self, state: BedState, until: Position | None) -> tuple[list[Item], Position]:
        items, end, samples, lost = list[Item](), state.archived, 0, False
        async for page in backlog.pages(self._store, self._runtime.layouts, state, until):
            items += page.items
            end, lost = page.position, lost or page.lost
            samples += sum(len(block.values) for block in backlog.blocks_of(page.items))
            if not until and (samples > PART_SAMPLES or len(items) > PART_ITEMS):
                break
        return items + (await self._gap(state, items) if lost and items else []), end

    async def _gap(self, state: BedState, items: list[Item]) -> list[Item]:
        """The stay's record may be among what was lost, so it is written again."""
        logger.error("Part of a stay was lost while the archive was behind", extra={"stay": state.id})
        record = await registry.get(self._store, state.id)
        resumes = next((block.start for block in backlog.blocks_of(items)), state.last or 0)
        return [Gap(resumes), StayRecord.of(record, state)] if record else []


async def unfinished_part(store: Store, state: BedState) -> Position | None:
    """The end of a part that has been begun."""
    end = await store.call("HGET", keys.of_stay(state.id, "state"), "part_end")
    return _position(end) if end and _position(end) > state.archived else None


def _position(text: bytes) -> Position:
    ms, count, input_ms, input_count = map(int, text.split())
    return ms, count, input_ms, input_count


def add_size(stay: str, size: int) -> Command:
    return _GROW([SIZES], (stay, size))


@contextlib.asynccontextmanager
async def lease(store: Store, stay: str, patience_s: float = 0) -> AsyncIterator[bool]:
    """Keeps two processes from the same work. Nothing is lost or repeated if it runs out or is ignored."""
    key, holder, deadline = (
        keys.of_stay(stay, "archiver"),
        secrets.token_hex(8),
        time.monotonic() + patience_s,
    )
    while (
        not (held := await store.call(*_LEASE([key], (holder, LEASE_S * 1000))))
        and time.monotonic() < deadline
    ):
        await asyncio.sleep(0.05)
    try:
        yield bool(held)
    finally:
        with contextlib.suppress(StoreUnavailable):
            await store.call(*_RELEASE([key], (holder,)))
