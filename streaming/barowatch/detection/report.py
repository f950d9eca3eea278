"""A chosen option becomes a beat: its time, kind, intervals and pressures."""

import math

import numpy as np

from barowatch.arrays import Record, Records
from barowatch.beats import FROM_ABP, FROM_ECG, NORMAL, PACED
from barowatch.compiled import inner
from barowatch.detection.fusion import own_pulse
from barowatch.detection.health import SETTLING, SOUND, is_systemic
from barowatch.detection.heart import INTERVALS
from barowatch.detection.lead import accept, overlook
from barowatch.detection.looks import reconsider
from barowatch.detection.numerics import chance, clamp, count_missing, log_ratio, towards
from barowatch.detection.rhythm import FORGOTTEN_AFTER, UNKNOWN, classify, is_pause, note_pressure
from barowatch.detection.shapes import SHAPES
from barowatch.detection.signs import read_signs
from barowatch.detection.trace import HOP, LONGEST_CYCLE, MAX_BRIDGED, SECOND, has_samples

MS = 1000 / SECOND  # in a tick
LONGEST_RR = 4 * SECOND  # a longer one is more likely lost signal than a pause
MAX_LEAD_OFFSET = 0.06 * SECOND  # between the peaks of one complex in two leads
BETTER_LEAD = 0.1  # in quality, to take over the timing
WELL_SEEN = 1.0  # log-odds
ILL_TIMED, BY_PULSE = (
    -1,
    1000,
)  # what timed a beat: otherwise a lead's row and shape, or this plus a line's row


@inner
def report(
    heart: Record, leads: Records, lines: Records, networks: Record, option: Record, beat: Record
) -> None:
    slot, time, timing, pulse_size = option.slot, option.time, ILL_TIMED, 0.0
    if heart.timing_line >= 0:
        line = lines[heart.timing_line]
        index = own_pulse(line, time)
        pulse_size = log_ratio(line.pulses[index].rise, line.usual_rise) if index >= 0 else -2.0
        if index >= 0 and line.pulses[index].odds > 0 and (slot < 0 or heart.complexes[slot].odds < 0):
            slot, time = -1, line.pulses[index].time - line.delay
            timing = BY_PULSE + heart.timing_line if line.pulses[index].odds > WELL_SEEN else ILL_TIMED
    beat.qrs_size, row = math.nan, -1
    if slot >= 0:
        for lead in leads:
            reconsider(lead, lead.looks[slot])
        row = _timing_lead(heart, leads, slot)
        time, timing = _time_complex(leads, row, slot, heart.last, beat)
    time = max(time, heart.last + HOP, heart.settled)
    interval = time - heart.last if _was_watched(heart, leads, lines, time) else math.nan
    if time - heart.last > FORGOTTEN_AFTER:
        heart.rhythm.state, heart.rhythm.count = UNKNOWN, 0
    read_signs(heart.signs, leads, row, slot, pulse_size)
    pause, was_normal = is_pause(heart.rhythm, interval), heart.rhythm.last_kind == NORMAL
    early = bool(interval < 0.9 * SECOND * math.exp(heart.rhythm.mean) and heart.rhythm.count > 0)
    kind = classify(heart.rhythm, networks, time, interval, option.odds < 0, heart.signs)
    for other in range(len(leads)):
        if slot >= 0:
            accept(leads[other], leads[other].looks[slot], chance(option.odds), early, kind == NORMAL)
        else:
            overlook(leads[other])
    kind = PACED if heart.paced and kind == NORMAL else kind
    steady = kind == NORMAL and was_normal and not pause and interval > 0
    beat.time, beat.kind, beat.source, beat.resp = (
        time / SECOND,
        kind,
        FROM_ECG if slot >= 0 else FROM_ABP,
        math.nan,
    )
    beat.resp_from_pressure = False
    beat.rr = interval * MS if interval < LONGEST_RR else math.nan
    beat.nn = beat.rr if steady and timing != ILL_TIMED and timing == heart.last_timing else math.nan
    _add_pulse(heart, lines, time, steady, beat)
    note_pressure(heart.rhythm, np.float64(beat.sbp))
    if interval <= LONGEST_CYCLE:
        heart.intervals[heart.counted % INTERVALS] = interval
        heart.counted += 1
    heart.interval = interval if interval <= LONGEST_CYCLE else math.nan
    heart.last, heart.last_timing, heart.by_pulse = time, timing, slot < 0


