"""One bed's stay in a worker: input entries in, writes out. It does no input or output itself."""

import dataclasses
import time
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import msgspec
from msgspec.structs import replace

from barowatch import Alert, BedMonitor, Context, Event, SnapshotError, Trend
from barowatch_service.config import Config, Retention
from barowatch_service.store import alerts, inputs, log
from barowatch_service.store.alerts import Ledger, plain
from barowatch_service.store.beds import BedState, Write
from barowatch_service.store.connection import Command
from barowatch_service.store.inputs import Entry, Id, format_id
from barowatch_service.store.records import ContextChange, Stay, StayEnded, StayMoved, View
from barowatch_service.worker.recorder import Progress, Recorder, Replayer

QUANTUM_MS = 30_000  # of signal in one turn, so that a backlog delays other beds by milliseconds only
REBUILDING_QUANTUM_MS = 90_000  # holds all that follows a snapshot, and what has come since
CHECK_AFTER_S = 2.0
MIN_SNAPSHOT_INTERVAL_S = 1.0  # on the clock; matters when a recording is played as fast as it goes
DETAILS_EVERY_MS = 5000  # of signal; how often a crowded worker describes signals and advisories
YOUNG_MS = 600_000  # of signal, for which input is kept: a stay begun in error hands it on when it is merged


