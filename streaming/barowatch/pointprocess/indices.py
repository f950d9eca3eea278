"""The metrics that are read off the model."""

import math

from barowatch.arrays import Floats, Record
from barowatch.compiled import kernel
from barowatch.pointprocess.fit import recent_distance
from barowatch.pointprocess.gains import mean_gain, update_gains
from barowatch.pointprocess.models import FIRST_PRODUCT, RESP, RR, SBP, TERMS, baseline_beats, spread
from barowatch.pointprocess.spectra import (
    HF_HZ,
    LF_HZ,
    POINTS,
    band_power,
    lf_coherence,
    share_in_band,
    update_density,
)

NAMES = (
    "hr", "rr", "hr_sd", "rr_sd", "lf", "hf", "lf_hf", "ks", "rho",
    "coherence", "brs_hf", "brs", "brs_low", "brs_high", "rsa", "rsa_low", "rsa_high",
)  # fmt: skip
LF, HF, LF_HF, KS, RHO, COHERENCE, BRS_HF, BRS = range(NAMES.index("lf"), NAMES.index("brs") + 1)
RSA = NAMES.index("rsa")

BAND_SE = 1.96
SIGNIFICANT_SE = 2.5
# A gain that chance could explain is still shown if it is surely small, for an absent reflex is a finding.
SMALL_BRS = 1.0  # ms/mmHg
SMALL_RSA = 5.0  # ms/SD
SURELY_SMALL = 3.0  # the top of its band is under this many times that


@kernel
def read_indices(heart: Record, out: Floats) -> None:
    spectra, gains, interval = heart.spectra, heart.gains, heart.inputs[RR].baseline
    update_density(spectra, baseline_beats(heart.model))
    out[LF], out[HF] = band_power(spectra, LF_HZ, interval), band_power(spectra, HF_HZ, interval)
    out[LF_HF] = out[LF] / out[HF]
    out[KS] = recent_distance(heart.fit)
    out[RHO] = _linearity(heart)
    out[COHERENCE] = lf_coherence(spectra, interval)
    update_gains(gains, heart.filter)
    for index in (BRS_HF, BRS, RSA):
        for k in range(POINTS):
            if index == RSA:
                gains.weights[k] = spectra.power[RESP, k] ** 2
            else:
                share = share_in_band(k, LF_HZ if index == BRS else HF_HZ, interval)
                gains.weights[k] = share * spectra.power[SBP, k]
        gain, error = mean_gain(gains, heart.filter, RESP if index == RSA else SBP)
        small = SMALL_RSA if index == RSA else SMALL_BRS
        low, high = gain - BAND_SE * error, gain + BAND_SE * error
        if not (gain > SIGNIFICANT_SE * error or (gain < small and high < SURELY_SMALL * small)):
            gain = low = high = math.nan
        out[index] = gain
        if index != BRS_HF:
            out[index + 1], out[index + 2] = 0.0 if low < 0 else low, high


@kernel
def _linearity(heart: Record) -> float:
    """Equation 6, with every series in units of its own SD, in which the spectrum integrates to 1."""
    squares = 0.0
    for term in range(FIRST_PRODUCT, TERMS):
        squares += heart.filter.coefficients[term] ** 2
    return 1 / (1 + 2 * math.sqrt(squares) / spread(heart.inputs, RR))
