"""The point-process filter, live."""

import math

import numpy as np

from barowatch.arrays import Floats, Records, Samples
from barowatch.compiled import kernel
from barowatch.events import INSTANT_RATE_HZ, INSTANT_SERIES, Instant
from barowatch.metrics import Reason
from barowatch.pointprocess.filter import _priors
from barowatch.pointprocess.heart import HEART, take_beat
from barowatch.pointprocess.indices import NAMES, read_indices
from barowatch.pointprocess.instant import HR, HR_SD, MEAN, MEAN_SD, step_instants
from barowatch.pointprocess.models import RESP, SBP
from barowatch.pointprocess.settings import MODELS, PointProcessSettings
from barowatch.stage import Second, Stage

MAX_STEPS = 20 * INSTANT_RATE_HZ


class PointProcess(Stage):
    saved = ("_heart", "_next_step", "_values")

    def __init__(self, settings: PointProcessSettings) -> None:
        self.settings = settings
        self._heart = np.zeros(1, HEART)
        self._heart["model"] = MODELS.index(settings.model)
        self._heart["memory_s"] = settings.memory_s
        self._heart["plain_mean"] = math.nan
        for name in ("widest", "narrowest", "doubt"):
            self._heart["filter"][name] = _priors()[name]
        self._heart["filter"]["prior"] = _priors()["widest"]
        self._next_step = 0
        self._values = np.full(len(NAMES), math.nan)

    def step(self, second: Second) -> None:
        status, readings = second.status, second.readings
        sinus = status.rhythm in ("sinus", "unknown") and not second.context.paced
        stop = max(math.ceil(status.settled * INSTANT_RATE_HZ), self._next_step)
        first = self._next_step if stop - self._next_step <= MAX_STEPS else stop - INSTANT_RATE_HZ
        instants = np.empty((len(INSTANT_SERIES), stop - first), np.float32)
        ready, pressure, breathing = _advance(self._heart, second.beats, sinus, first, instants, self._values)
        self._next_step = stop
        if stop > first:
            second.events.append(Instant(first / INSTANT_RATE_HZ + second.clock, instants))
        values = self._values.tolist()
        reason: Reason = (
            "warming_up" if sinus else "irregular_rhythm" if status.rhythm == "irregular" else "paced"
        )
        if math.isnan(values[0]):
            readings.withhold(
                NAMES, status.ecg_problem if status.ecg_problem and status.abp_problem else "no_beats"
            )
            return
        for name, value in zip(NAMES, values):
            readings.set(name, value, "not_significant" if ready else reason)
        if not ready:
            readings.withhold(NAMES[4:], reason)
            return
        if status.abp_problem or not pressure:
            readings.withhold(NAMES[9:14], status.abp_problem or "too_little_data")
        if not breathing:
            readings.withhold(NAMES[14:], "no_respiration")


@kernel
def _advance(
    hearts: Records, beats: Records, sinus: bool, first_step: int, instants: Samples, values: Floats
) -> tuple[bool, bool, bool]:
    heart, column, columns = hearts[0], 0, instants.shape[1]
    for n in range(len(beats) + 1):
        stop = columns
        if n < len(beats):
            stop = min(max(math.ceil(beats[n].time * INSTANT_RATE_HZ) - first_step, column), columns)
        step_instants(heart, sinus, first_step, column, stop, instants)
        column = stop
        if n < len(beats):
            take_beat(heart, beats[n], sinus)
    if columns:
        for index, series in enumerate((HR, MEAN, HR_SD, MEAN_SD)):
            values[index] = instants[series, columns - 1]
    ready = sinus and heart.learned >= 48 and heart.began - heart.learned_at < 30
    if ready and len(beats):
        read_indices(heart, values)
    return ready, heart.inputs[SBP].used > 0, heart.inputs[RESP].used > 0
