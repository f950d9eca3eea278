"""Breaths of varying length and depth."""

import math

import numpy as np

from barowatch.arrays import Floats, Records

_SKEW = 0.2  # the second harmonic, which makes inspiration quicker than expiration
_TO_UNIT_SD = math.sqrt(2 / (1 + _SKEW**2))


class Breaths:
    """Lung volume in SDs, at any time between the oldest breath kept and the newest."""

    def __init__(self, random: np.random.Generator, start: float) -> None:
        self._random = random
        self._starts = [start - random.uniform(0, 4)]
        self._depths = [1.0]

    def extend(self, parameters: Records) -> None:
        """Breathe on to the end of a table of the patient's parameters."""
        time = parameters["time"]
        while self._starts[-1] <= time[-1]:
            now = parameters[time.searchsorted(self._starts[-1])]
            spread = float(now["resp_irregularity"])
            length, depth = self._random.normal(0, spread, 2).tolist()
            self._starts.append(self._starts[-1] + 60 / now["resp_rate"] * math.exp(length - spread**2 / 2))
            self._depths.append(math.exp(depth - spread**2))

    def forget(self, before: float) -> None:
        old = max(int(np.searchsorted(self._starts, before)) - 1, 0)
        del self._starts[:old], self._depths[:old]

    def at(self, time: Floats) -> Floats:
        angle = 2 * np.pi * (np.interp(time, self._starts, np.arange(len(self._starts))) % 1)
        shape = _SKEW * np.sin(2 * angle) - np.cos(angle)
        volume: Floats = _TO_UNIT_SD * np.interp(time, self._starts, self._depths) * shape
        return volume
