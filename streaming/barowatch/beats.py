"""Heartbeats as the stages see them: rows of a structured array, with times on the bed's time line."""

import numpy as np

from barowatch.arrays import Records
from barowatch.state import Stateful

SOURCES = ("ecg", "abp")
FROM_ECG, FROM_ABP = range(len(SOURCES))
KINDS = ("normal", "ectopic", "paced", "artefact")
NORMAL, ECTOPIC, PACED, ARTEFACT = range(len(KINDS))

# A float is NaN where it was not measured or cannot be trusted.
BEAT = np.dtype(
    [
        ("time", "f8"),  # s: the R peak, measured or estimated from the pulse
        ("rr", "f4"),  # ms since the beat before, of any kind; NaN across a gap
        ("nn", "f4"),  # ms: the same, only between two normal beats that were well and likewise timed
        ("pulse_interval", "f4"),  # ms between upstrokes, only for two good pulses of normal beats
        ("upstroke_delay", "f4"),  # s from the R peak to the upstroke of this beat's own pulse
        ("systolic_delay", "f4"),  # s from the R peak to that pulse's peak
        ("sbp", "f4"),  # mmHg
        ("dbp", "f4"),  # mmHg at the foot of that pulse
        ("map", "f4"),  # mmHg over one cycle
        ("qrs_size", "f4"),  # size of the QRS, relative to the lead's usual; breathing modulates it
        ("resp", "f4"),  # respiration at the R peak, in SDs; filled in by the breathing stage
        ("source", "u1"),
        ("kind", "u1"),
        ("resp_from_pressure", "?"),  # `resp` is only the breathing peak of `sbp`, and no separate input
        ("resp_from_qrs", "?"),  # `resp` is derived from `qrs_size`, and not measured by a channel
    ],
    align=True,
)

HISTORY_BEATS = 3072  # ten minutes at 300 bpm
_SLACK_BEATS = 256  # room to append, so that the history is seldom moved


class BeatHistory(Stateful):
    """At least the last `HISTORY_BEATS` beats, oldest first and contiguous."""

    saved = ("beats",)

    def __init__(self) -> None:
        self._buffer = np.zeros(HISTORY_BEATS + _SLACK_BEATS, BEAT)
        self._bytes = self._buffer.view(np.uint8).data  # NumPy copies records field by field, which is slow
        self._count = 0

    @property
    def beats(self) -> Records:
        return self._buffer[: self._count]

    @beats.setter
    def beats(self, beats: Records) -> None:
        self._count = len(beats)
        self._buffer[: self._count] = beats

    def extend(self, beats: Records) -> None:
        size = BEAT.itemsize
        if self._count + len(beats) > len(self._buffer):
            self._bytes[: HISTORY_BEATS * size] = self.beats[-HISTORY_BEATS:].tobytes()
            self._count = HISTORY_BEATS
        self._bytes[self._count * size : (self._count + len(beats)) * size] = beats.tobytes()
        self._count += len(beats)

    def since(self, time: float) -> Records:
        beats = self.beats
        return beats[beats["time"].searchsorted(time) :]
