"""All the channels of a bed, read out together as frames."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from itertools import chain
from typing import Any

import numpy as np

from barowatch.arrays import Samples
from barowatch.errors import BlockError
from barowatch.state import Stateful
from barowatch.timeline.block import MAX_CHANNELS, SIGNALS, UNCALIBRATED, Block
from barowatch.timeline.channel import DORMANT_S, SLACK_TICKS, Channel, block_key, present
from barowatch.timeline.clock import MAX_JITTER_S
from barowatch.timeline.faults import Fault
from barowatch.timeline.frame import LOOKAHEAD_TICKS, RATE_HZ, Frame, Source
from barowatch.timeline.gaps import BackfillPace, Gaps
from barowatch.timeline.heart import HEART_SIGNALS, TOGETHER_S, HeartClock
from barowatch.timeline.jumps import JumpDetector

LOOKAHEAD_S = LOOKAHEAD_TICKS / RATE_HZ
STEPPED_GAP_S = 120  # of a longer silence only so much is reported, second by second
MAX_LEAP_S = 6 * 3600  # outlasts every window; a longer leap is more likely a wrong clock than time gone by
MIN_BATCH_S = 4  # fewer frames are resampled one by one
DRAIN_S = 3  # of blank frames after the last sample, which lets the detectors settle

Name = tuple[str, str]  # signal and label
Span = tuple[int, int, bool]


class Timeline(Stateful):
    """Waits, in sample time, for the slowest channel: up to `skew_s` before the start of the newest block.

    Its own time starts near 0 and never goes back. Adding `clock` gives the time of the stamps.
    """

    saved = (
        "clock",
        "second",
        "_filled",
        "_opened",
        "_buffering",
        "_latest_start",
        "_newest",
        "_jumps",
        "_ended",
        "_gaps",
        "_backfill_pace",
        "_heart",
    )

    def __init__(self, skew_s: float) -> None:
        self._skew_s = skew_s
        self.clock = 0
        self.second = 1  # the frame being filled ends, but for the lookahead, at this time
        self.frame = Frame(0, {signal: [] for signal in SIGNALS}, *(_blank(0) for _ in SIGNALS))
        self.row_count = 0  # of the frame, over all signals
        self._filled = 0  # columns of the frame
        self._channels: dict[Name, Channel] = {}
        self._grid = _blank(0)  # the frame's arrays are views of it
        self._rows: list[tuple[Channel, Samples]] = []
        self._opened: float | None = None  # the first sample since the stay began or the clock jumped
        self._buffering = True  # until the channels that begin together have had time to show up
        self._latest_start = self._newest = -math.inf
        self._heart = HeartClock(skew_s)
        self._jumps = JumpDetector(skew_s)
        self._gaps = Gaps()  # in all channels at once
        self._backfill_pace = BackfillPace()
        self._ended = False
        self._finishing = False

    def add(self, blocks: Sequence[Block], arrived: float | None = None) -> None:
        for block in blocks:
            if (block.signal, block.label) not in self._channels:
                self._check_room(blocks)
                break
        off_clock = []
        for block in blocks:
            if len(block.values) and self._route(block, arrived):
                off_clock.append(block)
        for block in off_clock:
            self._channels[block.signal, block.label].offset_check.observe(block, self._newest + self.clock)
        if self._buffering and len({(block.signal, block.label) for block in blocks}) > 1:
            self._release_if_buffered()  # a message with several channels is taken to hold them all

    def idle(self) -> None:
        """The feed has paused: what is still missing from well before its newest samples will not come."""
        self._release_if_buffered()
        if not self._buffering:
            for channel in self._channels.values():
                channel.give_up_old_holes()

    def finish(self) -> None:
        self._finishing = True

    def spans(self) -> Iterator[Span]:
        """Fill the frame bit by bit. Yields the new columns, and whether the second is one to report."""
        if self._finishing or self._jumps.confirmed(False):
            return self._read_across_jumps()
        if self._buffering:
            return iter(())
        return self._read(self._heart.watermark(self._latest_start), self._newest + LOOKAHEAD_S)

    @property
    def newest(self) -> float | None:
        """On the clock of the stamps."""
        end = max([channel.newest for channel in self._channels.values()], default=-math.inf)
        return round(end + self.clock, 3) if end > -math.inf else None

    def describe(self) -> Iterator[tuple[int | None, dict[str, Any]]]:
        """The facts about each channel, with its row in the frame if it has one yet."""
        for (signal, label), channel in sorted(self._channels.items()):
            labels = [source.label for source in self.frame.sources[signal]]
            newest = round(channel.newest + self.clock, 3) if math.isfinite(channel.newest) else None
            rate = None if newest is None else channel.rate
            facts = {"signal": signal, "label": label, "rate": rate, "newest": newest, **channel.counts}
            fault = channel.fault(self._newest, self.clock)
            yield labels.index(label) if label in labels else None, facts | {"problem": fault and fault.cause}

    def faults(self) -> list[tuple[Name, Fault]]:
        """What is wrong with each channel's feed, in the second that is being read."""
        found = []
        for name, channel in self._channels.items():
            if fault := channel.fault(self.second, self.clock):
                found.append((name, fault))
        return found

    def in_gap(self) -> bool:
        """Whether the second that is being read ends where no channel sent anything, not even NaN."""
        stamp = self.second + self.clock - LOOKAHEAD_S
        for channel, row in self._rows:
            if not (math.isnan(row[-1]) and channel.gaps.lacks(stamp)):
                return False
        return self._gaps.lacks(stamp)  # which also knows of the channels that have no row yet

    def get_state(self) -> dict[str, Any]:
        return {
            **super().get_state(),
            "channels": [(*name, channel) for name, channel in self._channels.items()],
            "sources": [astuple(source) for sources in self.frame.sources.values() for source in sources],
            "frame": {signal: getattr(self.frame, signal) for signal in SIGNALS},
        }

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        for signal, label, stored in state["channels"]:
            self._channels[signal, label] = Channel(self._skew_s)
            self._channels[signal, label].set_state(stored)
        for stored in state["sources"]:
            self._admit(Source(*stored))
        for signal, samples in state["frame"].items():
            getattr(self.frame, signal)[:] = samples

    def _check_room(self, blocks: Sequence[Block]) -> None:
        names = {(block.signal, block.label) for block in blocks}
        for signal, count in Counter(signal for signal, _ in names | self._channels.keys()).items():
            if count > MAX_CHANNELS[signal]:
                raise BlockError(f"a bed can have at most {MAX_CHANNELS[signal]} {signal} channels")

    def _route(self, block: Block, arrived: float | None) -> bool:
        """True if the block is off the bed's clock, and is not explained as a repeat or by a known gap."""
        if (channel := self._channels.get((block.signal, block.label))) is None:
            if not self._channels:
                self.clock = math.floor(block.start)
            channel = self._channels[block.signal, block.label] = Channel(self._skew_s)
            channel.calibrated = block.unit != UNCALIBRATED
        if channel.calibrated == (block.unit == UNCALIBRATED):
            self._set_aside(channel, block, "dropped")  # the two scales must never mix
            return False
        end_stamp, key = block.end, block_key(block.start, block.values)
        start, end = block.start - self.clock, end_stamp - self.clock
        outlier, late = self._is_outlier(channel, start, end), start < self._read_until - MAX_JITTER_S
        if not (outlier or late):
            self._accept(channel, block, end_stamp, key)
            channel.offset_check.on_time = self._newest + self.clock
            return False
        if channel.has_seen(key):
            channel.counts["repeats"] += 1
            return False
        follows_on = block.start >= channel.gaps.end - MAX_JITTER_S
        if end <= max(self._read_until, channel.end) + MAX_JITTER_S:
            if channel.gaps.claim(block.start, block.end):
                self._backfill(channel, block, arrived)
                return False
            # A channel that has not come back live may be catching up, or may be on a clock of its own.
            resumes = outlier and follows_on and channel.gaps.end > -math.inf
            if (self._gaps.claim(block.start, block.end) or resumes) and not channel.offset_check.is_steady:
                self._backfill(channel, block, arrived)
                return True
        if outlier:
            self._set_aside(channel, block, "strays")
            self._jumps.suspect(block, self._doubt_s(channel, block))
            return True
        self._accept(channel, block, end_stamp, key)
        return follows_on

    @property
    def _read_until(self) -> float:
        return self.second - 1 + (self._filled - LOOKAHEAD_TICKS) / RATE_HZ if self._rows else -math.inf

    def _set_aside(self, channel: Channel, block: Block, count: str) -> None:
        channel.counts[count] += 1
        channel.counts["unused_samples"] += present(block.values)

    def _backfill(self, channel: Channel, block: Block, arrived: float | None) -> None:
        for count in ("unused_samples", "backfilled_samples"):
            channel.counts[count] += present(block.values)
        if arrived is not None and self._backfill_pace.is_real_time(arrived, block.start):
            self._forget_gaps()

    def _forget_gaps(self) -> None:
        self._gaps = Gaps()
        for channel in self._channels.values():
            channel.gaps = Gaps()

    def _doubt_s(self, channel: Channel, block: Block) -> float:
        """How much signal like this outlier proves a jump, if it is weak evidence; otherwise 0.

        It is weak if the heart outranks it, if it is a straggler, or if its channel was never on the clock.
        """
        if block.signal not in HEART_SIGNALS and self._heart.is_live(self._latest_start):
            return self._heart.outranks_for_s(block.end - block.start)
        return self._skew_s if block.start - self.clock < self._newest or channel.newest == -math.inf else 0.0

    def _is_outlier(self, channel: Channel, start: float, end: float) -> bool:
        if self._ended:
            return True
        if self._opened is None:
            return False
        earliest = start - self._skew_s - TOGETHER_S  # that the bed can be at, if this block is on its clock
        if earliest > self._newest - self._heart.lag_s and earliest > self._heart.end:
            return True
        if self._buffering:
            return end < self._opened - self._skew_s
        return end < self.second - 1 - self._skew_s or end < channel.end - self._skew_s

    def _accept(self, channel: Channel, block: Block, end_stamp: float, key: int) -> None:
        start, end = block.start - self.clock, end_stamp - self.clock
        self._jumps.dismiss(block)
        self._backfill_pace.interrupt()
        self._gaps.note(block.start, end_stamp)
        if self._buffering:
            self._opened = start if self._opened is None else min(self._opened, start)
        elif start > channel.end + DORMANT_S and start > channel.newest + DORMANT_S:
            # Nothing waited for it, so how much of it came in time is chance. Always skip that much.
            channel.valid_from = start + self._skew_s
        channel.add(block, end_stamp, start, key)
        if start > self._latest_start:
            self._latest_start = start
        if end > self._newest:
            self._newest = end
        if block.signal in HEART_SIGNALS:
            self._heart.observe(start, end, self._latest_start, self._newest)
        if self._buffering and self._opened is not None and start >= self._opened + self._skew_s:
            self._release()

    def _release_if_buffered(self) -> None:
        if self._buffering and self._opened is not None and self._newest >= self._opened + self._skew_s:
            self._release()

    def _release(self) -> None:
        assert self._opened is not None
        self._buffering = False
        if not self._rows:  # the stay starts in the second of its first sample, whichever block came first
            shift = math.floor(self._opened)
            self.clock += shift
            self._opened, self._newest = self._opened - shift, self._newest - shift
            self._latest_start -= shift
            self._heart.shift(-shift)
            for channel in self._channels.values():
                channel.shift(-shift)
        for channel in self._channels.values():
            together = channel.resumes <= self._opened + TOGETHER_S
            channel.valid_from = self._opened if together else channel.resumes + self._skew_s

    def _reopen(self, stamp: float) -> None:
        """Begin again at a stamp far from the last ones."""
        if stamp < self._gaps.end - self._skew_s:
            self._forget_gaps()
        leap = min(max(0, math.floor(stamp) - self.clock - self.second + 1), MAX_LEAP_S)
        self.second += leap
        self.clock = math.floor(stamp) - self.second + 1
        self._buffering, self._ended = True, False
        self._heart = HeartClock(self._skew_s)
        self._opened = self._latest_start = self._newest = stamp - self.clock
        for channel in self._channels.values():
            channel.forget()

    def _read_across_jumps(self) -> Iterator[Span]:
        finishing, self._finishing = self._finishing, False
        while self._jumps.confirmed(finishing):
            start, blocks = self._jumps.take()
            # A few blocks far from the heart's first ones had a wrong clock, so no silence follows them.
            opening = not self._rows and self._heart.end == -math.inf
            silence_s = 0 if opening and any(b.signal in HEART_SIGNALS for b in blocks) else STEPPED_GAP_S
            yield from self._drain(min(start - self.clock, self._newest + silence_s))
            self._reopen(start)
            for block in blocks:  # they get a second chance
                self._channels[block.signal, block.label].counts["unused_samples"] -= present(block.values)
            self.add(blocks)
        yield from self._drain(self._newest) if finishing else self.spans()

    def _drain(self, until: float) -> Iterator[Span]:
        """Read all that there is, and report the seconds up to `until`."""
        if self._opened is None or self._ended:
            return
        if self._buffering:
            self._release()
        last = math.floor(max(until, self._newest) + LOOKAHEAD_S)
        end = max(last, math.floor(self._newest) + DRAIN_S)
        for start, stop, _ in self._read(math.inf, end):
            yield start, stop, self.second <= last
        self._ended = True

    def _read(self, watermark: float, until: float) -> Iterator[Span]:
        while True:
            first = (self.second - 1) * RATE_HZ - LOOKAHEAD_TICKS
            ready = self._ready_until(watermark, until, first + self._filled)
            if ready <= first + self._filled:
                return
            while (start := self._filled) < (left := ready - first):
                if start == 0 and self.row_count < len(self._channels):
                    self._admit_new_channels()
                elif start == 0 and left >= MIN_BATCH_S * RATE_HZ:
                    yield from self._read_whole_frames(first, left // RATE_HZ)
                    first += left - left % RATE_HZ
                    continue
                stop, self.frame.tick = left if left < RATE_HZ else RATE_HZ, first
                for channel, row in self._rows:
                    channel.read(first + start, row if stop - start == RATE_HZ else row[start:stop])
                yield start, stop, True
                self._filled = stop % RATE_HZ
                if stop == RATE_HZ:
                    self.second, first = self.second + 1, first + RATE_HZ
            for channel in self._channels.values():
                if channel.is_overdue(watermark):
                    break
            else:
                return

    def _read_whole_frames(self, first: int, count: int) -> Iterator[Span]:
        """Resample each channel once for all of them, which costs less than a call for each second."""
        batch = np.empty((self.row_count, count * RATE_HZ), np.float32)
        for (channel, _), row in zip(self._rows, batch, strict=True):
            channel.read(first, row)
        for samples in batch.reshape(len(batch), count, RATE_HZ).swapaxes(0, 1):
            self._grid[...], self.frame.tick = samples, first
            yield 0, RATE_HZ, True
            self.second, first = self.second + 1, first + RATE_HZ

    def _ready_until(self, watermark: float, until: float, tick: int) -> int:
        ready = until * RATE_HZ - LOOKAHEAD_TICKS + SLACK_TICKS
        for channel in self._channels.values():
            if (joined := channel.join(watermark, tick)) < ready:
                ready = joined
        return math.floor(ready)

    def _admit_new_channels(self) -> None:
        for (signal, label), channel in sorted(self._channels.items()):
            known = any(source.label == label for source in self.frame.sources[signal])
            if not known and channel.valid_from < self.second and math.isfinite(channel.newest):
                self._admit(Source(signal, label, channel.rate, channel.calibrated))

    def _admit(self, source: Source) -> None:
        frame = self.frame
        frame.sources[source.signal].append(source)
        channels = [self._channels[each.signal, each.label] for each in chain(*frame.sources.values())]
        self.row_count = len(channels)
        self._grid, top = _blank(self.row_count), 0
        self._rows = list(zip(channels, self._grid, strict=True))
        for signal, sources in frame.sources.items():
            setattr(frame, signal, self._grid[top : top + len(sources)])
            top += len(sources)


def _blank(rows: int) -> Samples:
    return np.full((rows, RATE_HZ), np.nan, np.float32)
