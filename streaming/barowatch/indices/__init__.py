"""Clinical indices: plain functions of beat series, and the stages that run them live."""

from barowatch.indices.brain_death.sequences import sequence_brs
from barowatch.indices.brain_death.spectral import power_law_exponent, spectral_indices
from barowatch.indices.cerebral.baroreflex import band_alpha, events_brs
from barowatch.indices.cerebral.cohort import autoregulation_cohort, cluster_records, pco2_strata
from barowatch.indices.cerebral.cycles import cardiac_cycles
from barowatch.indices.cerebral.loop import feedback_loop
from barowatch.indices.cerebral.reactivity import mx, optimal_cpp, prx
from barowatch.indices.cerebral.transfer import transfer_function
from barowatch.indices.cerebral.transients import coherent_average, cycle_grid, static_regression
from barowatch.indices.cerebral.waves import plateau_waves
from barowatch.indices.weaning.functions import bprsa, modulating_signal, weaning_indices, wigner_alpha
from barowatch.indices.weaning.variability import rmssd, sdnn

__all__ = [
    "autoregulation_cohort",
    "band_alpha",
    "bprsa",
    "cardiac_cycles",
    "cluster_records",
    "coherent_average",
    "cycle_grid",
    "events_brs",
    "feedback_loop",
    "modulating_signal",
    "mx",
    "optimal_cpp",
    "pco2_strata",
    "plateau_waves",
    "power_law_exponent",
    "prx",
    "rmssd",
    "sdnn",
    "sequence_brs",
    "spectral_indices",
    "static_regression",
    "transfer_function",
    "weaning_indices",
    "wigner_alpha",
]
