"""The whole engine for one bed."""

import math
from fnmatch import fnmatchcase
from typing import Any, Self

import msgspec

from barowatch import state
from barowatch.alerts.lifecycle import alarms_in
from barowatch.alerts.watching import Watchlist
from barowatch.arrays import Records
from barowatch.beat_events import beat_event
from barowatch.beat_table import unrecorded
from barowatch.beats import SOURCES, BeatHistory
from barowatch.context import Context
from barowatch.detection.detector import BeatDetector
from barowatch.errors import SnapshotError
from barowatch.events import ClockReset, Event, Trend
from barowatch.occupancy import Occupancy
from barowatch.pipeline import new_stages
from barowatch.readings import Readings
from barowatch.rounding import to_decimals
from barowatch.settings import Settings
from barowatch.stage import Second
from barowatch.timeline.block import Block
from barowatch.timeline.frame import RATE_HZ
from barowatch.timeline.timeline import Timeline


class BedMonitor(state.Stateful):
    """Feed it the blocks of one patient's stay, and it returns the events that they complete.

    The events depend on the samples and their stamps alone, not on how they were cut into blocks.
    """

    saved = (
        "_timeline", "_detector", "_history", "_readings", "_stages", "_occupancy", "_watchlist", "_unseen",
        "_phase", "_last_trend",
    )  # fmt: skip

    def __init__(self, settings: Settings | None = None, context: Context | None = None) -> None:
        self.settings = settings = settings or Settings()
        self.context = context or Context()
        self._timeline = Timeline(settings.max_skew_s)
        self._detector = BeatDetector()
        self._history = BeatHistory()
        self._readings = Readings()
        self._stages = new_stages(settings, self._timeline)
        self._occupancy = Occupancy(settings.empty_bed_s)
        self._watchlist = Watchlist()
        self._unseen = 0  # beats that the stages have yet to see
        self._phase = 0
        self._last_trend: int | None = None
        self._follow_sources()

    def feed(self, *blocks: Block, arrived: float | None = None) -> list[Event]:
        """Take blocks that arrived together. Raises `BlockError` if they bring too many channels.

        `arrived`, in seconds on any steady clock, only tells a backfill from a clock set back into a gap.
        """
        self._timeline.add(blocks, arrived)
        return self._advance()

    def idle(self) -> list[Event]:
        """Say that the feed has gone quiet, so that long blocks need not wait for what may never come."""
        self._timeline.idle()
        return self._advance()

    def flush(self) -> list[Event]:
        """Say that the recording has ended, and get what was still waiting for later samples."""
        self._timeline.finish()
        return self._advance()

    def rearm(self, pattern: str) -> list[Event]:
        """Clear the open alerts whose ids fit a pattern, such as `signal_*`, and judge them afresh."""
        chosen = (alarm for alarm in alarms_in(self._stages) if alarm.id and fnmatchcase(alarm.id, pattern))
        return [alarm.rearm(self._last_trend or 0) for alarm in chosen]

    def signals(self) -> list[dict[str, Any]]:
        """Each channel's signal, label, rate, newest time, quality, and counts of what had to be mended."""
        return [
            {**facts, "quality": to_decimals(self._quality(facts["signal"], row), 3)}
            for row, facts in self._timeline.describe()
        ]

    @property
    def newest(self) -> float | None:
        """The time at which its newest sample ends."""
        return self._timeline.newest

    def advisories(self) -> dict[str, dict[str, Any]]:
        """By kind: `watching`, and if not, `reason` and `message`; and `watched_s` over the whole stay."""
        return self._watchlist.describe()

    @property
    def awaits_confirmation(self) -> bool:
        """The bed was empty for long. Advisories that rest on the baseline or the context are on hold."""
        return self._occupancy.in_doubt

    def confirm_patient(self) -> None:
        """Say that it is the same patient as before the bed was empty. Another one needs a new monitor."""
        self._occupancy.confirm(self._timeline.second)

    def snapshot(self) -> bytes:
        return state.dump({**self.get_state(), "context": self.context})

    @classmethod
    def restore(cls, snapshot: bytes, settings: Settings | None = None) -> Self:
        """Carry on exactly where `snapshot` was taken. Settings are not part of a snapshot."""
        try:
            stored = state.load(snapshot)
            monitor = cls(settings, msgspec.convert(stored["context"], Context))
            monitor.set_state(stored)
        except SnapshotError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise SnapshotError(f"the snapshot does not fit this engine: {error!r}") from error
        return monitor

    def _quality(self, signal: str, row: int | None) -> float:
        if (
            row is None
            or signal not in SOURCES
            or f"{signal}_quality" in unrecorded(self._timeline.frame).metrics
        ):
            return math.nan
        return self._detector.quality(signal, row)

    def _follow_sources(self) -> None:
        """Settle what depends only on which channels the bed has."""
        frame = self._timeline.frame
        self._row_count = self._timeline.row_count
        self._unrecorded = unrecorded(frame)
        self._running = [stage for stage in self._stages.values() if stage.applies_to(frame)]

    def _advance(self) -> list[Event]:
        events: list[Event] = []
        timeline = self._timeline
        for start, stop, real in timeline.spans():
            if timeline.row_count != self._row_count:
                self._follow_sources()
            beats = self._detector.process(timeline.frame, start, stop, self.context)
            if len(beats):
                self._take(beats, events)
            if stop == RATE_HZ and real:
                self._close_second(events)
        return events

    def _take(self, beats: Records, events: list[Event]) -> None:
        for field in self._unrecorded.beat_fields:
            beats[field] = math.nan
        self._history.extend(beats)
        self._unseen += len(beats)
        with_systolic_time = "systolic_time" not in self._unrecorded.event_fields
        for index in range(len(beats)):
            # The first beat tells beds apart as a name would, yet a replay and a file share it.
            self._phase = self._phase or int(beats["time"][index] * 1000)
            events.append(beat_event(beats, index, self._timeline.clock, with_systolic_time))

    def _close_second(self, events: list[Event]) -> None:
        timeline, readings, beats = self._timeline, self._readings, self._history.beats
        time = timeline.second + timeline.clock
        if self._last_trend is not None and time <= self._last_trend:
            events.append(ClockReset(time - 1, self._last_trend))
        self._occupancy.note(timeline.second, readings.values["hr"] is not None)
        second = Second(
            timeline.second,
            timeline.clock,
            self._phase,
            timeline.frame,
            beats[len(beats) - self._unseen :],
            self._history,
            self._detector.status(timeline.frame),
            self.context,
            readings,
            events,
            not self._occupancy.in_doubt,
        )
        for stage in self._running:
            stage.step(second)
        self._watchlist.renew(second, self._stages.values())
        events.append(Trend(time, readings.values.copy(), readings.withheld.copy()))
        self._unseen, self._last_trend = 0, time
