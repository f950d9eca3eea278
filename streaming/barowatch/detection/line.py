"""One pressure line: its pulses, and how much each looks like that of a heartbeat."""

import math

import numpy as np

from barowatch.arrays import Record, Samples
from barowatch.compiled import inner
from barowatch.detection.network import judge
from barowatch.detection.numerics import (
    chance,
    clamp,
    dot,
    highest,
    log_ratio,
    lowest,
    towards,
    travel,
    vertex,
)
from barowatch.detection.pressures import FALL, LONGEST_CREST, read_pressures
from barowatch.detection.trace import (
    HOP,
    LONGEST_CYCLE,
    NEVER,
    PAST,
    SECOND,
    TRACE,
    begin,
    note_swing,
    slide,
    smoothing,
)

SMOOTH = smoothing()  # up to about 17 Hz
PULSES = 32  # remembered
MIN_RISE_MMHG = 2.0
MIN_OF_USUAL = 0.04  # a smaller rise, against the line's pulses, is not worth a look
LONGEST_UPSTROKE = 60  # ticks from the foot to the steepest point
TWINS = 0.9  # correlation of contours
CONTOUR_POINTS, CONTOUR_STEP = 16, 4  # the slopes of the 256 ms that end 64 ms after the steepest point
DELAY_BINS, DELAY_BIN = 64, 4  # ticks: up to 1 s from R peak to upstroke, as a monitor may offset its signals
USUAL_DELAY = 0.18 * SECOND  # to the radial artery, until the ECG shows better

PULSE = np.dtype(
    [
        ("time", "f8"),  # of the upstroke
        ("peak", "f8"),
        ("odds", "f8"),  # log-odds of a heartbeat, from this line alone
        ("rise", "f8"),
        ("twin", "?"),  # much like the large swing before it
        ("sbp", "f8"),  # NaN unless the pulse is sound
        ("dbp", "f8"),
        ("mean", "f8"),  # over the cycle that ends at its foot
    ],
    align=True,
)
_USUAL = ("rise", "slope", "interval", "mean", "dbp")
LINE = np.dtype(
    [
        *TRACE,
        ("pulses", PULSE, (PULSES,)),
        ("found", "i8"),  # pulses so far
        ("offered", "i8"),  # of those, how many fusion has taken
        ("rising", "?"),
        ("trough", "i8"),  # the ticks of the present swing
        ("crest", "i8"),
        *((f"usual_{name}", "f8") for name in _USUAL),  # running averages over likely pulses
        ("usual_likeness", "f8"),
        ("usual_crest", "f8"),  # ticks from the upstroke to the highest point
        ("contour", "f4", CONTOUR_POINTS),
        ("usual_contour", "f4", CONTOUR_POINTS),
        ("last_time", "f8"),  # of the latest likely pulse
        ("last_foot", "i8"),
        ("last_rise", "f8"),
        ("swing_contour", "f4", CONTOUR_POINTS),
        ("swing_rise", "f8"),
        ("briskness", "f8"),  # slope over rise, as it would be at 60 bpm
        ("unlikeness", "f8"),  # running average of how its shape differs from that of the one before
        ("trust", "f8"),  # how much of its recent swings were likely pulses, 0 to 1
        ("votes", "f4", DELAY_BINS),
        ("delay", "f8"),  # ticks from an R peak to its upstroke
        ("agreement", "f8"),  # the share of recent likely pulses that a likely complex came before
        ("answered", "f8"),  # the share of recent likely complexes that a likely pulse followed
        ("calibrated", "?"),
        ("fast", "?"),  # sent at a rate that can show pulses
        ("last_sbp", "f8"),
        ("last_sound", "f8"),  # the time of the latest pulse whose pressures could be read
        ("clipping", "f8"),  # the share of recent pulses with a flat top
        # Its health:
        ("quality", "f8"),
        ("problem", "i8"),
        ("problem_s", "i8"),  # for how long it has had one
        ("still_s", "i8"),  # been flat
        ("damped_s", "f8"),  # looked damped, less the time since
        ("sound_s", "i8"),  # been sound, in all
        ("disturbed", "f8"),  # the latest tick of a flush or the like
        ("best_rise", "f8"),  # slow averages over the sound seconds
        ("best_briskness", "f8"),
        ("best_mean", "f8"),  # NaN until it has been beyond doubt arterial
    ],
    align=True,
)


@inner
def start_line(line: Record) -> None:
    line.usual_rise = line.usual_slope = line.usual_interval = line.usual_mean = line.usual_dbp = math.nan
    line.swing_rise = line.briskness = math.nan
    line.last_rise = line.best_rise = line.best_briskness = line.best_mean = math.nan
    begin(line)
    rewind(line)
    line.disturbed = line.last_sound = NEVER
    line.unlikeness = 0.2
    line.delay, line.trust, line.agreement, line.answered, line.usual_likeness = (
        USUAL_DELAY,
        0.5,
        0.5,
        0.5,
        0.8,
    )


