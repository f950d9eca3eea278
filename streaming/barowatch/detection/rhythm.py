"""The kind of each beat, and the rhythm that the beats make."""

import math

import numpy as np

from barowatch.arrays import Record
from barowatch.beats import ARTEFACT, ECTOPIC, NORMAL, PACED
from barowatch.compiled import inner
from barowatch.detection.network import answer, judge
from barowatch.detection.numerics import chance, clamp, highest, log_ratio, lowest, total, towards
from barowatch.detection.trace import LONGEST_CYCLE, SECOND, slide

UNKNOWN, SINUS, IRREGULAR, PACING = range(4)
LAGS = 10  # beats: the longest pattern, of breathing or of ectopy, that is looked for
CLOSE = 0.035  # relative: an interval within this of a prediction bears it out
MEMORY = 32  # beats
KNOWN_AFTER = 12  # intervals
FORGOTTEN_AFTER = 30 * SECOND  # without a beat
MIN_PREMATURITY = 0.1  # relative; a beat of the usual shape that is less early is never ectopic
BEYOND_USUAL = 2.2  # nor is one that is early by less than so many times the usual change
MIN_IRREGULARITY = 0.04  # relative; a rhythm whose intervals change less is never irregular
NEW_RATE_AFTER = 12  # early beats in a row, of the usual shape
PAUSE = 1.6  # of the expected interval; so long a one is not sinus variation
SAME_SHAPE = 0.95  # correlation
RARITY = 2.0  # log-odds: fibrillation is rarer in patients than in what the network was fitted to
# The baroreflex makes an interval follow the pressure before it. In fibrillation nothing predicts it.
REFLEX = 0.55  # correlation
CLEAR_P_WAVE = 0.9  # correlation; with that, only intervals scattered beyond any sinus rhythm count
WIDEST_SINUS = 0.1  # relative mean deviation
IRREGULAR_ON, IRREGULAR_OFF = 0.65, 0.2  # of the belief in fibrillation
PACING_ON, PACING_OFF = 0.5, 0.12  # of the share of paced beats
# Each predicts an interval from the two before, as it would be in a swing of 3, 4, 5, 7 or very many beats.
_SWINGS = np.array([-1.0, 0.0, 0.62, 1.25, 1.9])

RHYTHM = np.dtype(
    [
        ("state", "i8"),
        ("count", "i8"),  # intervals since it was last unknown
        ("recent", "f4", LAGS),  # logs of intervals, newest first
        ("repeats", "f4", LAGS),  # how often an interval is close to the one so many beats before
        ("lately", "f4", LAGS),  # the same with a short memory, which shows a change sooner
        ("swings", "f4", len(_SWINGS)),  # how often to what each swing predicts
        ("mean", "f8"),  # of the logs of all intervals
        ("scatter", "f8"),  # around it
        ("turns", "f8"),  # how often a change of interval reverses the one before
        ("change", "f8"),  # from one interval to the next
        ("expected", "f8"),  # the same two for intervals between normal beats
        ("usual_change", "f8"),
        ("close", "f8"),  # how often those are close to the expected one
        ("ectopy", "f8"),  # shares of recent beats
        ("odd_shapes", "f8"),
        ("pacing", "f8"),
        ("fibrillation", "f8"),  # belief, 0 to 1
        ("pressures", "f8", 2),  # mmHg: systolic, of the latest two beats
        ("mean_pressure", "f8"),
        ("moments", "f8", 4),  # running means: the interval's square, the pressure's, and their two products
        ("reflex", "f8"),  # the larger correlation of an interval with those pressures
        ("last_kind", "i8"),
        ("run", "i8"),  # ectopic beats in a row
    ],
    align=True,
)


