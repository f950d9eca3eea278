"""Invented hearts, far more varied than the recordings: any rate, shape, rhythm and pacemaker."""

import numpy as np
from scipy.signal import lfilter, resample_poly

from barowatch.timeline.frame import RATE_HZ
from tests.fitting.examples import Example, Track, settled

SECONDS = 70
RHYTHMS = {
    "sinus": 0.29,
    "af": 0.2,
    "ectopy": 0.2,
    "bigeminy": 0.06,
    "run": 0.08,
    "pause": 0.13,
    "step": 0.04,
}


def spread(random, low, high):
    """Evenly on a log scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def invent(random):
    cycle = 60 / spread(random, *[(24, 310), (50, 130), (130, 310)][random.choice(3, p=[0.4, 0.48, 0.12])])
    rhythm = random.choice(list(RHYTHMS), p=list(RHYTHMS.values()))
    pacing = ""
    if 0.5 < cycle < 1.3 and rhythm in ("sinus", "ectopy", "pause"):
        pacing = random.choice(
            ["", "A", "V", "AV"], p=[0.6, 0.1, 0.16, 0.14] if rhythm != "pause" else [0.85, 0.03, 0.08, 0.04]
        )
    cycle = np.clip(cycle, 0.36, 1.3) if rhythm == "af" else cycle
    change = random.uniform(15, 35)
    fibrillating = (
        [(0, SECONDS), (0, SECONDS), (change, SECONDS), (0, change)][random.integers(4)]
        if rhythm == "af"
        else (0, 0)
    )
    beats, ectopic, blocked = _rhythm(
        random, rhythm, cycle, fibrillating, steady=pacing and random.random() < 0.8
    )
    wide = ectopic & (rhythm in ("run", "af") or random.random() < 0.6)
    p_waves = random.random() < (0.25 if fibrillating == (0, SECONDS) else 0.9)
    count = random.choice([1, 1, 2, 3])
    leads = [_lead(random, cycle, beats, wide, blocked, pacing, p_waves) for _ in range(count)]
    kinds = {
        "ectopy": 1 * ectopic,
        "pacing": 1 * (~wide & bool(pacing)),
        "fibrillation": settled(1 * ((beats >= fibrillating[0]) & (beats < fibrillating[1]))),
    }
    return Example("invented", beats, leads, [pressure(random, cycle, beats)], kinds=kinds)


def _sinus(random, cycle, liveliest):
    """Endless intervals that swing with uneven breaths and with slower waves."""
    breathing = spread(random, 0.002, 0.1) if random.random() < 0.65 else random.uniform(0.08, 0.25)
    sizes = np.array(
        [breathing, spread(random, 0.002, 0.1), spread(random, 0.002, 0.065 if breathing < 0.1 else 0.035)]
    )
    sizes *= min(1, cycle / 0.7) ** 2 * min(1, liveliest / sizes.sum())
    periods, unevenness = np.array([random.uniform(2.5, 8), random.uniform(8, 14)]), random.uniform(0, 0.3)
    phases, interval = random.uniform(0, 7, 2), cycle
    while True:
        phases += 2 * np.pi * interval / periods * (1 + unevenness * random.normal(size=2))
        interval = cycle * (1 + sizes @ [*np.sin(phases), random.normal()])
        yield interval


def _rhythm(random, rhythm, cycle, fibrillating, steady):
    """The times of the beats, which of them are ectopic, and the times of P waves that none follows."""
    start = random.uniform(8, SECONDS - 15)
    stop, quick = (
        start + spread(random, 2, 100 if rhythm == "pause" else 20),
        min(random.uniform(0.25, 0.45), 0.75 * cycle),
    )
    share = {"bigeminy": 1, "ectopy": spread(random, 0.03, 0.4), "af": 0.05 * (random.random() < 0.3)}.get(
        rhythm, 0
    )
    early, pause, step = (
        random.uniform(0.55, 0.8),
        random.choice([0, 1, random.random()]),
        spread(random, 0.6, 1.5),
    )
    scatter, skew = random.uniform(0.11, 0.3), spread(random, 2, 50)
    time, beats, ectopic, blocked = random.uniform(0, cycle), [], [], []
    for interval in _sinus(random, cycle, 0.003 if steady else 0.12 if share else 0.3):
        if time > SECONDS:
            break
        if rhythm == "pause" and start < time < stop:
            blocked.append(time)
        else:
            beats.append(time)
            ectopic.append(rhythm == "run" and start < time < stop)
        if fibrillating[0] <= time < fibrillating[1]:
            interval = max(cycle * (1 + scatter * (random.gamma(skew) - skew) / skew**0.5), 0.27)
        if rhythm == "step" and time > start:
            interval *= step
        elif rhythm == "run" and start < time + quick < stop:
            interval = quick
        elif cycle > 0.4 and time > 3 and random.random() < share:
            coupling = np.clip((early + random.normal(0, 0.03)) * interval, 0.26, 1.2)
            beats.append(time + coupling)
            ectopic.append(True)
            interval = min(coupling + interval + pause * max(interval - coupling, 0), coupling + 2.4)
        time += max(interval, 0.19)
    return np.array(beats), np.array(ectopic), np.array(blocked if random.random() < 0.6 else [])


def _bells(times, waves, sizes=1.0):
    """At each time, a bell curve for each (offset, width, height) of the waves."""
    values = np.zeros((SECONDS + 10) * RATE_HZ)
    for offset, width, height in waves:
        centres, reach = (times[:, None] + offset + 3) * RATE_HZ, int(4.5 * width * RATE_HZ) + 2
        ticks = centres.astype(int) + np.arange(-reach, reach + 1)
        bells = np.exp(-0.5 * ((ticks - centres) / (width * RATE_HZ)) ** 2)
        np.add.at(values, ticks, height * np.reshape(sizes, (-1, 1)) * bells)
    return values[3 * RATE_HZ : (SECONDS + 3) * RATE_HZ]


def _impulses(times):
    """Single samples at a higher rate, as they come out of resampling."""
    values = np.zeros((SECONDS + 10) * RATE_HZ * 4)
    values[((times + 3) * RATE_HZ * 4).astype(int)] = 3
    return resample_poly(values, 1, 4)[3 * RATE_HZ : (SECONDS + 3) * RATE_HZ]


def _complex(random, width, span):
    size, t_width = random.choice([-1, 1]), max(random.uniform(0.028, 0.07) * span, 1.7 * width)
    t_wave = random.uniform(0.7, 1.4) if random.random() < 0.45 else random.uniform(-0.4, 0.6)
    s_wave = random.uniform(0, 0.4) if random.random() < 0.7 else random.uniform(0.4, 1.1)
    return [
        (
            random.uniform(-3, 3) * width,
            0.6 * width,
            size * random.uniform(-0.5, 0.8) * (random.random() < 0.25),
        ),
        (-random.uniform(2, 3.5) * width, width, -size * random.uniform(0, 0.25)),
        (0, width, size),
        (random.uniform(2, 3.5) * width, width * random.uniform(0.8, 1.4), -size * s_wave),
        (random.uniform(0.2, 0.34) * span + width, t_width, size * t_wave),
    ]


def _lead(random, cycle, beats, wide, blocked, pacing, p_waves):
    span = min(cycle**0.5, 1.9 * cycle, 1.4) if random.random() < 0.7 else min(cycle, 1.2)
    width = (
        spread(random, 0.006, 0.018 if cycle > 0.4 else 0.012)
        if "V" not in pacing or random.random() < 0.25
        else random.uniform(0.015, 0.03)
    )
    if cycle > 0.55 and random.random() < 0.15:  # a bundle branch block or an escape rhythm
        width = random.uniform(0.018, 0.04)
    sizes = 1 + random.uniform(0, 0.2) * np.sin(beats * random.uniform(1, 2.5))
    p_wave = (
        -random.uniform(0.13, 0.24) * span,
        random.uniform(0.018, 0.035) * span,
        p_waves * random.uniform(-0.2, 0.35),
    )
    values = _bells(beats[~wide], [*_complex(random, width, span), p_wave], sizes[~wide])
    values += _bells(blocked, [p_wave])
    ventricular = _complex(random, random.uniform(0.016, 0.045), min(span, 1))
    values += spread(random, 0.7, 2.2) * _bells(beats[wide], ventricular)
    for chamber, offset in (("A", -random.uniform(0.17, 0.32)), ("V", -random.uniform(0.025, 0.1))):
        if chamber in pacing:  # a monitor's filter widens a spike and gives it a tail
            width, height = spread(random, 0.002, 0.006), random.choice([-1, 1]) * spread(random, 0.4, 6)
            tail = (offset + 6 * width, 3 * width, -height * random.uniform(0, 0.3) * (width > 0.003))
            times = np.sort(np.r_[beats[~wide], blocked])
            sharp = random.random() < 0.35
            values += (
                2 * height * _impulses(times + offset)
                if sharp
                else _bells(times, [(offset, width, height), tail])
            )
    if random.random() < 0.12:  # a step, where a crude model cuts its template off
        steps = np.zeros(len(values) + 5 * RATE_HZ)
        steps[((beats + random.uniform(-0.35, 0.35)) * RATE_HZ).astype(int)] = random.uniform(-0.3, 0.3)
        values += lfilter([1], [1, -0.96], steps)[: len(values)]
    return Track(values * spread(random, 0.13, 2.5))


def pressure(random, cycle, beats):
    span = min(cycle**0.5, 1.6 * cycle, 1.2) if random.random() < 0.7 else min(cycle, 1.5)
    delay, width = random.uniform(0.1, 0.32) * min(1, span + 0.1), random.uniform(0.035, 0.075) * span
    filling = np.clip(np.diff(beats, prepend=beats[0] - cycle) / cycle, 0.2, 1.25) ** random.uniform(0.3, 1.6)
    sizes = filling * (1 + random.uniform(0, 0.15) * np.sin(beats * random.uniform(1, 2.5)))
    waves = [
        (delay + width, width, 1),
        (
            delay + width * random.uniform(2.5, 3.5),
            width * 1.2,
            random.uniform(0, 0.9) * (random.random() < 0.6),
        ),
        (delay + width + random.uniform(0.22, 0.36) * span, width * 1.1, random.uniform(0, 0.5)),
    ]
    if random.random() < 0.04:  # a balloon pump
        waves[2] = (*waves[2][:2], random.uniform(0.6, 1.2))
    elif random.random() < 0.15:  # a plateau, as in a ventricle
        waves = [(delay + width * (1 + 1.6 * i), width, 1 + i * random.uniform(-0.1, 0.2)) for i in range(4)]
    flow, memory = _bells(beats, waves, sizes), np.exp(-1 / (random.uniform(0.3, 1.5) * cycle * RATE_HZ))
    stored = lfilter([1 - memory], [1, -memory], flow - flow.mean())
    values = flow + random.uniform(0, 2) * cycle / (2.5 * width) * stored * (random.random() < 0.85)
    values *= spread(random, 10, 90) / np.ptp(values[RATE_HZ : 6 * RATE_HZ])
    return Track(values + random.uniform(25, 90), delay)
