"""Frames in, heartbeats out."""

import math

import numpy as np

from barowatch.arrays import Records
from barowatch.beats import BEAT
from barowatch.context import Context
from barowatch.detection.status import Status
from barowatch.state import Stateful
from barowatch.timeline.frame import RATE_HZ, Frame


class BeatDetector(Stateful):
    def process(self, frame: Frame, start: int, stop: int, context: Context) -> Records:
        """Take columns `start` to `stop` of the frame; return the beats that became final, in order."""
        return np.zeros(0, BEAT)

    def status(self, frame: Frame) -> Status:
        """Called once for each frame, when all of it has been processed."""
        return Status(frame.tick / RATE_HZ, "unknown", math.nan, math.nan, "no_signal", "no_signal", -1)

    def quality(self, signal: str, row: int) -> float:
        """The quality of one ECG lead or pressure line, 0 to 1; NaN with no samples."""
        return math.nan
