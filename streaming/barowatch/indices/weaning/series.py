"""The heart's modulating signal and the systolic pressure, evenly sampled (Armañac 2020, 2.2 and 2.3)."""

import math
from dataclasses import dataclass

import numpy as np

from barowatch.arrays import Flags, Floats
from barowatch.compiled import kernel, summing_kernel
from barowatch.indices.spectra import resample

RATE_HZ = 4
MEAN_BELOW_HZ = 0.03  # slower changes belong to the mean heart rate
BRIDGE_S = 5.0  # holds an ectopic couplet and its pause; a longer gap stays a gap

# A step between beats is a fault if it is this many median steps (5.4 SD), and not tiny in itself.
_OUTLYING_STEPS = 8.0
_PLAUSIBLE_INTERVAL_STEP = 0.05  # relative
_PLAUSIBLE_PRESSURE_STEP = 0.08
_SLOPE_STEP_S = 0.02

_LAGS_S = np.arange(-40 * RATE_HZ, 40 * RATE_HZ + 1) / RATE_HZ
_LOW_PASS = np.sinc(2 * MEAN_BELOW_HZ * _LAGS_S) * np.hanning(len(_LAGS_S))
_LOW_PASS /= _LOW_PASS.sum()


@dataclass(frozen=True)
class BeatSeries:
    """A value for each beat, NaN where there is none to trust."""

    time: Floats  # s: the R peak
    nn: Floats  # ms: the interval that ends there, if it lies between two normal beats
    systolic_time: Floats  # s
    sbp: Floats  # mmHg
    resp_rate: Floats  # /min


@dataclass(frozen=True)
class Series:
    """Samples at `RATE_HZ`, NaN in gaps. Across an ectopic beat they are bridged, but not `measured`."""

    time: Floats
    modulation: Floats  # m(t): the relative excess of the heart rate over its slowly varying mean
    mean_rr: Floats  # ms: T(t)
    sbp: Floats  # mmHg
    sbp_swing: Floats  # the same less its slowly varying mean
    resp_hz: Floats
    heart_measured: Flags
    sbp_measured: Flags

    @property
    def heart(self) -> Floats:
        """m(t) in ms. It is positive when the heart is fast."""
        return self.modulation * self.mean_rr


def even_series(beats: BeatSeries, start: float, stop: float) -> Series:
    first = math.ceil(start * RATE_HZ)
    time = np.arange(first, max(math.ceil(stop * RATE_HZ), first + 1)) / RATE_HZ
    nn = _without_outliers(beats.nn, _PLAUSIBLE_INTERVAL_STEP)
    # The pulse after a pause is as disturbed as the premature one, and its interval is missing too.
    sbp = _without_outliers(np.where(np.isnan(nn), math.nan, beats.sbp), _PLAUSIBLE_PRESSURE_STEP)
    rate, pressure = _heart_rate(beats.time, nn, time), _spline(beats.systolic_time, sbp, time)
    mean_rate = _slow_mean(rate)
    ending = np.minimum(beats.time.searchsorted(time), len(nn) - 1)
    return Series(
        time=time,
        modulation=rate / mean_rate - 1,
        mean_rr=1000 / mean_rate,
        sbp=pressure,
        sbp_swing=pressure - _slow_mean(pressure),
        resp_hz=np.interp(time, beats.time, beats.resp_rate) / 60,
        heart_measured=np.isfinite(nn[ending] + rate),
        sbp_measured=np.isfinite(sbp[ending] + sbp[np.maximum(ending - 1, 0)] + pressure),
    )


def _without_outliers(values: Floats, plausible: float) -> Floats:
    """One premature beat that passed for normal would outweigh minutes of a quiet rhythm."""
    steps = np.abs(values[1:] - values[:-1])
    known = np.sort(steps[np.isfinite(steps)])
    if not len(known):
        return np.full(len(values), math.nan)
    wild = np.flatnonzero(
        steps > np.maximum(_OUTLYING_STEPS * known[len(known) // 2], plausible * values[1:])
    )
    kept = values.copy()
    kept[wild] = kept[wild + 1] = math.nan
    return kept


def _spline(knots: Floats, values: Floats, time: Floats, shift: float = 0) -> Floats:
    return resample(knots, values, time[0] + shift, len(time), RATE_HZ, BRIDGE_S)


def _heart_rate(beat_time: Floats, nn: Floats, time: Floats) -> Floats:
    """In the IPFM model the rate is the slope of the count of beats against time."""
    counts = np.full(len(nn), math.nan)
    _count_beats(beat_time, nn, counts)
    later, earlier = (_spline(beat_time, counts, time, side * _SLOPE_STEP_S / 2) for side in (1, -1))
    return (later - earlier) / _SLOPE_STEP_S


@kernel
def _count_beats(time: Floats, nn: Floats, counts: Floats) -> None:
    """Count at both ends of each normal interval.

    An ectopic beat may reset the sinus node, so the count across it is no whole number (Mateo and Laguna
    2003). It is what the rates on either side would have added.
    """
    last = -1
    for beat in range(1, len(nn)):
        if math.isnan(nn[beat]):
            continue
        if last < 0:
            counts[beat - 1] = 0.0
        elif last < beat - 1:
            rate = 500 / nn[last] + 500 / nn[beat]
            counts[beat - 1] = counts[last] + rate * (time[beat - 1] - time[last])
        counts[beat], last = counts[beat - 1] + 1, beat


def _slow_mean(values: Floats) -> Floats:
    """A low-pass without delay. Gaps are filled by straight lines for it, and the ends by the mean nearby."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return values
    reach, near, inner = len(_LOW_PASS) // 2, 10 * RATE_HZ, values[known]
    places = np.arange(-reach, len(values) + reach)
    filled = np.interp(places, known, inner, left=inner[:near].mean(), right=inner[-near:].mean())
    mean = np.empty(len(values))
    _convolve(filled, _LOW_PASS, mean)
    return mean


@summing_kernel
def _convolve(values: Floats, taps: Floats, out: Floats) -> None:
    for index in range(len(out)):
        window, total = values[index:], 0.0
        for tap in range(len(taps)):
            total += window[tap] * taps[tap]
        out[index] = total
