"""Frames in, heartbeats out: QRS complexes of the first lead, paired with the pulses of the first line."""

import math

import numpy as np

from barowatch.arrays import Record, Records, Samples
from barowatch.beats import BEAT, ECTOPIC, FROM_ABP, FROM_ECG, NORMAL
from barowatch.compiled import kernel
from barowatch.context import Context
from barowatch.detection.status import Rhythm, Status
from barowatch.state import Stateful
from barowatch.timeline.frame import RATE_HZ, Frame

RING = 2048
LAG = 500  # ticks of lookahead
_NUMBERS = ("last", "rr", "level", "upstroke", "delay", "kind", "source", "ecg_seen", "abp_seen", "jumps")
STATE = np.dtype(
    [(name, "f8", RING) for name in ("ecg", "abp", "band", "slope")] + [(name, "f8") for name in _NUMBERS]
)


class BeatDetector(Stateful):
    saved = ("_state", "_paced")

    def __init__(self) -> None:
        self._state = np.zeros(1, STATE)
        for name in ("ecg", "abp", "last", "rr", "level", "upstroke"):
            self._state[name] = np.nan
        self._state["delay"], self._state["ecg_seen"], self._state["abp_seen"] = 50, -1e9, -1e9
        self._found = np.zeros(16, BEAT)
        self._paced = False

    def process(self, frame: Frame, start: int, stop: int, context: Context) -> Records:
        """Take columns `start` to `stop` of the frame; return the beats that became final, in order."""
        self._paced = context.paced
        return self._found[
            : _advance(self._state, frame.ecg, frame.abp, frame.tick, start, stop, self._found)
        ]

    def status(self, frame: Frame) -> Status:
        """Called once for each frame, when all of it has been processed."""
        state, ecg, abp = self._state[0], self.quality("ecg", 0), self.quality("abp", 0)
        rhythm: Rhythm = "paced" if self._paced else "irregular" if state["jumps"] > 0.5 else "sinus"
        return Status(
            (frame.tick + RATE_HZ - LAG - 80) / RATE_HZ,
            rhythm,
            ecg,
            abp,
            None if ecg > 0 else "no_signal",
            None if abp > 0 else "no_signal",
            0 if len(frame.abp) else -1,
        )

    def quality(self, signal: str, row: int) -> float:
        """The quality of one ECG lead or pressure line, 0 to 1; NaN with no samples."""
        state = self._state[0]
        return 1.0 if state[f"{signal}_seen"] > -RATE_HZ else math.nan


@kernel
def _advance(
    states: Records, ecg: Samples, abp: Samples, tick: int, start: int, stop: int, out: Records
) -> int:
    s, count = states[0], 0
    for column in range(start, stop):
        now = tick + column
        s.ecg[now % RING] = ecg[0, column] if len(ecg) else np.nan
        s.abp[now % RING] = abp[0, column] if len(abp) else np.nan
        band = slope = 0.0
        for k in range(-4, 5):
            i = now - 14 + k
            band += (5 - abs(k)) * (s.ecg[i % RING] - (s.ecg[(i - 8) % RING] + s.ecg[(i + 8) % RING]) / 2)
            slope += (5 - abs(k)) * (s.abp[(i + 3) % RING] - s.abp[(i - 3) % RING])
        s.band[(now - 14) % RING] = abs(band) / 25 if math.isfinite(band) else 0.0
        s.slope[(now - 14) % RING] = slope / 25 if math.isfinite(slope) else 0.0
        s.ecg_seen = 0 if abs(band) > 0.5 else s.ecg_seen - 1
        s.abp_seen = 0 if abs(slope) > 5 else s.abp_seen - 1
        at = now - LAG
        if not at - s.last < 50:
            if _is_peak(s.band, at, 0.03):
                _report(s, _vertex(s.band, at), FROM_ECG, out[count])
                count += 1
            elif _is_peak(s.slope, at, 0.5) and _top(s.band, at - 150, at + 50) < 0.03:
                _report(s, _vertex(s.slope, at) - s.delay, FROM_ABP, out[count])
                count += 1
    return count


@kernel
def _top(ring: Samples, first: int, stop: int) -> float:
    top = 0.0
    for i in range(first, stop):
        top = max(top, ring[i % RING])
    return top


@kernel
def _is_peak(ring: Samples, at: int, least: float) -> bool:
    value = ring[at % RING]
    if value < least or value < ring[(at + 1) % RING] or value <= ring[(at - 1) % RING]:
        return False
    return bool(value >= _top(ring, at - 50, at + 50) and value > 0.4 * _top(ring, at - 250, at + 250))


@kernel
def _vertex(ring: Samples, at: int) -> float:
    a, b, c = ring[(at - 1) % RING], ring[at % RING], ring[(at + 1) % RING]
    return float(at + (0.5 * (a - c) / (a - 2 * b + c) if a <= b > c or a < b >= c else 0.0))


@kernel
def _report(s: Record, time: float, source: int, beat: Record) -> None:
    rr = time - s.last if time - s.last < 5 * RATE_HZ else np.nan
    kind = ECTOPIC if rr < 0.8 * s.rr else NORMAL
    s.jumps += 0.03 * ((abs(rr - s.rr) > 0.12 * s.rr) - s.jumps)
    steady = kind == NORMAL and s.kind == NORMAL and not rr > 1.6 * s.rr
    s.rr = s.rr + 0.3 * (rr - s.rr) if math.isfinite(s.rr) else rr
    beat.time, beat.rr, beat.source, beat.kind = time / RATE_HZ, rr * 4, source, kind
    beat.nn = rr * 4 if steady and source == s.source else np.nan
    beat.qrs_size = beat.resp = beat.sbp = beat.dbp = beat.map = np.nan
    beat.upstroke_delay = beat.systolic_delay = beat.pulse_interval = upstroke = np.nan
    if source == FROM_ECG:
        size = s.band[round(time) % RING]
        s.level = s.level + 0.05 * (size - s.level) if math.isfinite(s.level) else size
        beat.qrs_size = size / s.level
    for at in range(int(time) + 10, int(time) + 110):
        if _is_peak(s.slope, at, 0.5):
            upstroke, peak, foot, total = _vertex(s.slope, at), at, s.abp[at % RING], 0.0
            for k in range(40):
                peak = at + k if s.abp[(at + k) % RING] > s.abp[peak % RING] else peak
                foot = min(foot, s.abp[(at - k) % RING])
            cycle = round(rr) if 0 < rr < 700 else 0
            for k in range(cycle):
                total += s.abp[(at - k) % RING]
            s.delay = upstroke - time
            beat.sbp, beat.dbp, beat.map = s.abp[peak % RING], foot, total / cycle
            beat.upstroke_delay, beat.systolic_delay = s.delay / RATE_HZ, (peak - time) / RATE_HZ
            beat.pulse_interval = (upstroke - s.upstroke) * 4 if steady else np.nan
            break
    s.last, s.kind, s.source, s.upstroke = time, kind, source, upstroke
