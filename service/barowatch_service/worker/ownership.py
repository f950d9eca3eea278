"""Taking a bed over, writing for it, and letting it go."""

import asyncio
import logging
from functools import partial

from barowatch import SnapshotError
from barowatch_service.config import Config
from barowatch_service.store import beds, inputs, journal, keys
from barowatch_service.store.beds import BedState, Write
from barowatch_service.store.connection import Store, StoreUnavailable
from barowatch_service.store.inputs import Entry, format_id, parse_id
from barowatch_service.store.journal import Outbox
from barowatch_service.store.workers import Report
from barowatch_service.worker import watchdog
from barowatch_service.worker.bed import Batch, Bed, BedFailedError

log = logging.getLogger(__name__)

MAX_STRIKES = 5  # failures since the last snapshot, after which the state is blamed instead of the blocks

Outcome = Batch | BedFailedError  # of a turn
Reply = Outbox | StoreUnavailable | None  # to a write; None if the fence refused it


class Ownership:
    """Any worker may take any bed at any time: the fence makes the writes of the last owner fail."""

    def __init__(self, store: Store, config: Config, worker: str, report: Report) -> None:
        self._store, self._config, self._worker, self._report = store, config, worker, report

    async def adopt(self, stay: str) -> Bed | None:
        """The bed at its last snapshot. None if another worker has already taken it again."""
        claim = Write(stay)
        claim.set(owner=self._worker)
        if not await journal.publish(self._store, self._config.retention, claim):  # it has been erased
            await self._strike_off(stay)
            return None
        reply, snapshot = await self._store.run(
            [beds.read_command(stay), ("GET", keys.of_stay(stay, "snapshot"))]
        )
        state = BedState(stay, reply)
        if not state.needs_worker:
            await self.retire(state)
            return None
        bed = Bed(state, self._worker, self._config)
        try:
            if int(state.fields["strikes"] or 0) >= MAX_STRIKES:
                raise SnapshotError("the engine failed again and again")
            if snapshot or state.fields["saved"]:
                bed.restore(state, snapshot)
        except SnapshotError as error:
            log.error(
                "Restarting a bed without its saved state", extra={"bed": state.bed, "cause": str(error)}
            )
            self._report.restarts += 1
            batch = await asyncio.to_thread(bed.start_afresh, state)
            batch.edit_alerts(partial(watchdog.report_restart, state=state, view=bed.view, state_lost=True))
            return bed if await self._publish(batch) else None
        return bed

    async def _skip(self, bed: Bed, entry: Entry) -> None:
        """Take an entry that made the engine throw out of the input. The bed is then adopted again."""
        self._report.restarts += 1
        state, batch = await beds.read_stay(self._store, bed.id), bed.batch()
        if entry.kind in (b"samples", b"idle"):  # the end of a stay, above all, must never be skipped
            batch.write.do("XDEL", "input", format_id(entry.id))
        batch.write.do("HINCRBY", "state", "strikes", 1)
        view = bed.view if bed.view.stay else state.view
        batch.edit_alerts(partial(watchdog.report_restart, state=state, view=view, state_lost=False))
        if await self._publish(batch) and entry.kind == b"samples":
            count = sum(len(block.values) for block in inputs.unpack(entry.data))
            await self._store.call(*inputs.set_aside(bed.id, "analysis_failed", count))

    async def write(self, batch: Batch) -> Outbox | None:
        """Make a write that edits alerts. None if the fence refuses it."""
        while True:
            state = await beds.read_stay(self._store, batch.write.stay)
            if any(state.fields[name].decode() != value for name, value in batch.write.expected.items()):
                return None
            outbox: Outbox | None = await self._store.call(
                *batch.completed(state, self._config.retention).command()
            )
            if outbox is not None:
                return outbox

    async def write_all(self, outcomes: dict[Bed, Outcome]) -> dict[Bed, Reply]:
        """The batches that change no alert, which are nearly all, share one round trip."""
        commands = {
            bed: batch.write.command()
            for bed, batch in outcomes.items()
            if isinstance(batch, Batch) and not batch.edits
        }
        replies = dict(zip(commands, await self._store.attempt(list(commands.values())), strict=True))
        for bed in outcomes.keys() - replies.keys():
            try:
                replies[bed] = await self._commit_alone(bed, outcomes[bed])
            except StoreUnavailable as error:
                replies[bed] = error
        return replies

    async def relay(self, outboxes: dict[Bed, Outbox]) -> None:
        named = ((bed.id, outbox) for bed, outbox in outboxes.items())
        await journal.relay(self._store, self._config.retention, named)
        for bed, outbox in outboxes.items():
            bed.relayed = parse_id(outbox[-1][0]) if outbox else bed.relayed

    async def _commit_alone(self, bed: Bed, outcome: Outcome) -> Outbox | None:
        if isinstance(outcome, Batch):
            return await self.write(outcome)
        log.error(
            "The engine failed; skipping a block", extra={"bed": bed.view.bed}, exc_info=outcome.__cause__
        )
        await self._skip(bed, outcome.entry)
        return None

    async def retire(self, state: BedState) -> None:
        """Let an ended stay go. Its snapshot stays, in case it is reopened."""
        write = Write(state.id, {field: state.fields[field] for field in ("owner", "position", "version")})
        write.do("HDEL", "state", "owner")
        if await journal.publish(self._store, self._config.retention, write):
            await self._strike_off(state.id)

    async def _strike_off(self, stay: str) -> None:
        await self._store.call("SREM", keys.ACTIVE, stay)
        if (await beds.read_stay(self._store, stay)).needs_worker:  # it was reopened in the meantime
            await beds.enlist(self._store, stay)

    async def _publish(self, batch: Batch) -> bool:
        outbox = await self.write(batch)
        await journal.relay(self._store, self._config.retention, [(batch.write.stay, outbox or [])])
        return outbox is not None