@inner
def rewind(line: Record) -> None:
    """Forget the pulses, but not what was learned from them."""
    line.found = line.trough = line.crest = 0
    line.last_foot = int(NEVER)
    line.last_time = line.swing_time = NEVER
    line.rising, line.swing_interval, line.earlier_interval = False, 0.0, 0.0


@inner
def follow(line: Record, row: int, hop: int, newest: int, network: Record) -> None:
    """Follow the swings of the pressure through one hop. Hops before `newest` are complete."""
    smooth, origin = line.filtered, line.origin
    oldest = hop * HOP - PAST // 4
    trough, crest = max(line.trough - origin, oldest), max(line.crest - origin, oldest)
    least = MIN_OF_USUAL * line.usual_rise if line.usual_rise > 0 else 0.0
    least = max(least, MIN_RISE_MMHG if line.calibrated else 0.0)
    for column in range(hop * HOP, (hop + 1) * HOP):
        level = smooth[column]
        if not line.rising:
            if level <= smooth[trough]:
                trough = column
            elif level - smooth[trough] > least:
                line.rising, crest = True, column
        elif level > smooth[crest]:
            crest = column
        elif (
            smooth[crest] - level > FALL * (smooth[crest] - smooth[trough]) or column - crest > LONGEST_CREST
        ):
            steepest = _steepest(smooth, max(trough, crest - 2 * LONGEST_CREST), crest)
            if column - steepest > max(line.usual_crest + 4, 4 * CONTOUR_STEP):
                _measure(line, row, trough, steepest, crest, column, newest * HOP, network)
                line.rising, trough = False, column
    line.trough, line.crest = origin + trough, origin + crest


@inner
def _steepest(smooth: Samples, first: int, last: int) -> int:
    best, slope = last, -math.inf
    for column in range(first, last + 1):
        if smooth[column + 1] - smooth[column - 1] > slope:
            best, slope = column, smooth[column + 1] - smooth[column - 1]
    return best


@inner
def _upstroke(smooth: Samples, steepest: int, crest: int) -> float:
    """The centre of the steep part, which noise moves far less than it does the steepest point."""
    base = 0.4 * (smooth[steepest + 1] - smooth[steepest - 1])
    first, mass, moment = steepest, 1e-12, 0.0
    while first > steepest - LONGEST_UPSTROKE and smooth[first] - smooth[first - 2] > base:
        first -= 1
    for column in range(first, crest + 1):
        weight = smooth[column + 1] - smooth[column - 1] - base
        if weight < 0:
            break
        mass, moment = mass + weight**2, moment + weight**2 * (column - steepest)
    return steepest + moment / mass


@inner
def _likeness(line: Record, steepest: int) -> float:
    part = line.filtered[steepest - (CONTOUR_POINTS - 4) * CONTOUR_STEP :]
    for i in range(CONTOUR_POINTS):
        line.contour[i] = part[(i + 1) * CONTOUR_STEP] - part[i * CONTOUR_STEP]
    scale = np.float32(1 / math.sqrt(dot(line.contour, line.contour) + 1e-20))
    for i in range(CONTOUR_POINTS):
        line.contour[i] *= scale
    usual = line.usual_contour
    return dot(line.contour, usual) / math.sqrt(dot(usual, usual) + 1e-20)


