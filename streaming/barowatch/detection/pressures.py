"""The systolic, diastolic and mean pressure of one pulse, unless it is clipped, broken or absurd."""

import math

from barowatch.arrays import Record
from barowatch.compiled import inner
from barowatch.detection.numerics import count_missing, total, towards
from barowatch.detection.trace import (
    LONGEST_CYCLE,
    MAX_BRIDGED,
)

FALL = 0.08  # of the rise: the drop that shows a peak to be past
LONGEST_CREST = 70  # ticks from there to the systolic peak
CLIPPED_TOP = 0.75  # the width of the very top against that of the shoulders; 0.5 for a rounded peak
MIN_CLIPPED = 12  # ticks
SAME_MMHG = 0.3  # clipped pulses peak at one level
MAX_SBP_MMHG = 295.0
MAX_LEAP_MMHG = 50.0  # of the systolic pressure in one beat


@inner
def read_pressures(line: Record, pulse: Record, foot: int, crest: int, column: int) -> None:
    """`column` is the latest that has been followed."""
    smooth = line.filtered
    pulse.sbp = pulse.dbp = pulse.mean = math.nan
    if count_missing(line.received[foot - 2 : column]) > MAX_BRIDGED or math.isnan(line.received[crest]):
        return
    shift, top, shoulders = line.received[crest] - line.mended[crest], 0, 0
    for level in smooth[foot:column]:
        top += smooth[crest] - level < 0.25 * FALL * pulse.rise
        shoulders += smooth[crest] - level < FALL * pulse.rise
    sbp, before = smooth[crest] + shift, line.last_sbp
    clipped = top > max(CLIPPED_TOP * shoulders, MIN_CLIPPED) and (
        abs(sbp - before) < SAME_MMHG or top > LONGEST_CREST
    )
    if pulse.odds > 0:
        line.clipping, line.last_sbp = towards(line.clipping, 1.0 * clipped, 0.15), sbp
    leap = sbp > max(before, line.usual_dbp + line.usual_rise) + max(MAX_LEAP_MMHG, line.usual_rise)
    if clipped or (line.calibrated and (leap or sbp > MAX_SBP_MMHG)):
        return
    pulse.sbp, pulse.dbp = sbp, smooth[foot] + shift
    first = line.last_foot - line.origin
    if (
        0 < foot - first <= LONGEST_CYCLE
        and first >= 0
        and count_missing(line.received[first:foot]) <= MAX_BRIDGED
    ):
        mean = total(line.mended[first:foot]) / (foot - first) + shift
        pulse.mean = mean if pulse.dbp - pulse.rise < mean < sbp + pulse.rise else math.nan
    if pulse.odds > 0:
        line.last_sound = pulse.time
