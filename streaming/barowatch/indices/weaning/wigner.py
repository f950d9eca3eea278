"""Band powers and the alpha index over time (Armañac 2020, equation 2).

The paper smooths the Wigner-Ville distribution to 11.25 s and 0.039 Hz. A Gaussian of those widths at half
height is, to 0.3% in each, the Wigner-Ville distribution of a Gaussian window. Smoothing by it therefore
gives that window's spectrogram, which is how it is computed here: it is cheap, and never negative.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from barowatch.arrays import Floats
from barowatch.indices.spectra import Complexes
from barowatch.indices.weaning.series import RATE_HZ, Series

TIME_RESOLUTION_S = 11.25
FREQUENCY_RESOLUTION_HZ = 0.039
LF_HZ = (0.04, 0.15)
HF_HALF_WIDTH_HZ = 0.15  # on either side of the breathing rate
STEP_S = 4  # between spectra: well inside the time resolution

_SIGMA_S = math.sqrt(TIME_RESOLUTION_S / FREQUENCY_RESOLUTION_HZ / (2 * math.pi))
_OFFSETS = np.arange(-24 * RATE_HZ, 24 * RATE_HZ)  # 3.5 sigma
_WINDOW = np.exp(-((_OFFSETS / RATE_HZ / _SIGMA_S) ** 2) / 2)
_WEIGHTS = _WINDOW**2 / (_WINDOW @ _WINDOW)
_LINE_HZ = RATE_HZ / len(_OFFSETS)
FREQUENCY = np.arange(len(_OFFSETS) // 2 + 1) * _LINE_HZ
OVERLAP = _SIGMA_S * math.sqrt(2 * math.pi) / STEP_S  # so many spectra are worth one independent one

_MIN_PRESENT = 0.95  # of a window's weight
_MIN_MEASURED = 0.6
_MIN_SBP_POWER = 1e-3  # mmHg²: below it there is only the rounding of the samples
_MIN_HEART_POWER = 1e-4  # ms²


@dataclass(frozen=True)
class BandPowers:
    """A row for LF and one for HF, a column for each time; NaN where the signal or the band is lacking."""

    time: Floats
    heart: Floats  # ms²
    sbp: Floats  # mmHg²
    cross: Complexes

    @property
    def alpha(self) -> Floats:
        """ms/mmHg"""
        return np.sqrt(self.heart / np.where(self.sbp > _MIN_SBP_POWER, self.sbp, math.nan))

    @property
    def lf_normalised(self) -> Floats:
        total = self.heart[0] + self.heart[1]
        share: Floats = self.heart[0] / np.where(total > _MIN_HEART_POWER, total, math.nan)
        return share


def band_powers(series: Series, span: slice) -> BandPowers:
    centres = np.arange(*span.indices(len(series.time))[:2], STEP_S * RATE_HZ)
    heart = transform(series.heart, series.heart_measured, centres)
    sbp = transform(series.sbp_swing, series.sbp_measured, centres)
    widths = _band_widths(series.resp_hz[centres], 500 / series.mean_rr[centres])
    products = np.array([heart * heart.conj(), sbp * sbp.conj(), heart * sbp.conj()])
    powers = (products[:, None] * widths).sum(axis=-1)
    return BandPowers(series.time[centres], powers[0].real, powers[1].real, powers[2])


def transform(values: Floats, measured: NDArray[np.bool_], centres: NDArray[np.int64]) -> Complexes:
    """A row for each centre, whose squared modulus is the one-sided density at `FREQUENCY`."""
    places = centres[:, None] + _OFFSETS
    windows = values.take(places, mode="clip")
    present = np.isfinite(windows) & (places >= 0) & (places < len(values))
    usable = (present @ _WEIGHTS >= _MIN_PRESENT) & (
        measured.take(places, mode="clip") @ _WEIGHTS >= _MIN_MEASURED
    )
    scale = np.where(usable, math.sqrt(2 / (RATE_HZ * (_WINDOW @ _WINDOW))), math.nan)
    return np.fft.rfft(np.where(present, windows, 0) * _WINDOW) * scale[:, None]


def _band_widths(resp_hz: Floats, nyquist_hz: Floats) -> Floats:
    """How many Hz of each line lie in each band, by band, time and line.

    HF is kept clear of LF and below half the heart rate. If that leaves out the breathing, there is no HF.
    """
    resp_hz = np.where((resp_hz >= LF_HZ[1]) & (resp_hz <= nyquist_hz), resp_hz, math.nan)
    low, high = np.empty((2, 2, len(resp_hz), 1))
    low[0], high[0] = LF_HZ
    low[1, :, 0] = np.maximum(resp_hz - HF_HALF_WIDTH_HZ, LF_HZ[1])
    high[1, :, 0] = np.minimum(resp_hz + HF_HALF_WIDTH_HZ, nyquist_hz)
    widths = np.minimum(FREQUENCY + _LINE_HZ / 2, high) - np.maximum(FREQUENCY - _LINE_HZ / 2, low)
    return np.maximum(widths, 0)