@inner
def _measure(
    line: Record, row: int, trough: int, steepest: int, crest: int, column: int, end: int, network: Record
) -> None:
    smooth = line.filtered
    slope, foot = (smooth[steepest + 1] - smooth[steepest - 1]) / 2, steepest
    for earlier in range(steepest, max(trough, steepest - LONGEST_UPSTROKE) - 1, -1):
        foot = earlier if smooth[earlier] < smooth[foot] else foot
    rise = np.float64(smooth[crest] - smooth[foot])
    if not (rise > 0 and slope > 0):
        return
    pulse = line.pulses[line.found % PULSES]
    line.found += 1
    pulse.time, pulse.rise = line.origin + _upstroke(smooth, steepest, crest), rise
    pulse.peak = line.origin + crest + vertex(smooth[crest - 1], smooth[crest], smooth[crest + 1])
    likeness, since = _likeness(line, steepest), pulse.time - line.last_time
    cycle, near = smooth[end - LONGEST_CYCLE : end], smooth[max(foot - 120, 0) : foot + 1]
    swing, near_low, near_high = highest(cycle) - lowest(cycle), lowest(near), highest(near)
    before, contour = smooth[max(foot - 60, 0) : crest + 1], line.contour
    inputs = (
        log_ratio(rise, swing),
        log_ratio(rise, line.usual_rise),
        log_ratio(slope, line.usual_slope),
        log_ratio(rise, line.last_rise),
        log_ratio(rise, near_high - near_low),
        log_ratio(rise, slope * 20),
        log_ratio(crest - foot, 30.0),
        log_ratio(crest - steepest + 1, 15.0),
        clamp((smooth[foot] - near_low) / rise, 0.0, 3.0),
        clamp((smooth[crest] - near_high) / max(rise, near_high - near_low), -2.0, 2.0),
        clamp((smooth[foot] - lowest(cycle)) / swing, 0.0, 1.0),
        clamp(log_ratio(since, 0.5 * SECOND), -2.0, 1.5),
        clamp(log_ratio(since, line.usual_interval), -2.0, 1.5),
        log_ratio(line.usual_interval, 0.7 * SECOND),
        log_ratio(1.005 - likeness, 0.1),
        log_ratio(1.005 - line.usual_likeness, 0.1),
        log_ratio(travel(cycle), 8 * rise),
        log_ratio(travel(before), 2 * rise),
        log_ratio(travel(line.mended[max(foot - 60, 0) : crest + 1]), travel(before)),
        line.trust,
        log_ratio(line.unsteadiness + 0.01, 0.1),
        log_ratio(line.unlikeness + 0.005, 0.1),
        log_ratio(1.005 - dot(contour, line.swing_contour), 0.1),
        clamp(log_ratio(pulse.time - line.swing_time, line.swing_interval), -1.5, 1.5),
        1.0 * math.isnan(line.usual_rise),
        np.float64(contour[2]),
        np.float64(contour[5]),
        np.float64(contour[7]),
        np.float64(contour[9]),
        np.float64(contour[11]),
        np.float64(contour[13]),
        np.float64(contour[15]),
    )
    pulse.odds = judge(network, inputs, pulse.time, row)
    belief = chance(pulse.odds)
    line.trust = towards(line.trust, belief, 0.15 * min(1.0, rise / swing))
    pulse.twin = dot(contour, line.swing_contour) > TWINS and rise > 0.45 * swing
    if rise > 0.45 * swing:
        _learn_swing(line, pulse.time, rise, slope)
    read_pressures(line, pulse, foot, crest, column)
    _learn(line, pulse, belief, slope, likeness, foot)


@inner
def _learn_swing(line: Record, time: float, rise: float, slope: float) -> None:
    interval = time - line.swing_time
    line.swing_rise = towards(line.swing_rise, min(rise, 2 * line.swing_rise), 0.15)
    if interval <= LONGEST_CYCLE:
        line.briskness = towards(line.briskness, slope / rise * math.sqrt(interval / SECOND), 0.15)
    line.unlikeness = towards(line.unlikeness, min(1 - dot(line.contour, line.swing_contour), 0.5), 0.2)
    note_swing(line, time)
    slide(line.swing_contour, line.contour, 0.0)


@inner
def _learn(line: Record, pulse: Record, belief: float, slope: float, likeness: float, foot: int) -> None:
    if belief < 0.5:
        if pulse.time - line.last_time > LONGEST_CYCLE:  # its pulses may have shrunk
            line.usual_rise = towards(line.usual_rise, pulse.rise, 0.05) if line.usual_rise > 0 else math.nan
        return
    step, since = 0.15 * belief, pulse.time - line.last_time
    if line.usual_rise > 0:
        line.usual_likeness = towards(line.usual_likeness, likeness, step)
    line.usual_rise = towards(line.usual_rise, min(pulse.rise, 2 * line.usual_rise), step)
    line.usual_slope = towards(line.usual_slope, min(slope, 2 * line.usual_slope), step)
    line.usual_mean = towards(line.usual_mean, pulse.mean, step)
    line.usual_dbp = towards(line.usual_dbp, pulse.dbp, step)
    for i in range(CONTOUR_POINTS):
        line.usual_contour[i] += np.float32(step) * (line.contour[i] - line.usual_contour[i])
    first = int(line.last_time) - line.origin
    if since <= LONGEST_CYCLE and first >= 0:
        line.usual_interval = towards(line.usual_interval, since, step)
        top = first  # a second, higher peak shows only in hindsight; later pulses then wait for it
        for column in range(first, first + min(LONGEST_CREST, int(0.4 * since))):
            top = column if line.filtered[column] > line.filtered[top] else top
        line.usual_crest = towards(
            line.usual_crest, top - first, 0.5 if top - first > line.usual_crest else 0.1
        )
    line.last_time, line.last_foot, line.last_rise = pulse.time, line.origin + foot, pulse.rise
