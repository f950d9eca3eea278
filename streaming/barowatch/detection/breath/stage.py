"""Choosing where respiration comes from, and scaling it. It never comes from the intervals that it is to explain."""

import math

import numpy as np

from barowatch.arrays import Record, Records, Samples
from barowatch.beats import ECTOPIC
from barowatch.compiled import kernel
from barowatch.detection.breath.channel import CHANNEL, add_frame, channel_rate, wave_at
from barowatch.detection.breath.derived import DERIVED, add_value, derived_rate
from barowatch.metrics import Reason
from barowatch.stage import Second, Stage

SOURCES = FROM_CHANNEL, FROM_QRS, FROM_PRESSURE = (0, 1, 2)  # the best first
LOWEST_HZ = (0.1, 0.14)  # in the QRS, and in the pressure, where the ten-second rhythm is no breath
DRIFT_S = (4.0, 1.5)
PATIENCE_S = 60.0  # a source that shows no rate is kept this long: most apnoeas end sooner
HEARTBEAT_SHARE = 0.08  # a "breathing" rate this near to the heart's is the heart, shaking the sensor
SCALE_BEATS = 150.0
RESCALE_BEATS = 25.0
RESCALE_RATIO = 9.0  # of the variances over those two memories: beyond it, the sensor's gain has changed
MIN_BEATS = 8
MAX_SD = 4.0
WARM_S = 30

_SOURCE = np.dtype(
    [
        ("count", "f8"),
        ("mean", "f8"),
        ("variance", "f8"),
        ("recent", "f8"),
        ("rate", "f8"),
        ("trusted_until", "f8"),
    ]
)
_BREATHING = np.dtype(
    [
        ("channel", CHANNEL),
        ("derived", DERIVED, (2,)),
        ("sources", _SOURCE, (len(SOURCES),)),
        ("chosen", "i8"),
        ("row", "i8"),  # of the frame
        ("interval", "f8"),  # ms between recent beats
        ("after_ectopic", "i8"),
        ("listened_s", "i8"),  # since there was last nothing to listen to
    ]
)


class Breathing(Stage):
    saved = ("_state",)

    def __init__(self) -> None:
        self._state = np.zeros(1, _BREATHING)
        self._state["derived"]["lowest_hz"] = LOWEST_HZ
        self._state["derived"]["drift_s"] = DRIFT_S

    def step(self, second: Second) -> None:
        frame, status = second.frame, second.status
        beating = not (status.ecg_problem and status.abp_problem)
        rate, listened_s = _advance(self._state, frame.resp, frame.tick, second.beats, second.time, beating)
        reason: Reason = (
            "no_respiration" if listened_s > WARM_S else "warming_up" if listened_s else "no_signal"
        )
        second.readings.set("resp_rate", rate, reason)


@kernel
def _advance(
    states: Records, resp: Samples, tick: int, beats: Records, now: int, beating: bool
) -> tuple[float, int]:
    state = states[0]
    row = _choose_row(state, resp)
    add_frame(state.channel, resp, row, tick)
    state.listened_s = state.listened_s + 1 if beating or row >= 0 else 0
    for beat in beats:
        _take_beat(state, beat)
    rate = channel_rate(state.channel)
    is_heart = abs(rate * state.interval / 60_000 - 1) < HEARTBEAT_SHARE
    state.sources[FROM_CHANNEL].rate = math.nan if is_heart else rate
    for source in range(FROM_QRS, FROM_PRESSURE + 1):
        state.sources[source].rate = derived_rate(state.derived[source - FROM_QRS], now)
    if state.channel.count == 0:
        state.sources[FROM_CHANNEL].trusted_until = 0
    _choose_source(state, now)
    return state.sources[state.chosen].rate if state.listened_s else math.nan, state.listened_s


@kernel
def _choose_row(state: Record, resp: Samples) -> int:
    """Keep to one channel until it has been lost for a while. -1 if it has no samples now."""
    for row in range(len(resp)):
        if (row == state.row or state.channel.count == 0) and not math.isnan(resp[row, 0]):
            state.row = row
            return row
    return -1


@kernel
def _choose_source(state: Record, now: int) -> None:
    for source in range(len(SOURCES)):
        if not math.isnan(state.sources[source].rate):
            state.sources[source].trusted_until = now + PATIENCE_S
    # Each change of source changes the wave's phase, so only the channel displaces one that works.
    for source in range(len(SOURCES)):
        working = state.sources[state.chosen].trusted_until > now
        if not math.isnan(state.sources[source].rate) and (source == FROM_CHANNEL or not working):
            state.chosen = source


@kernel
def _take_beat(state: Record, beat: Record) -> None:
    if beat.rr > 0:
        state.interval += (beat.rr - state.interval) / 4
    ectopic = beat.kind == ECTOPIC
    size = math.nan if ectopic else float(beat.qrs_size)
    pressure = math.nan if ectopic or state.after_ectopic else float(beat.sbp)
    state.after_ectopic = ectopic
    waves = (
        wave_at(state.channel, beat.time),
        add_value(state.derived[0], beat.time, size),
        add_value(state.derived[1], beat.time, pressure),
    )
    for source in range(len(SOURCES)):
        scaled = _standardise(state.sources[source], waves[source])
        if source == state.chosen:
            beat.resp = scaled if beat.time < state.sources[source].trusted_until else math.nan


@kernel
def _standardise(source: Record, value: float) -> float:
    if math.isnan(value):
        return math.nan
    source.count += 1
    value -= source.mean
    if source.count > MIN_BEATS and source.variance > 0:
        limit = MAX_SD * math.sqrt(source.variance)
        value = min(max(value, -limit), limit)
    source.mean += value / min(source.count, SCALE_BEATS)
    source.variance += (value**2 - source.variance) / min(source.count, SCALE_BEATS)
    source.recent += (value**2 - source.recent) / min(source.count, RESCALE_BEATS)
    if source.recent * RESCALE_RATIO < source.variance and not math.isnan(source.rate):
        source.count, source.variance = MIN_BEATS, source.recent
    return value / math.sqrt(source.variance) if source.count > MIN_BEATS else math.nan
