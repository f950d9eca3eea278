"""Clinical indices: plain functions of beat series, and the stages that run them live."""

from barowatch.indices.brain_death.sequences import sequence_brs
from barowatch.indices.brain_death.spectral import power_law_exponent, spectral_indices
from barowatch.indices.weaning.functions import bprsa, modulating_signal, weaning_indices, wigner_alpha
from barowatch.indices.weaning.variability import rmssd, sdnn

__all__ = [
    "bprsa",
    "modulating_signal",
    "power_law_exponent",
    "rmssd",
    "sdnn",
    "sequence_brs",
    "spectral_indices",
    "weaning_indices",
    "wigner_alpha",
]
