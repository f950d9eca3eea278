"""A block of samples as a gateway sends it, checked and converted to the engine's units."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barowatch.arrays import Samples
from barowatch.errors import BlockError
from barowatch.signals import SIGNAL_TABLE

UNCALIBRATED = "uncalibrated"  # the unit of an arterial pressure whose scale is unknown

SIGNALS = tuple(SIGNAL_TABLE)
UNITS = {name: signal.unit for name, signal in SIGNAL_TABLE.items()}
MAX_CHANNELS = {name: signal.max_channels for name, signal in SIGNAL_TABLE.items()}
MIN_RATE_HZ = {name: signal.min_rate_hz for name, signal in SIGNAL_TABLE.items()}
MAX_RATE_HZ = 10_000.0
MAX_TIME_S = 4_102_444_800  # the year 2100; a later stamp is most likely in milliseconds
MAX_LABEL_CHARACTERS = 64
MAX_MAGNITUDE = 1e9  # no physiological value in any unit; such a sample counts as missing
_SPELLING = str.maketrans({"µ": "u", "μ": "u", "₂": "2", "[": None, "]": None, " ": None})


@dataclass(slots=True, init=False, eq=False)
class Block:
    """Evenly spaced samples of one channel, the first at `start` seconds. None and NaN mark missing ones.

    Raises `BlockError`, naming the cause, if anything about it is malformed.
    """

    signal: str
    label: str
    rate: float
    unit: str
    start: float
    values: Samples

    def __init__(
        self, *, signal: str, rate: float, unit: str, start: float, values: ArrayLike, label: str | None = ""
    ) -> None:
        if signal not in SIGNALS:
            raise BlockError(f"unknown signal {_shown(signal)}; use one of {', '.join(SIGNALS)}")
        if not _within(rate, MIN_RATE_HZ[signal], MAX_RATE_HZ):
            limits = f"{MIN_RATE_HZ[signal]:g} to {MAX_RATE_HZ:g} Hz"
            raise BlockError(f"the rate of {signal} must be {limits}, not {_shown(rate)}")
        if not _within(start, 0, MAX_TIME_S):
            raise BlockError(f"start must be a time in Unix seconds, before 2100, not {_shown(start)}")
        label = "" if label is None else label
        if not isinstance(label, str) or len(label) > MAX_LABEL_CHARACTERS:
            raise BlockError(f"a label must be text of at most {MAX_LABEL_CHARACTERS} characters")
        factor = unit_factor(signal, unit)
        self.signal, self.label, self.rate, self.start = signal, label, float(rate), float(start)
        self.unit = UNCALIBRATED if signal == "abp" and _spelling(unit) == UNCALIBRATED else UNITS[signal]
        self.values = _samples(values, factor)

    @property
    def end(self) -> float:
        """When the next block should start."""
        return self.start + len(self.values) / self.rate


def unit_factor(signal: str, unit: str) -> float:
    """What to multiply by to reach the signal's entry in `UNITS`."""
    if not isinstance(unit, str):
        raise BlockError(f"the unit must be text, not {_shown(unit)}")
    factors = SIGNAL_TABLE[signal].factors
    if not factors or unit == UNITS[signal]:
        return 1.0
    if (factor := factors.get(_spelling(unit))) is None:
        raise BlockError(f"unknown unit {_shown(unit)} for {signal}; use one of {', '.join(factors)}")
    return factor


def _spelling(unit: str) -> str:
    return unit.translate(_SPELLING).lower()


def _samples(values: Any, factor: float) -> Samples:
    try:
        array = np.asarray(values)
        if array.dtype == object and all(value is None or _is_number(value) for value in array):
            array = array.astype(np.float64)
    except (ValueError, TypeError, OverflowError):
        array = np.empty(())
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise BlockError("values must be a flat list of numbers, with null for a missing sample")
    # The sum of squares is the quickest bound on them all.
    if array.dtype.kind != "f" or not float(np.vdot(array, array)) <= MAX_MAGNITUDE**2:
        array = np.where(np.abs(array) <= MAX_MAGNITUDE, array, math.nan)
    return (array if factor == 1 else array * factor).astype(np.float32)


def _is_number(value: object) -> bool:
    return type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool))


def _within(value: float, low: float, high: float) -> bool:
    return _is_number(value) and low <= value <= high


def _shown(value: object) -> str:
    return f"{value!r:.40}"
