"""Clinical indices: plain functions of beat series, and the stages that run them live."""

from barowatch.indices.brain_death.sequences import sequence_brs
from barowatch.indices.brain_death.spectral import power_law_exponent, spectral_indices

__all__ = [
    "power_law_exponent",
    "sequence_brs",
    "spectral_indices",
]