class BedFailedError(Exception):
    """An entry made the engine throw. The bed's state in memory is no longer to be trusted."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry


@dataclass(slots=True)
class Batch:
    write: Write
    edits: list[tuple[int, Callable[[Ledger], None]]] = field(default_factory=list)

    def edit_alerts(self, edit: Callable[[Ledger], None]) -> None:
        """Others change alerts too, so an edit is kept until the open ones have been read."""
        self.edits.append((len(self.write.events), edit))

    def completed(self, state: BedState, retention: Retention) -> Write:
        """The write with its edits made, each in its place among the events."""
        plan, done = self.write, 0
        write = dataclasses.replace(
            plan,
            expected=dict(plan.expected),
            events=[],
            fields=dict(plan.fields),
            commands=list(plan.commands),
        )
        ledger = Ledger(state, write, retention)
        for place, edit in self.edits:
            write.events += plan.events[done:place]
            edit(ledger)
            done = place
        write.events += plan.events[done:]
        return write


class _Snapshot(msgspec.Struct):
    position: Id
    queued: int
    progress: Progress
    monitor: bytes | None


class _ContextChange(msgspec.Struct):
    context: Context
    changes: dict[str, Any]


class Bed:
    def __init__(self, state: BedState, worker: str, config: Config) -> None:
        self.id, self._worker, self._config = state.id, worker, config
        self.committed = state.position
        self.inbox: deque[Entry] = deque()
        self.relayed: Id | None = None
        self.unread = False  # the store may hold more input than the inbox
        self.idle = False  # the engine has been told that the feed is quiet
        self.fed: Id = (0, 0)  # up to `committed`, entries only rebuild the state
        self.signal_ms = 0
        self.crowded = False  # its worker has many beds
        self._progress = Progress(View(bed=state.view.origin, origin=state.view.origin))
        self._monitor: BedMonitor | None = None
        self._queued = self._saved_queued = self._asked = 0
        self._saved_at = self._seen_at = 0.0
        self._save_now = False
        self._stored: View | None = None
        self._looked_queued = -DETAILS_EVERY_MS

    @property
    def view(self) -> View:
        return self._progress.view

    @property
    def rebuilding(self) -> bool:
        return self.fed < self.committed

    @property
    def waiting_ms(self) -> int:
        return self.inbox[-1].queued - self._queued if self.inbox else 0

    def read(self, count: int) -> Command:
        """The command for its next entries. Pass the reply to `receive`."""
        self._asked = count
        return inputs.read(self.id, self.fed, count)

    def receive(self, reply: list[Any]) -> None:
        self.inbox.extend(inputs.entries(reply))
        self.unread = len(reply) == self._asked

    def check_due(self, now: float) -> bool:
        """True now and then while the bed has no input."""
        due = now - self._seen_at >= CHECK_AFTER_S
        self._seen_at = now - CHECK_AFTER_S / 2 if due else self._seen_at
        return due

    def restore(self, state: BedState, stored: bytes | None) -> None:
        """Go back to the last snapshot. Raises `SnapshotError`."""
        if stored is None and not state.fields["saved"]:
            return
        body = memoryview(stored or b"")[4:]
        if not stored or zlib.crc32(body).to_bytes(4) != stored[:4]:
            raise SnapshotError("the snapshot is missing or damaged")
        try:
            snapshot = msgspec.msgpack.decode(body, type=_Snapshot)
            monitor = BedMonitor.restore(snapshot.monitor, self._config.engine) if snapshot.monitor else None
        except Exception as error:
            raise SnapshotError(f"the snapshot does not fit this release or its settings: {error}") from error
        self._monitor, self._progress, self.fed = monitor, snapshot.progress, snapshot.position
        self._queued = self._saved_queued = snapshot.queued
        self.view.origin = state.view.origin  # a snapshot of store format 1 names no bed
        self.view.bed = self.view.bed or self.view.origin

    def start_afresh(self, state: BedState) -> Batch:
        """Go on from the committed position with a new engine. History stays; baselines are lost."""
        view = state.view
        self._progress = Progress(replace(view, restarts=view.restarts + 1, analyses=[]))
        self._monitor = BedMonitor(self._config.engine, view.context) if view.stay else None
        self.fed, self._queued = self.committed, state.number("done")
        batch = self.save()
        batch.write.do("DEL", "analyses")
        self._add_view(batch.write)
        return batch

    def batch(self) -> Batch:
        """An empty write, which holds only while the bed is this worker's and at this position."""
        position = format_id(self.committed) if any(self.committed) else ""
        return Batch(Write(self.id, {"owner": self._worker, "position": position}, relayed=self.relayed))

    def save(self) -> Batch:
        batch = self.batch()
        self._add_snapshot(batch.write)
        return batch

    def take_turn(self) -> Batch:
        """Process some of the inbox. Raises `BedFailedError`."""
        batch, began, self._seen_at = self.batch(), self._queued, time.monotonic()
        recorder, quantum_ms = Recorder(batch.write, self._progress, self._config), QUANTUM_MS
        if self.rebuilding:
            replayed = (unused := self.batch()), Replayer(unused.write, self._progress, self._config)
            quantum_ms = REBUILDING_QUANTUM_MS
        entry, routine = self.inbox[0], self.crowded
        try:
            while self.inbox and self._queued - began < quantum_ms:
                entry = self.inbox.popleft()
                self.fed, self._queued = entry.id, entry.queued
                routine = routine and entry.kind == b"samples"
                self._apply(entry, *(replayed if entry.id <= self.committed else (batch, recorder)))
            batch.write.stamp = "worked"
            if self.fed > self.committed:
                recorder.finish()
                self._conclude(batch.write, routine=routine and not batch.edits)
        except Exception as error:
            raise BedFailedError(entry) from error
        self.signal_ms = max(0, self._queued - began)
        return batch

    def _apply(self, entry: Entry, batch: Batch, recorder: Recorder) -> None:
        if entry.kind == b"stay":
            self._follow_record(msgspec.json.decode(entry.data, type=Stay), entry, batch, recorder)
        elif entry.kind == b"context":
            change = msgspec.json.decode(entry.data, type=_ContextChange)
            self._set_context(change.context, entry, batch)
            recorder.audit(entry, "context", change.changes)
        elif entry.kind == b"begin":
            self.view.stay, self.view.simulated = self.id, msgspec.json.decode(entry.data)["simulated"]
            self._monitor = BedMonitor(self._config.engine, self.view.context)
        elif self._monitor and entry.kind == b"confirm":
            self._monitor.confirm_patient()
            recorder.audit(entry, "confirm", {})
        elif self._monitor and entry.kind == b"rearm":
            self._pass_on_alerts(self._monitor.rearm(entry.data.decode()), batch)
        elif self._monitor:
            self._feed(self._monitor, entry, batch, recorder)

    def _feed(self, monitor: BedMonitor, entry: Entry, batch: Batch, recorder: Recorder) -> None:
        blocks = inputs.unpack(entry.data) if entry.kind == b"samples" else []
        events = monitor.feed(*blocks, arrived=entry.id[0] / 1000) if blocks else monitor.idle()
        self.idle = not blocks
        recorder.record(entry, blocks, events)
        self._pass_on_alerts(events, batch)
        # After an empty spell, only an id that was sent before it shows that the same patient is back.
        if entry.by and not monitor.awaits_confirmation and any(isinstance(each, Trend) for each in events):
            self._progress.patient = entry.by
        elif entry.by and entry.by == self._progress.patient:
            monitor.confirm_patient()

    def _pass_on_alerts(self, events: list[Event], batch: Batch) -> None:
        for event in events:
            if isinstance(event, Alert):
                message = alerts.message(self.view.bed, self.view, event)
                batch.edit_alerts(partial(Ledger.apply, alert=message))

    def _follow_record(self, stay: Stay, entry: Entry, batch: Batch, recorder: Recorder) -> None:
        """The stay has moved, been renamed, ended or been reopened."""
        view = self.view
        recorder.finish(pausing=True)
        self._look()
        if view.stay and stay.bed != view.bed and not view.ended:
            moved = StayMoved(bed=view.bed, stay=self.id, to=stay.bed)
            batch.write.events.append(("stay_moved", msgspec.json.encode(moved)))
        if stay.patient != view.context.patient:
            self._set_context(replace(view.context, patient=stay.patient), entry, batch)
        view.bed, view.ended, self._save_now = stay.bed, bool(stay.reason), bool(stay.reason)
        if view.stay and stay.reason:
            ended = StayEnded(bed=stay.bed, stay=self.id, reason=stay.reason)
            batch.edit_alerts(partial(Ledger.end_stay, ended=ended, time=view.newest))
        elif view.stay:
            batch.edit_alerts(
                partial(Ledger.follow_stay, bed=stay.bed, patient=stay.patient, time=view.newest)
            )

    def _set_context(self, context: Context, entry: Entry, batch: Batch) -> None:
        self._look()
        self.view.context = context
        if self._monitor:
            self._monitor.context = context
        change = ContextChange(
            time=self.view.newest, at=entry.id[0] / 1000, by=entry.by.decode(), context=context
        )
        batch.write.events.append(("log.context", msgspec.json.encode(change)))

    def _look(self) -> None:
        if monitor := self._monitor:
            view = self.view
            view.signals, view.advisories = monitor.signals(), monitor.advisories()
            view.awaits_confirmation = monitor.awaits_confirmation
            view.newest, self._looked_queued = monitor.newest or view.newest, self._queued

    def _conclude(self, write: Write, *, routine: bool) -> None:
        if routine and self._monitor and self._queued - self._looked_queued < DETAILS_EVERY_MS:
            self.view.newest = self._monitor.newest or self.view.newest
        else:
            self._look()
        write.set(position=format_id(self.fed), done=self._queued)
        self._add_view(write)
        if self._save_now or self._snapshot_due():
            self._add_snapshot(write)

    def _add_view(self, write: Write) -> None:
        """What changes every second has fields of its own, so the rest is written only when it changes."""
        view = self.view
        write.set(newest="" if view.newest is None else view.newest, trend=msgspec.msgpack.encode(view.trend))
        if (rest := replace(view, newest=None, trend=None)) != self._stored:
            write.set(view=msgspec.msgpack.encode(rest, enc_hook=plain))
            self._stored = rest

    def _snapshot_due(self) -> bool:
        period = max(1, round(self._config.store.snapshot_every_s * 1000))
        offset = zlib.crc32(self.id.encode())  # beds that began together do not all save together
        crossed = (self._queued + offset) // period != (self._saved_queued + offset) // period
        return crossed and time.monotonic() - self._saved_at >= MIN_SNAPSHOT_INTERVAL_S

    def _add_snapshot(self, write: Write) -> None:
        """Only now is input trimmed, and only what the snapshot and the archive hold."""
        monitor = self._monitor.snapshot() if self._monitor else None
        body = msgspec.msgpack.encode(
            _Snapshot(self.fed, self._queued, self._progress, monitor), enc_hook=plain
        )
        write.do("SET", "snapshot", zlib.crc32(body).to_bytes(4) + body)
        write.trim = self.fed if self._queued >= YOUNG_MS else (0, 0), round(log.hold_s(self._config) * 1000)
        write.set(saved=format_id(self.fed), strikes=0)
        self._saved_queued, self._saved_at, self._save_now = self._queued, time.monotonic(), False
