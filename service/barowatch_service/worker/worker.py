"""A worker's loop: find its share of the beds, and give each that has input a turn."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Collection
from itertools import islice

from barowatch_service.config import Config
from barowatch_service.store import beds, inputs, keys, series, workers
from barowatch_service.store.connection import Store, StoreUnavailable
from barowatch_service.worker.bed import Batch, Bed, BedFailedError
from barowatch_service.worker.isolation import Isolation
from barowatch_service.worker.ownership import Outcome, Ownership

log = logging.getLogger(__name__)

HEARTBEAT_S = 0.5
IDLE_AFTER_S = 2.0
# Input that comes within one round shares its round trips, and the live clients' writes. The more beds a
# worker has, the more that saves, and the longer its rounds are.
CROWDED_BEDS = 50
MIN_ROUND_S, MAX_ROUND_S = 0.005, 0.06
ROUND_S_PER_BED = 0.0003  # for each beyond CROWDED_BEDS
LIVE_ENTRIES, BACKLOG_ENTRIES = 8, 64  # read for a bed at once
LIVE_MS = 12_000  # of signal; a bed with more waiting has a backlog, and yields to the others
LIVE_BEDS = 64  # in one round
PILED_BEDS = 16  # that wait as a round ends, for which the next begins at once
TURNS_AT_ONCE = 8  # between which the sockets to the store are served
BACKLOG_BEDS = 16  # in one round; as many again are adopted meanwhile
BACKLOG_SLICE_S = 0.015  # of one round; a bed that is being rebuilt shows nothing meanwhile, and is exempt
INLINE_MS = 1_500_000  # of signal that may be fed on the event loop: under a second of work
DRAIN_S = 10.0


class Worker:
    def __init__(self, store: Store, config: Config, name: str) -> None:
        self.name = name
        self._store, self._config = store, config
        self._report = workers.Report()
        self._ownership = Ownership(store, config, self.name, self._report)
        self._isolation = Isolation(store, self._resume)
        self._beds: dict[str, Bed] = {}
        self._peers: list[str] = []
        self._mine: dict[str, bool] = {}  # by bed, for these peers
        # Ordered sets of beds: those to adopt, those with fresh input, and those with a backlog.
        self._to_adopt: dict[str, None] = {}
        self._has_input: dict[str, None] = {}
        self._behind: dict[str, None] = {}
        self._wake, self._round_is_full = asyncio.Event(), asyncio.Event()
        self._scan_due = self._stopping = False

    async def run(self) -> None:
        """Work until cancelled; then drain, save and leave."""
        log.info("Worker started", extra={"worker": self.name})
        heartbeat, listener = asyncio.create_task(self._renew_lease()), asyncio.create_task(self._listen())
        rounds = asyncio.create_task(self._work())
        try:
            for ended in (await asyncio.wait([heartbeat, listener, rounds], return_when="FIRST_COMPLETED"))[
                0
            ]:
                ended.result()
        except asyncio.CancelledError:
            listener.cancel()
            self._stopping = True
            self._wake.set()
            await rounds
            with contextlib.suppress(StoreUnavailable):
                await self._drain_and_save()
            raise
        finally:
            for task in (heartbeat, listener, rounds):
                task.cancel()
            await self._isolation.close()
            with contextlib.suppress(StoreUnavailable):
                await workers.leave(self._store, self.name)

    async def _renew_lease(self) -> None:
        while True:
            self._report.beds, self._report.cpu_s = len(self._beds), time.process_time()
            with contextlib.suppress(StoreUnavailable):
                await self._store.call(*series.register_layout())
                peers = sorted(await workers.renew(self._store, self.name, self._report))
                if peers != self._peers:
                    self._peers, self._mine = peers, {}
            self._scan_due = True
            self._wake.set()
            await asyncio.sleep(HEARTBEAT_S)

    async def _listen(self) -> None:
        """A wake-up only saves time: the scan finds whatever it misses."""
        while True:
            with contextlib.suppress(StoreUnavailable):
                async for messages in self._store.listen(keys.WAKE_CHANNEL + self.name):
                    for name in map(bytes.decode, messages):
                        if name in self._beds:
                            self._has_input[name] = None
                        elif self._is_mine(name):
                            self._to_adopt[name] = None
                    self._wake.set()
                    if len(self._has_input) >= LIVE_BEDS:
                        self._round_is_full.set()
            await asyncio.sleep(HEARTBEAT_S)

    def _is_mine(self, name: str) -> bool:
        if name not in self._mine:
            self._mine[name] = bool(self._peers) and workers.owner(name, self._peers) == self.name
        return self._mine[name]

    async def _work(self) -> None:
        while not self._stopping:
            if not (self._has_input or self._behind or self._to_adopt):
                await self._wake.wait()
            self._wake.clear()
            began = time.monotonic()
            try:
                await self._round()
            except StoreUnavailable as error:
                log.debug("Waiting for the store", extra={"cause": str(error)})
                await asyncio.sleep(0.1)
            if not (self._behind or self._to_adopt or len(self._has_input) >= LIVE_BEDS):
                await self._gather_input(time.monotonic() - began)

    async def _gather_input(self, spent_s: float) -> None:
        round_s = MIN_ROUND_S + ROUND_S_PER_BED * max(0, len(self._beds) - CROWDED_BEDS)
        self._round_is_full.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(round_s, MAX_ROUND_S) - spent_s):
                await self._round_is_full.wait()

    async def _round(self) -> None:
        chosen = self._next_live()
        backlog = [self._beds[name] for name in islice(self._behind, BACKLOG_BEDS)]
        # While one of the two waits for the store, the other computes.
        adopting = asyncio.create_task(self._adopt()) if self._to_adopt else None
        try:
            if chosen or backlog:
                await self._serve(chosen, backlog)
        finally:
            if adopting:
                await adopting
        if self._scan_due:
            self._scan_due = False
            await self._scan()

    def _next_live(self, uncommitted: Collection[Bed] = ()) -> list[Bed]:
        names = _taken(self._has_input, LIVE_BEDS)
        chosen = [self._beds[name] for name in names if name in self._beds and name not in self._behind]
        self._has_input |= dict.fromkeys(bed.id for bed in chosen if bed in uncommitted)
        return [bed for bed in chosen if bed not in uncommitted]

    async def _adopt(self) -> None:
        room = min(BACKLOG_BEDS, 2 * BACKLOG_BEDS - sum(self._beds[name].rebuilding for name in self._behind))
        self._to_adopt = {name: None for name in self._to_adopt if name not in self._beds}
        adoptions = map(self._adopt_one, filter(self._is_mine, _taken(self._to_adopt, max(0, room))))
        for bed in await asyncio.gather(*adoptions, return_exceptions=True):
            if isinstance(bed, Bed):
                self._beds[bed.id], self._behind[bed.id] = bed, None
            elif bed and not isinstance(bed, StoreUnavailable):  # else the next scan finds it again
                raise bed

    async def _adopt_one(self, stay: str) -> Bed | None:
        await self._isolation.screen(stay)
        if bed := await self._ownership.adopt(stay):
            bed.receive(await self._store.share(bed.read(BACKLOG_ENTRIES)))
        return bed

    async def _scan(self) -> None:
        await self._check_quiet_beds()  # first: in a cluster, the node with the list may be down alone
        names = await beds.ids(self._store)
        self._to_adopt |= dict.fromkeys(
            name for name in names if name not in self._beds and self._is_mine(name)
        )
        self._mine = {name: self._mine[name] for name in names if name in self._mine}

    async def _check_quiet_beds(self) -> None:
        """They may have ended, changed owner or missed input."""
        now = time.monotonic()
        quiet = [name for name, bed in self._beds.items() if name not in self._behind and bed.check_due(now)]
        for state in await beds.read_reachable(self._store, quiet):
            bed = self._beds[state.id]
            if state.fields["owner"].decode() != self.name or state.position != bed.committed:
                self._drop(bed)
            elif state.waiting_s is not None:
                self._has_input[bed.id] = None
            elif not state.needs_worker:
                self._drop(bed)
                self._isolation.forget(bed.id)
                await self._ownership.retire(state)
            elif state.stay and not bed.idle and state.silent_s >= IDLE_AFTER_S:
                await self._store.call(*inputs.command(bed.id, "idle"))
                self._has_input[bed.id] = None

    async def _serve(self, live: list[Bed], backlog: list[Bed]) -> None:
        """While input piles up, the store commits each round as the next is computed."""
        outcomes = await self._compute(live, backlog)
        while len(self._has_input) >= PILED_BEDS and not (self._behind or self._to_adopt or self._scan_due):
            committing = asyncio.create_task(self._commit(outcomes))
            outcomes = await self._compute(self._next_live(uncommitted=outcomes), [])
            with contextlib.suppress(StoreUnavailable):  # what it could not relay, the next write does
                await committing
        await self._commit(outcomes)

    async def _compute(self, live: list[Bed], backlog: list[Bed]) -> dict[Bed, Outcome]:
        await self._fill_inboxes(dict.fromkeys(live, LIVE_ENTRIES) | dict.fromkeys(backlog, BACKLOG_ENTRIES))
        self._behind |= dict.fromkeys(bed.id for bed in live if bed.waiting_ms > LIVE_MS)
        live = [bed for bed in live if bed.inbox and bed.id not in self._behind and self._admit(bed)]
        backlog = [bed for bed in backlog if bed.inbox and self._admit(bed)]
        if sum(bed.waiting_ms for bed in backlog) > INLINE_MS:  # the lease must be renewed meanwhile
            return await asyncio.to_thread(_take_turns, self._isolation, live, backlog)
        if backlog:  # a thread would cost a tenth more
            return _take_turns(self._isolation, live, backlog)
        outcomes = {}
        for number, bed in enumerate(live, 1):
            outcomes[bed] = _turn(self._isolation, bed)
            if not number % TURNS_AT_ONCE:
                await asyncio.sleep(0)
        return outcomes

    def _admit(self, bed: Bed) -> bool:
        """A bed whose turn is being rehearsed is set aside until `_resume`."""
        if not (admitted := self._isolation.admits(bed)):
            self._behind.pop(bed.id, None)
        return admitted

    def _resume(self, bed: Bed) -> None:
        if bed.id in self._beds:
            self._behind[bed.id] = None
            self._wake.set()

    async def _fill_inboxes(self, counts: dict[Bed, int]) -> None:
        """Read up to so many entries for each bed that has none in hand, in one round trip."""
        empty = [bed for bed in counts if not bed.inbox]
        reads = [bed.read(counts[bed]) for bed in empty]
        _, *replies = await self._store.attempt([self._isolation.mark(bed.id for bed in counts), *reads])
        for bed, reply in zip(empty, replies, strict=True):
            if not isinstance(reply, StoreUnavailable):  # one node of a cluster may be down alone
                bed.receive(reply)
            if not bed.inbox:
                self._behind.pop(bed.id, None)

    async def _commit(self, outcomes: dict[Bed, Outcome]) -> None:
        outboxes = {}
        for bed, reply in (await self._ownership.write_all(outcomes)).items():
            if isinstance(reply, list):
                outboxes[bed] = reply
                self._note_turn(bed)
            else:
                self._report.fenced += reply is None and isinstance(outcomes[bed], Batch)
                self._drop(bed)  # if it is still ours, it is rebuilt from what the store holds
                self._to_adopt[bed.id] = None
        await self._ownership.relay(outboxes)

    def _note_turn(self, bed: Bed) -> None:
        bed.committed = max(bed.committed, bed.fed)
        bed.crowded = len(self._beds) > CROWDED_BEDS
        self._report.signal_s += bed.signal_ms / 1000
        was_behind = self._behind.pop(bed.id, False) is None
        if bed.inbox or bed.unread:
            self._behind[bed.id] = None
        elif was_behind:
            self._has_input[bed.id] = None  # its wake-ups were ignored meanwhile

    def _drop(self, bed: Bed) -> None:
        del self._beds[bed.id]
        self._behind.pop(bed.id, None)

    async def _drain_and_save(self) -> None:
        deadline = time.monotonic() + DRAIN_S
        await self._scan()
        self._has_input = dict.fromkeys(self._beds)
        while (self._has_input or self._behind or self._to_adopt) and time.monotonic() < deadline:
            await self._round()
        for bed in self._beds.values():
            if bed.fed == bed.committed:
                await self._store.call(*(await asyncio.to_thread(bed.save)).write.command())
        log.info("Worker saved its beds", extra={"worker": self.name, "beds": len(self._beds)})


def _take_turns(isolation: Isolation, live: list[Bed], backlog: list[Bed]) -> dict[Bed, Outcome]:
    began = time.monotonic()
    outcomes = {bed: _turn(isolation, bed) for bed in live}
    now = time.monotonic()
    deadline = now + max(BACKLOG_SLICE_S, now - began)  # in overload, the beds behind must not starve either
    for bed in backlog:
        if bed is backlog[0] or bed.rebuilding or time.monotonic() < deadline:
            outcomes[bed] = _turn(isolation, bed)
    return outcomes


def _turn(isolation: Isolation, bed: Bed) -> Outcome:
    try:
        return isolation.take_turn(bed)
    except BedFailedError as failure:
        return failure


def _taken(queue: dict[str, None], count: int) -> list[str]:
    names = list(islice(queue, count))
    for name in names:
        del queue[name]
    return names