@inner
def _was_watched(heart: Record, leads: Records, lines: Records, time: float) -> bool:
    """Whether some channel had samples all the way from the latest beat, so that none can lie between."""
    if heart.blind < heart.last:
        return True
    origin = leads[0].origin if len(leads) else lines[0].origin
    if heart.last < origin + HOP:
        return False
    for column in range(int(heart.last) - origin, int(time) - origin, HOP // 2):
        if not (has_samples(leads, column) or has_samples(lines, column)):
            return False
    return True


@inner
def _timing_lead(heart: Record, leads: Records, slot: int) -> int:
    """The usual lead, unless it saw this complex badly."""
    for row in range(len(leads)):
        if leads[row].steadiness > leads[heart.timing_lead].steadiness + BETTER_LEAD:
            heart.timing_lead = row
    look, found = leads[heart.timing_lead].looks[slot], heart.complexes[slot]
    return int(heart.timing_lead if look.odds > min(WELL_SEEN, found.odds - 2) else found.lead)


@inner
def _time_complex(leads: Records, row: int, slot: int, last: float, beat: Record) -> tuple[float, int]:
    """Other leads learn how far their peaks lie from this one's, so that a change of lead shifts nothing."""
    lead, look = leads[row], leads[row].looks[slot]
    time, peak = look.time + lead.shift, int(look.time) - lead.origin
    since = max(int(last) - lead.origin, peak - LONGEST_CYCLE, 0)
    broken = count_missing(lead.received[since:peak]) > LONGEST_CYCLE // 50
    if look.odds < WELL_SEEN or broken or count_missing(lead.received[peak - HOP : peak + HOP]) > MAX_BRIDGED:
        return time, ILL_TIMED
    if look.shape == lead.main:
        size = look.size * lead.shapes[lead.main].size
        lead.usual_size = towards(lead.usual_size, size, 0.02 if 0.6 < size / lead.usual_size < 1.6 else 0.3)
        beat.qrs_size = size / lead.usual_size
        for other in leads:
            seen = other.looks[slot]
            if seen.shape == other.main and seen.odds > WELL_SEEN:
                other.shift = towards(
                    other.shift, clamp(time - seen.time, -MAX_LEAD_OFFSET, MAX_LEAD_OFFSET), 0.2
                )
    return time, row * SHAPES + look.shape if look.shape >= 0 else ILL_TIMED


@inner
def _add_pulse(heart: Record, lines: Records, time: float, steady: bool, beat: Record) -> None:
    beat.sbp = beat.dbp = beat.map = beat.upstroke_delay = beat.systolic_delay = beat.pulse_interval = (
        math.nan
    )
    before, heart.last_upstroke = heart.last_upstroke, math.nan
    row = heart.pressure_line
    if row < 0 or (lines[row].problem != SOUND and heart.timing_line >= 0):
        row = heart.timing_line
    if row < 0:
        return
    line = lines[row]
    index = own_pulse(line, time)
    if index < 0 or line.pulses[index].time <= heart.last_pulse + HOP:
        return
    pulse = line.pulses[index]
    if pulse.odds < 0 and beat.source == FROM_ECG and line.trust < 0.8:
        return
    heart.last_pulse = pulse.time
    beat.upstroke_delay, beat.systolic_delay = (pulse.time - time) / SECOND, (pulse.peak - time) / SECOND
    if pulse.odds < 0 or not pulse.time > line.disturbed + SETTLING / 2:
        return
    if steady and row == heart.last_line:
        beat.pulse_interval = (pulse.time - before) * MS
    heart.last_upstroke, heart.last_line = pulse.time, row
    if row == heart.pressure_line and line.problem == SOUND and is_systemic(line, pulse, heart.infant):
        beat.sbp, beat.dbp, beat.map = pulse.sbp, pulse.dbp, pulse.mean