@inner
def classify(
    rhythm: Record, networks: Record, time: float, interval: float, doubtful: bool, signs: Record
) -> int:
    """`signs` are what the waveforms say of the beat; `interval` is NaN after a gap."""
    now = math.log(interval / SECOND) if interval <= LONGEST_CYCLE else math.nan
    ectopic = _is_ectopic(rhythm, networks.ectopy, time, now, signs)
    slide(networks.pacing.inputs, signs.spikes, 0.0)
    expected = rhythm.pacing if signs.likeness > 0.8 else 0.0
    paced = answer(networks.pacing, time, 0) > 1.5 - 5 * expected if signs.seen else rhythm.state == PACING
    if doubtful:
        kind = ARTEFACT
    elif paced and ((signs.seen and rhythm.pacing > PACING_OFF) or not ectopic):
        kind = PACED if rhythm.pacing > PACING_OFF else NORMAL  # a lone spike is more likely noise
    else:
        kind = ECTOPIC if ectopic else NORMAL
    # Pulses cannot show pacing, so without the ECG the belief in it only fades.
    rhythm.pacing = towards(rhythm.pacing, 1.0 * paced, 0.1) if signs.seen else 0.995 * rhythm.pacing
    if math.isfinite(now) and not doubtful and rhythm.last_kind != ARTEFACT:
        _follow(rhythm, now, kind, signs)
        _judge_rhythm(rhythm, networks.fibrillation, time, signs)
    rhythm.last_kind, rhythm.run = kind, rhythm.run + 1 if kind == ECTOPIC else 0
    return kind


@inner
def is_pause(rhythm: Record, interval: float) -> bool:
    limit = PAUSE * SECOND * math.exp(rhythm.expected) if rhythm.count > 2 else math.inf
    return bool(interval > LONGEST_CYCLE or (interval > limit and rhythm.state != IRREGULAR))


@inner
def _is_ectopic(rhythm: Record, network: Record, time: float, now: float, signs: Record) -> bool:
    if rhythm.count < 2:
        return False
    if rhythm.run >= NEW_RATE_AFTER and signs.likeness > SAME_SHAPE and math.isfinite(now):
        rhythm.expected = now
        return False
    recent = rhythm.recent
    now = now if math.isfinite(now) else rhythm.expected
    early, jump = now - rhythm.expected, now - recent[0]
    beyond = BEYOND_USUAL * (1.7 if rhythm.reflex > REFLEX else 1.0)
    least = max(MIN_PREMATURITY, beyond * rhythm.usual_change, 0.35 * (1 - rhythm.count / 16))
    if min(early, jump) > -least and signs.likeness > SAME_SHAPE:
        return False
    timing = (
        4 * clamp(early, -0.8, 0.5),
        4 * clamp(jump, -0.8, 0.8),
        4 * clamp(now - rhythm.mean, -0.8, 0.5),
        4 * clamp(now - recent[1], -0.8, 0.8),
        4 * clamp(recent[0] - rhythm.expected, -0.8, 0.8),
        4 * clamp(now - lowest(recent), -0.5, 0.8),
        clamp(early / (rhythm.usual_change + 0.01), -12.0, 4.0) / 4,
        log_ratio(rhythm.usual_change + 0.005, 0.04),
        clamp(rhythm.mean, -1.5, 0.7),
        np.float64(rhythm.close),
        np.float64(rhythm.ectopy),
        np.float64(rhythm.fibrillation),
        min(rhythm.run, 6) / 3,
        1.0 * (rhythm.run > 0),
        min(rhythm.count, MEMORY) / MEMORY,
    )
    slide(network.inputs[len(timing) :], signs.shape, 0.0)
    return judge(network, timing, time, 0) > 0


@inner
def _closeness(error: float) -> float:
    return 1 / (1 + (error / CLOSE) ** 4)


