"""The methods of Armañac 2020 as plain functions of beat series.

`time` holds the R peaks in seconds, and `sbp` the peak of the pulse that follows each, in mmHg, or NaN.
`normal` is false for ectopic, paced and doubtful beats. `resp_rate` is in breaths a minute: one number, or
one for each beat. `systolic_time` says when each pulse peaks; the sign of C depends on such delays.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from barowatch.arrays import Floats
from barowatch.indices.weaning.bprsa import LAG_S
from barowatch.indices.weaning.series import BRIDGE_S, BeatSeries, even_series
from barowatch.indices.weaning.tally import WeaningIndices, summarise, tally
from barowatch.indices.weaning.wigner import band_powers

USUAL_SYSTOLIC_DELAY_S = 0.3  # from the R peak to the peak of a radial pulse


class Modulation(NamedTuple):
    time: Floats  # s, at 4 Hz
    m: Floats  # the relative excess of the heart rate over its mean; NaN in gaps
    mean_rr: Floats  # ms


class AlphaCourse(NamedTuple):
    time: Floats  # s, every 4 s
    alpha_lf: Floats  # ms/mmHg
    alpha_hf: Floats
    lf_normalised: Floats
    lf: Floats  # ms²
    hf: Floats


class Bprsa(NamedTuple):
    lag: Floats  # s from the rise in pressure
    curve: Floats  # ms; positive where the heart is fast
    capacity: float  # ms; negative if the heart slows promptly
    capacity_error: float
    anchors: int


def modulating_signal(time: ArrayLike, *, normal: ArrayLike = True) -> Modulation:
    """m(t) of the time-varying integral pulse frequency modulation model, corrected for ectopic beats."""
    beats = _beats(time, math.nan, math.nan, normal, None)
    series = even_series(beats, beats.time[0], beats.time[-1])
    return Modulation(series.time, series.modulation, series.mean_rr)


def wigner_alpha(
    time: ArrayLike,
    sbp: ArrayLike,
    resp_rate: ArrayLike,
    *,
    normal: ArrayLike = True,
    systolic_time: ArrayLike | None = None,
) -> AlphaCourse:
    """The alpha index and the band powers over time, with the HF band following the breathing."""
    beats = _beats(time, sbp, resp_rate, normal, systolic_time)
    powers = band_powers(even_series(beats, beats.time[0], beats.time[-1]), slice(None))
    (alpha_lf, alpha_hf), (lf, hf) = powers.alpha, powers.heart
    return AlphaCourse(powers.time, alpha_lf, alpha_hf, powers.lf_normalised, lf, hf)


def bprsa(
    time: ArrayLike,
    sbp: ArrayLike,
    resp_rate: ArrayLike,
    *,
    normal: ArrayLike = True,
    systolic_time: ArrayLike | None = None,
) -> Bprsa:
    """The heart's averaged response to rises in systolic pressure, and its capacity C."""
    found = weaning_indices(time, sbp, resp_rate, normal=normal, systolic_time=systolic_time)
    return Bprsa(LAG_S.copy(), found.curve, found.capacity, found.capacity_error, found.anchors)


def weaning_indices(
    time: ArrayLike,
    sbp: ArrayLike,
    resp_rate: ArrayLike,
    *,
    normal: ArrayLike = True,
    systolic_time: ArrayLike | None = None,
) -> WeaningIndices:
    """Every index of the paper, over all the beats given."""
    beats = _beats(time, sbp, resp_rate, normal, systolic_time)
    return summarise(tally(beats, beats.time[0], beats.time[-1] + 1e-3))


def _beats(
    time: ArrayLike, sbp: ArrayLike, resp_rate: ArrayLike, normal: ArrayLike, systolic_time: ArrayLike | None
) -> BeatSeries:
    times = np.array(time, np.float64)
    if times.ndim != 1 or len(times) < 2 or not (np.isfinite(times).all() and np.all(np.diff(times) > 0)):
        raise ValueError("time must hold at least two beats, in seconds and in increasing order")

    def column(name: str, values: ArrayLike) -> Floats:
        given = np.asarray(values, np.float64)
        if given.shape not in ((), times.shape):
            raise ValueError(f"{name} has shape {given.shape}, but there are {len(times)} beats")
        return np.where(np.isfinite(given), given, math.nan) + np.zeros(len(times))

    sound, intervals = column("normal", normal) > 0, np.diff(times)
    if np.median(intervals) > BRIDGE_S:
        raise ValueError(f"time must be in seconds, but the beats are {np.median(intervals):g} apart")
    nn = np.where(sound[1:] & sound[:-1] & (intervals <= BRIDGE_S), 1000 * intervals, math.nan)
    peaks = (
        times + USUAL_SYSTOLIC_DELAY_S if systolic_time is None else column("systolic_time", systolic_time)
    )
    return BeatSeries(
        times, np.append(math.nan, nn), peaks, column("sbp", sbp), column("resp_rate", resp_rate)
    )
