"""Turns a stay's messages and the engine's events into recent history, the live stream and the log."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from operator import sub
from typing import Any

import msgspec
from msgspec.structs import astuple

from barowatch import Analysis, Beat, Block, ClockReset, Event, Instant, Trend
from barowatch_service.config import MINUTE, Config
from barowatch_service.store import log, series
from barowatch_service.store.alerts import plain
from barowatch_service.store.beds import Write
from barowatch_service.store.connection import Argument
from barowatch_service.store.inputs import Entry
from barowatch_service.store.records import AuditRecord, ClockChange, SignalEvent, View
from barowatch_service.store.series import Tier
from barowatch_service.worker import spans

LEAP_S = 600  # a longer step ahead may be a wrong clock: it is audited, and does not age the history
STUCK_S = 600  # of samples that bring no trend; more are not filed, since nothing would ever trim them
CLEAR_AHEAD_S = 15
FRESH_MS = 110_000  # what came this recently is kept though archived: live clients may lag a fast replay
UNDECIDED_MS = 30_000  # of signal behind the analysis; the engine knows a reset sooner than that
REMEMBERED_MESSAGES = 1024  # for telling one that is resent
ARGUMENTS_AT_ONCE = 2000  # a script can pass only so many to a command


class Progress(msgspec.Struct):
    """Follows from the input alone, so it is saved with the engine and rebuilt by feeding it again."""

    view: View = msgspec.field(default_factory=View)
    minute: list[bytes] = []  # the rows of the minute under way
    minutes_at: list[int] = []  # when the last minutes of signal arrived, in ms
    stuck_s: float = 0.0
    earlier: list[spans.Span] = []  # the time that was covered before each change of the clock
    since: float = 0.0  # the last such change
    overwritten_to: float = 0.0  # the old clock's waveforms, by those of a clock that was set back
    behind: list[tuple[int, int, int]] = []  # id and `queued` of messages that are a backfill or a reset
    fingerprints: list[int] = []  # of the last messages
    latest_start: float = 0.0  # of any of them, which saves looking for one that starts later
    patient: bytes = b""  # the id that last came with samples, while it was sure who was in the bed


class Recorder:
    """Fills one write. Call `finish` last."""

    def __init__(self, write: Write, progress: Progress, config: Config) -> None:
        self.write = write
        self._progress, self._view, self._config = progress, progress.view, config
        self._rows: defaultdict[Tier, list[Argument]] = defaultdict(list)
        self._event = SignalEvent("", 0)
        self._start = 0.0  # of the blocks in hand

    def record(self, entry: Entry, blocks: Sequence[Block], events: list[Event]) -> None:
        self._event.received_ms = entry.id[0]
        reset = next((event for event in events if isinstance(event, ClockReset)), None)
        if blocks:
            self._samples(entry, blocks, reset)
        elif not reset:
            self._log_behind(late=True)
        for event in events:
            if isinstance(event, Beat):
                self._event.beats.append(beat := astuple(event))
                self._rows["beats"] += event.time, series.beat_row(beat)
            elif isinstance(event, Instant):
                self._event.instants.append(float(event.start))
                self._rows["instant"] += float(event.start), series.instant_row(event)
            elif isinstance(event, Trend):
                self._trend(event, entry)
            elif isinstance(event, Analysis):
                self._analysis(event)
            elif isinstance(event, ClockReset):
                self._set_back(event, entry)

    def audit(self, entry: Entry, action: str, detail: dict[str, Any], by: str | None = None) -> None:
        time, by = entry.id[0] / 1000, by or entry.by.decode()
        record = AuditRecord(
            time=time, by=by, action=action, bed=self._view.bed, stay=self.write.stay, detail=detail
        )
        self.write.events.append(("audit", msgspec.json.encode(record)))

    def finish(self, *, pausing: bool = False) -> None:
        """With `pausing`, no more samples may come."""
        if pausing:
            self._log_behind(late=True)
        self._flush()
        if self._event.waveforms or self._event.beats or self._event.instants or self._event.inputs:
            self._announce()

    def _samples(self, entry: Entry, blocks: Sequence[Block], reset: ClockReset | None) -> None:
        progress, view, checksum = self._progress, self._view, zlib.crc32(entry.data)
        starts, ends = [block.start for block in blocks], [block.end for block in blocks]
        start, end = min(starts), max(ends)
        self._start, view.longest_s = start, max(view.longest_s, end - start)
        if reset:
            self._remove("waveforms", f"({reset.time - view.longest_s}", f"({end}")
            progress.overwritten_to = end
        elif view.hidden and end > progress.overwritten_to > start - CLEAR_AHEAD_S:
            self._remove("waveforms", progress.overwritten_to, f"({end}")
            progress.overwritten_to = end
        if progress.stuck_s < STUCK_S:
            progress.stuck_s += max(map(sub, ends, starts))
            self._event.waveforms.append((start, checksum))
            self._rows["waveforms"] += start, entry.data
        if self._is_new(start, checksum):
            behind = bool(reset or (view.trend and end < view.trend.time))
            self._log_message(entry, behind=behind, reset=reset)

    def _is_new(self, start: float, checksum: int) -> bool:
        progress = self._progress
        fingerprint = (round(start * 1000) % 2**31) << 32 | checksum  # a checksum alone collides in weeks
        if start <= progress.latest_start and fingerprint in progress.fingerprints:
            return False
        progress.latest_start = max(progress.latest_start, start)
        progress.fingerprints.append(fingerprint)
        del progress.fingerprints[:-REMEMBERED_MESSAGES]
        return True

    def _log_message(self, entry: Entry, *, behind: bool, reset: ClockReset | None) -> None:
        """A message from behind the analysis waits until it is known to which epoch it belongs."""
        waiting = self._progress.behind
        if not behind:
            self._log_behind(late=True)
            self._event.inputs.append((*entry.id, False))
            return
        waiting.append((*entry.id, entry.queued))
        if not reset and entry.queued - waiting[0][2] > UNDECIDED_MS:
            self._log_behind(late=True)

    def _log_behind(self, *, late: bool) -> None:
        self._event.inputs += [(ms, count, late) for ms, count, _ in self._progress.behind]
        self._progress.behind = []

    def _trend(self, trend: Trend, entry: Entry) -> None:
        progress, view, time = self._progress, self._view, trend.time
        previous = view.trend.time if view.trend else time - 1
        progress.stuck_s = 0.0
        if time > previous + LEAP_S:
            self._note_clock(previous, time - 1, entry)
        if progress.minute and time // MINUTE != previous // MINUTE:
            self._close_minute(previous // MINUTE * MINUTE)
            self._trim(time, entry.id[0])
        if view.hidden:
            self._clear_ahead(time, *view.hidden)
        view.trend = self._event.trend = series.packed_trend(trend)
        progress.minute.append(row := series.trend_row(trend))
        self._rows["trends"] += time, row
        self._announce()

    def _close_minute(self, start: int) -> None:
        self._remove("minute_trends", start, start)
        self._rows["minute_trends"] += start, series.minute_row(start, self._progress.minute)
        self._progress.minute = []

    def _trim(self, time: int, received_ms: int) -> None:
        progress, retention = self._progress, self._config.retention
        progress.minutes_at = [at for at in progress.minutes_at if at > received_ms - FRESH_MS] + [
            received_ms
        ]
        fresh_s = MINUTE * len(progress.minutes_at)
        covered = [*progress.earlier, (progress.since, time)]
        margin_s = self._view.longest_s + MINUTE
        for tier in series.TIERS:
            reach_s = getattr(retention, f"{tier}_s")
            if log.hold_s(self._config):
                reach_s = max(retention.recent_s(tier), min(reach_s, fresh_s))
            if tier == "waveforms":
                reach_s += min(self._view.longest_s, reach_s)
            # Blocks run ahead of the analysis, but those stamped far ahead would never be reached.
            kept = [*spans.newest(covered, reach_s, margin_s), (time, max(time, self._start) + margin_s)]
            for low, high in spans.outside(kept):
                self._remove(tier, f"({low}", f"({high}")

    def _set_back(self, reset: ClockReset, entry: Entry) -> None:
        """Recent history is only written over as the new clock passes it. The archive keeps both epochs."""
        if self._progress.minute:
            self._close_minute(reset.before // MINUTE * MINUTE)
        self._remove("instant", reset.time, "+inf")
        self._view.trend = None
        self._clear_ahead(reset.time + 1, reset.time, max([reset.before, *(self._view.hidden or ())]))
        for beat in self._event.beats:  # these came before the reset was known
            self._rows["beats"] += beat[0], series.beat_row(beat)
        self._view.epoch += 1
        self._note_clock(reset.before, reset.time, entry)
        self._log_behind(late=False)

    def _note_clock(self, before: int, after: int, entry: Entry) -> None:
        progress = self._progress
        progress.earlier, progress.since = spans.added(progress.earlier, (progress.since, before)), after
        change = ClockChange(epoch=self._view.epoch, before=before, after=after, at=entry.id[0] / 1000)
        self.write.events.append(("log.clock", msgspec.json.encode(change)))
        detail = {"before": before, "after": after, "epoch": change.epoch}
        self.audit(entry, "clock_reset" if after < before else "clock_leap", detail, by="feed")

    def _clear_ahead(self, time: int, cleared_to: float, until: float) -> None:
        if time + CLEAR_AHEAD_S / 2 > cleared_to:
            for tier in ("beats", "trends"):
                self._remove(tier, f"({max(cleared_to, time - 1)}", time + CLEAR_AHEAD_S)
            cleared_to = time + CLEAR_AHEAD_S
        self._view.hidden = (cleared_to, until) if cleared_to <= until else None

    def _analysis(self, analysis: Analysis) -> None:
        self.write.do(
            "HSET", "analyses", analysis.name, body := msgspec.json.encode(analysis, enc_hook=plain)
        )
        if log.hold_s(self._config):
            self.write.events.append(("log.analysis", msgspec.msgpack.encode((self._view.epoch, body))))
        if analysis.name not in self._view.analyses:
            self._view.analyses = [*self._view.analyses, analysis.name]

    def _announce(self) -> None:
        event = self._event
        event.bed, event.stay, event.epoch = self._view.bed, self.write.stay, self._view.epoch
        self.write.events.append(("signal", msgspec.msgpack.encode(event, enc_hook=plain)))
        self._event = SignalEvent("", event.received_ms)

    def _remove(self, tier: Tier, low: Argument, high: Argument) -> None:
        self._flush()
        self.write.do("ZREMRANGEBYSCORE", tier, low, high)

    def _flush(self) -> None:
        for tier, rows in self._rows.items():
            for first in range(0, len(rows), ARGUMENTS_AT_ONCE):
                self.write.do("ZADD", tier, *rows[first : first + ARGUMENTS_AT_ONCE])
        self._rows.clear()


class Replayer(Recorder):
    """For input whose results are already stored. It only brings the progress up to date."""

    def record(self, entry: Entry, blocks: Sequence[Block], events: list[Event]) -> None:
        super().record(entry, blocks, [event for event in events if not isinstance(event, Beat | Instant)])

    def _announce(self) -> None:
        pass

    def _flush(self) -> None:
        pass
