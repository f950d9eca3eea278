"""Waveforms that were drawn through a table of beats, and so hold no more than that table did.

Their labels mark them, which lets a live service tell them from measured ones as `analyze` does.
"""

import math

from barowatch.arrays import Records
from barowatch.stage import Second
from barowatch.timeline.frame import Frame

INTERVALS = "table: RR"
SYSTOLIC = "table: SBP"
SYSTOLIC_AND_DIASTOLIC = "table: SBP and DBP"

# Without respiration, the gain in the HF band cannot be told from the sinus arrhythmia.
_NEVER_HELD = ("map", "resp_rate", "rsa", "rsa_low", "rsa_high", "brs_hf", "ecg_quality", "abp_quality")
_DIASTOLIC = ("dbp", "dbp_power_10s", "dbp_beta")


def is_rendered(frame: Frame) -> bool:
    sources = frame.sources["ecg"] or frame.sources["abp"]
    return bool(sources) and sources[0].label in (INTERVALS, SYSTOLIC, SYSTOLIC_AND_DIASTOLIC)


def forget_assumptions(frame: Frame, beats: Records) -> None:
    """Blank what was measured from the assumed shape of the waves."""
    beats["map"] = beats["qrs_size"] = math.nan
    if not _has_diastolic(frame):
        beats["dbp"] = math.nan


def withhold_assumptions(second: Second) -> None:
    """After each stage, so that no later one builds on a breath that was guessed from the pressure."""
    second.beats["resp"] = math.nan
    second.readings.withhold(_NEVER_HELD + _DIASTOLIC * (not _has_diastolic(second.frame)), "not_recorded")


def _has_diastolic(frame: Frame) -> bool:
    return any(source.label == SYSTOLIC_AND_DIASTOLIC for source in frame.sources["abp"])
