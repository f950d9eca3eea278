"""The last few seconds of one channel, as received and filtered.

Inside the detector time is counted in ticks of the grid. A column is a place in a trace's arrays, which slide
along once a frame. Decisions are taken only at the end of a hop, so they cannot depend on how spans are cut.
"""

import math

import numpy as np

from barowatch.arrays import Floats, Record, Records, Samples
from barowatch.compiled import inner
from barowatch.detection.numerics import log_ratio, towards
from barowatch.timeline.frame import RATE_HZ

SECOND = np.float64(RATE_HZ)  # in ticks
NEVER = -1e9  # a tick long before any other
HOP = 10  # ticks
PAST = 4 * RATE_HZ  # columns before the current frame
WIDTH = PAST + RATE_HZ
DELAY = 16  # ticks: half the length of the filters, which are symmetric and so shift nothing
LONGEST_CYCLE = 620  # ticks: a heartbeat at 25 bpm, with a little to spare
MAX_BRIDGED = 3  # ticks; a longer run of missing samples is a gap
_BATCH = 32  # columns filtered at once, which vectorises; those beyond the span are redone with the next

TRACE = [
    ("received", "f4", WIDTH + DELAY),
    ("mended", "f4", WIDTH + DELAY + _BATCH),  # held through a gap, then shifted so that there is no step
    ("filtered", "f4", WIDTH + _BATCH),
    ("origin", "i8"),  # the tick of column 0
    ("missing", "i8"),  # samples in a row, up to the newest
    ("offset", "f4"),  # the shift since the latest gap
    ("swing_time", "f8"),  # of the latest large swing, heartbeat or not
    ("swing_interval", "f8"),
    ("earlier_interval", "f8"),
    ("unsteadiness", "f8"),  # running average of how each such interval differs from the two before
]


def smoothing(*windows: Floats) -> Samples:
    """Taps that remove mains hum, by means over a period of 50 and of 60 Hz, then smooth with each window."""
    taps = np.ones(1)
    for window in (np.ones(5), np.ones(4), np.ones(2), *windows):
        taps = np.convolve(taps, window / window.sum())
    return np.pad(taps, DELAY - len(taps) // 2).astype(np.float32)


@inner
def begin(trace: Record) -> None:
    """Before its first sample a channel was missing."""
    trace.missing, trace.swing_time, trace.unsteadiness = WIDTH, NEVER, 0.18
    for column in range(WIDTH + DELAY):
        trace.received[column] = math.nan


@inner
def has_samples(traces: Records, column: int) -> bool:
    """Whether any of them is not in a gap at this column."""
    for trace in traces:
        if not (math.isnan(trace.received[column]) and math.isnan(trace.received[column - MAX_BRIDGED - 1])):
            return True
    return False


@inner
def note_swing(trace: Record, time: float) -> None:
    interval = time - trace.swing_time
    if trace.swing_interval > 0:
        change = min(abs(log_ratio(interval, trace.swing_interval)), 0.5)
        if trace.earlier_interval > 0:
            change = min(change, 0.02 + abs(log_ratio(interval, trace.earlier_interval)))
        trace.unsteadiness = towards(trace.unsteadiness, change, 0.25 if change < 0.04 else 0.15)
    trace.earlier_interval, trace.swing_interval = trace.swing_interval, interval * (trace.swing_time > NEVER)
    trace.swing_time = time


@inner
def slide(values: Samples, later: Samples, shift: float) -> None:
    """Move `later`, a view of the end of `values`, to their start."""
    for i in range(len(later)):
        values[i] = later[i] - np.float32(shift)


@inner
def extend(trace: Record, samples: Samples, tick: int, start: int, taps: Samples, gain: float) -> None:
    """Take samples from column `start` of the frame at `tick`. `gain` is that of the taps at 0 Hz."""
    if start == 0:
        slide(trace.received, trace.received[RATE_HZ:], 0.0)
        slide(trace.mended, trace.mended[RATE_HZ:], np.float64(trace.offset))
        slide(trace.filtered, trace.filtered[RATE_HZ:], gain * trace.offset)
        trace.origin, trace.offset = tick - PAST - DELAY, 0.0
    first = PAST + start
    received, mended, offset = trace.received[first + DELAY :], trace.mended[first + DELAY :], trace.offset
    holes = trace.missing
    for i in range(len(samples)):
        received[i], mended[i] = samples[i], samples[i] + offset
        holes += math.isnan(samples[i])
    if holes:
        _mend(trace, samples, first + DELAY)
    source, filtered = trace.mended[first - DELAY :], trace.filtered[first:]
    for i in range(-(-len(samples) // _BATCH) * _BATCH):
        centre, result = source[i + DELAY], np.float32(0)
        for k in range(DELAY):  # summing differences keeps a flat line exactly flat
            result += taps[k] * (source[i + k] + source[i + (2 * DELAY - k)] - (centre + centre))
        filtered[i] = result + np.float32(gain) * centre


@inner
def _mend(trace: Record, samples: Samples, first: int) -> None:
    for i in range(len(samples)):
        before = trace.mended[first + i - 1]
        if math.isnan(samples[i]):
            trace.mended[first + i] = before
            trace.missing += 1
        else:
            if trace.missing > MAX_BRIDGED:
                trace.offset = before - samples[i]
            trace.mended[first + i], trace.missing = samples[i] + trace.offset, 0
