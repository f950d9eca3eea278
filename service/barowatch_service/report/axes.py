"""Scales and their ticks."""

import math
from dataclasses import dataclass

import numpy as np

from barowatch.arrays import Floats

_TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    kind: str = "linear"  # or log, or time

    @classmethod
    def over(cls, values: Floats, kind: str, margin: float) -> "Axis":
        shown = _scaled(values, kind)
        shown = shown[np.isfinite(shown)]
        low, high = (float(shown.min()), float(shown.max())) if len(shown) else (0.0, 1.0)
        if high - low <= 1e-3 * abs(high) * (kind != "time"):
            return cls(low - (abs(low) / 20 or 1), high + (abs(high) / 20 or 1), kind)
        return cls(low - margin * (high - low), high + margin * (high - low), kind)

    def share(self, values: Floats) -> Floats:
        """How far along the axis; NaN for what it cannot show."""
        return (_scaled(values, self.kind) - self.low) / (self.high - self.low)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Each one's share of the axis, and its label."""
        values = self._log_ticks(most) if self.kind == "log" else self._even_ticks(self.low, self.high, most)
        labels = [elapsed(value) if self.kind == "time" else figure(value, 6) for value in values]
        return list(zip(self.share(np.array(values, float)).tolist(), labels, strict=True))

    def _even_ticks(self, low: float, high: float, most: int) -> list[float]:
        least = (high - low) / most
        unit = 86400 if self.kind == "time" else 1
        decade = unit * 10.0 ** math.floor(math.log10(least / unit))
        steps = [*(_TIME_STEPS_S if self.kind == "time" else ()), *(decade * each for each in (1, 2, 5, 10))]
        step = next(step for step in steps if step >= least)
        return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]

    def _log_ticks(self, most: int) -> list[float]:
        if self.high - self.low < 1:
            return self._even_ticks(10**self.low, 10**self.high, most)
        decades = range(math.floor(self.low), math.ceil(self.high) + 1)
        multiples = (1, 2, 5) if 3 * (self.high - self.low) <= most + 1 else (1,)
        every = math.ceil((self.high - self.low) / (most + 1))
        values = [each * 10.0**decade for decade in decades if decade % every == 0 for each in multiples]
        return [value for value in values if self.low <= math.log10(value) <= self.high]


def _scaled(values: Floats, kind: str) -> Floats:
    return np.log10(np.where(values > 0, values, np.nan)) if kind == "log" else values


def elapsed(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    return f"{'−' * (seconds < 0)}{minutes // 60}:{minutes % 60:02}:{second:02}"


def figure(value: float, digits: int = 3) -> str:
    return (f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e7 else f"{value + 0.0:.{digits}g}").replace(
        "-", "−"
    )