@inner
def _follow(rhythm: Record, now: float, kind: int, signs: Record) -> None:
    recent = rhythm.recent
    if rhythm.count == 0:
        rhythm.mean = rhythm.expected = now
        for lag in range(LAGS):
            recent[lag] = now
    rhythm.count += 1
    step, jump = 1 / min(rhythm.count, MEMORY), now - recent[0]
    # Fibrillation shows in the intervals between beats of the usual shape.
    weight = step if signs.likeness > 0.8 or rhythm.count == 1 else step / 4
    for lag in range(min(LAGS, rhythm.count)):
        share = max(weight, 1 / max(rhythm.count - lag - 1, 1))
        close = _closeness(now - recent[lag])
        rhythm.repeats[lag] += share * (close - rhythm.repeats[lag])
        rhythm.lately[lag] += min(3 * share, 1.0) * (close - rhythm.lately[lag])
    for i in range(len(_SWINGS)):
        predicted = rhythm.mean + _SWINGS[i] * (recent[0] - rhythm.mean) - 0.9 * (recent[1] - rhythm.mean)
        rhythm.swings[i] += weight * (_closeness(now - predicted) - rhythm.swings[i])
    rhythm.change += weight * (min(abs(jump), 0.3) - rhythm.change)
    rhythm.scatter += weight * (min(abs(now - rhythm.mean), 0.3) - rhythm.scatter)
    rhythm.turns += step * ((jump * (recent[0] - recent[1]) < 0) - rhythm.turns)
    rhythm.ectopy += step * ((kind == ECTOPIC) - rhythm.ectopy)
    rhythm.odd_shapes += step * ((signs.likeness < 0.8) - rhythm.odd_shapes)
    rhythm.mean += max(step, 0.1) * (now - rhythm.mean)
    surprise = now - rhythm.expected
    if kind != ECTOPIC and rhythm.last_kind != ECTOPIC:
        share = max(step, 0.06)
        rhythm.usual_change += share * (
            min(abs(surprise), 3 * rhythm.usual_change + 0.1) - rhythm.usual_change
        )
        _follow_reflex(rhythm, now - rhythm.mean)
        rhythm.close += share * (_closeness(surprise) - rhythm.close)
        rhythm.expected += max(step, 0.25) * clamp(surprise, -0.3, 0.3)
    else:  # so that a lasting change of rate is followed even if it was first taken for ectopy
        rhythm.expected += 0.05 * (rhythm.mean - rhythm.expected)
    for lag in range(LAGS - 1, 0, -1):
        recent[lag] = recent[lag - 1]
    recent[0] = now


@inner
def note_pressure(rhythm: Record, sbp: float) -> None:
    rhythm.pressures[1], rhythm.pressures[0] = rhythm.pressures[0], sbp
    if sbp > 0:
        rhythm.mean_pressure += (0.1 if rhythm.mean_pressure else 1.0) * (sbp - rhythm.mean_pressure)


@inner
def _follow_reflex(rhythm: Record, interval: float) -> None:
    """`interval` is a log, less its mean."""
    moments, pressures = rhythm.moments, rhythm.pressures
    if not (pressures[0] > 0 and pressures[1] > 0):
        rhythm.reflex *= 1 - 1 / MEMORY
        return
    latest, earlier = pressures[0] - rhythm.mean_pressure, pressures[1] - rhythm.mean_pressure
    products = (interval**2, latest**2, interval * latest, interval * earlier)
    for i in range(len(products)):
        moments[i] += (products[i] - moments[i]) / MEMORY
    rhythm.reflex = max(moments[2], moments[3]) / math.sqrt(moments[0] * moments[1] + 1e-12)


@inner
def _judge_rhythm(rhythm: Record, network: Record, time: float, signs: Record) -> None:
    if rhythm.count < KNOWN_AFTER:
        return
    repeats, odds = rhythm.repeats, -10.0
    atrial = signs.p_likeness > CLEAR_P_WAVE and rhythm.scatter < WIDEST_SINUS
    if rhythm.change > MIN_IRREGULARITY and not (atrial or rhythm.reflex > REFLEX):
        inputs = (
            4.0 * repeats[0],
            4.0 * repeats[1],
            4 * highest(repeats[2:]),
            4 * lowest(repeats),
            4 * highest(rhythm.swings),
            4.0 * rhythm.swings[len(_SWINGS) - 1],
            2 * log_ratio(rhythm.change, 0.1),
            2 * log_ratio(rhythm.scatter, 0.1),
            4 * (rhythm.turns - 0.6),
            clamp(rhythm.mean, -1.5, 0.7),
            4 * rhythm.odd_shapes,
            min(rhythm.count, 2 * MEMORY) / MEMORY,
            1.0 * signs.seen,
            np.float64(signs.p_wave),
            np.float64(signs.noise),
            4 * highest(rhythm.lately),
            4 * total(rhythm.lately) / LAGS,
        )
        odds = judge(network, inputs, time, 0) - RARITY
    rhythm.fibrillation = towards(
        rhythm.fibrillation, chance(odds), 0.15 if rhythm.state != IRREGULAR else 0.09
    )
    if rhythm.pacing > (PACING_OFF if rhythm.state == PACING else PACING_ON):
        rhythm.state = PACING
    elif rhythm.fibrillation > (IRREGULAR_OFF if rhythm.state == IRREGULAR else IRREGULAR_ON):
        rhythm.state = IRREGULAR
    elif rhythm.state != UNKNOWN or rhythm.fibrillation < IRREGULAR_OFF or rhythm.count > MEMORY:
        rhythm.state = SINUS
