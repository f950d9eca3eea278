"""What the detector knows beyond single channels: complexes seen, beats in question, and the rhythm."""

import math

import numpy as np

from barowatch.arrays import Records
from barowatch.detection.lead import LOOKS
from barowatch.detection.rhythm import RHYTHM
from barowatch.detection.signs import SIGNS
from barowatch.detection.trace import NEVER

OPTIONS = 48
INTERVALS = 12  # recent ones, which say what to expect

# A moment at which some lead has a peak. Each lead's look at it is in the same slot of that lead.
COMPLEX = np.dtype(
    [("time", "f8"), ("odds", "f8"), ("rival", "f8"), ("twin", "?"), ("lead", "i8"), ("witness", "i8")],
    align=True,
)

# A heartbeat that there may have been.
OPTION = np.dtype(
    [
        ("time", "f8"),
        ("odds", "f8"),  # from all the channels
        ("slot", "i8"),  # of its complex; -1 if only a pulse shows it
        ("twin", "?"),  # of the wave just before it
        ("score", "f8"),  # of the best run of beats that ends with it
        ("before", "i8"),  # the option before it in that run; -1 for the latest beat
    ],
    align=True,
)

# The fields of a `Status`, with codes for its words.
SUMMARY = np.dtype(
    [
        ("settled", "f8"),
        ("rhythm", "i8"),
        ("ecg_quality", "f8"),
        ("abp_quality", "f8"),
        ("ecg_problem", "i8"),
        ("abp_problem", "i8"),
        ("abp_row", "i8"),
    ],
    align=True,
)

HEART = np.dtype(
    [
        ("awake", "f8"),  # the tick of the first sign of life
        ("scanned", "i8"),  # the tick up to which the channels have been searched
        ("complexes", COMPLEX, (LOOKS,)),
        ("found", "i8"),  # complexes so far
        ("offered", "i8"),  # of those, how many have become options
        ("proposed", "i8"),  # the tick of the hop of the latest complex
        ("timing_line", "i8"),  # the row whose pulses count as evidence, or -1
        ("pressure_line", "i8"),  # the row whose pressures are reported, or -1
        ("timing_lead", "i8"),
        ("options", OPTION, (OPTIONS,)),  # in order of time
        ("open", "i8"),  # how many
        ("last", "f8"),  # the time of the latest beat
        ("intervals", "f4", INTERVALS),
        ("counted", "i8"),  # intervals so far
        ("interval", "f8"),  # the latest; NaN after a gap
        ("conviction", "f8"),  # that there is a heartbeat in the signals at all, 0 to 1
        ("by_pulse", "?"),  # whether a pulse timed the latest beat
        ("last_timing", "i8"),  # stands for the lead and shape, or the line, that timed it
        ("last_pulse", "f8"),  # the latest upstroke given to a beat
        ("last_upstroke", "f8"),  # the latest beat's, if it was sound
        ("last_line", "i8"),
        ("blind", "f8"),  # the latest tick at which no channel had a sample
        ("sighted", "f8"),  # and at which one had
        ("settled", "f8"),  # every beat before it has been reported
        ("paced", "?"),  # says the context
        ("infant", "?"),
        ("rhythm", RHYTHM),
        ("signs", SIGNS),
        ("summary", SUMMARY),
    ],
    align=True,
)


def new_heart() -> Records:
    heart = np.zeros(1, HEART)
    heart["awake"], heart["interval"], heart["conviction"] = math.inf, math.nan, 0.1
    for name in ("last", "proposed", "settled", "blind", "last_pulse"):
        heart[name] = NEVER
    for name in ("timing_line", "pressure_line", "last_timing"):
        heart[name] = -1
    return heart
