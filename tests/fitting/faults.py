"""What goes wrong between the patient and the samples."""

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from barowatch.timeline.frame import RATE_HZ
from tests.fitting.invented import spread


def _noise(random, count, low_hz, high_hz):
    band = butter(random.integers(1, 4), [low_hz, min(high_hz, 120)], "bandpass", fs=RATE_HZ, output="sos")
    values = sosfilt(band, random.normal(size=count))
    return values / values.std()


def _span(random, track):
    """Part of a track, or now and then all of it: as a slice, and in seconds."""
    seconds = len(track.values) / RATE_HZ
    start = 0 if random.random() < 0.25 else random.uniform(0, seconds - 3)
    stop = min(seconds, start + (spread(random, 1, 40) if start or random.random() < 0.35 else seconds))
    return slice(int(start * RATE_HZ), int(stop * RATE_HZ)), (start, stop)


def _ecg_noise(random, own, count, motion):
    kind = random.choice(["motion", "band", "white", "bursts", "steps"], p=[0.45, 0.2, 0.1, 0.15, 0.1])
    if kind == "motion":
        start = random.integers(len(motion) - count)
        return own.choice([-1, 1]) * (motion[start : start + count] - motion[start]) * 1.5
    if kind == "white":
        return 0.6 * own.normal(size=count)
    if kind == "steps":
        pops = own.normal(size=count) * (random.random(count) < spread(random, 0.3, 4) / RATE_HZ)
        return 3 * lfilter([1], [1, -np.exp(-1 / spread(random, 1, 100))], pops)
    low = spread(random, 0.3, 25)
    values = _noise(own, count, low, low * spread(random, 2, 20))
    return 0.6 * values * (np.exp(_noise(random, count, 0.1, 1.5) - 0.5) if kind == "bursts" else 1)


def rewire(random, leads):
    """Other electrode positions and another monitor's filters, which give other shapes."""
    if len(leads) == 2 and random.random() < 0.6:
        first, second = leads[0].values, leads[1].values
        for lead, angle in zip(leads, random.uniform(0, np.pi, 2), strict=True):
            lead.values = np.cos(angle) * first + np.sin(angle) * second
    for kind, low_hz, high_hz in (("lowpass", 12, 45), ("highpass", 0.5, 3)):
        if random.random() < 0.25:
            band = butter(2, spread(random, low_hz, high_hz), kind, fs=RATE_HZ, output="sos")
            for lead in leads:
                lead.values = sosfilt(band, np.nan_to_num(lead.values - lead.values[0]))


def spoil_lead(random, own, lead, motion):
    """Leads that are given alike `random` generators suffer the same faults, each to its `own` degree."""
    values, time = lead.values, np.arange(len(lead.values)) / RATE_HZ
    size = np.nanmedian(np.ptp(values[: len(values) // 500 * 500].reshape(-1, 500), axis=1))
    for _ in range(random.choice(3, p=[0.3, 0.5, 0.2])):
        part, span = _span(random, lead)
        fault = random.choice(
            ["noise", "off", "gain", "flat", "lost", "hum"], p=[0.56, 0.14, 0.12, 0.04, 0.04, 0.1]
        )
        noise = size * _ecg_noise(random, own, part.stop - part.start, motion)
        if fault == "noise":
            values[part] += spread(random, 0.07, 0.8) * spread(own, 0.6, 1.6) * noise
        elif fault == "gain":
            values[part] *= spread(random, max(0.1, min(1, 0.15 / (size + 1e-9))), 8)
        elif fault == "hum":
            values[part] += (
                spread(random, 0.05, 1.5) * size * np.sin(2 * np.pi * random.choice([50, 60]) * time[part])
            )
        else:
            values[part] = {"off": spread(random, 0.01, 2) * noise, "flat": 0, "lost": np.nan}[fault]
            lead.hidden.append(span)
    if random.random() < 0.7:
        values += size * spread(random, 0.002, 0.04) * random.normal(size=len(values))
        values += size * spread(random, 0.01, 0.5) * _noise(random, len(values), 0.1, 0.5)
    if random.random() < 0.15 and size > 0:  # a coarse converter
        step = size * spread(random, 0.01, 0.1)
        values[:] = np.round(values / step) * step


def heartless(random, example, motion):
    """Nothing but noise, on some of the channels."""
    draw = random.random()
    example.leads, example.lines = example.leads * (draw > 0.3), example.lines * (draw < 0.45)
    for lead in example.leads:
        lead.values = spread(random, 0.02, 3) * _ecg_noise(random, random, len(lead.values), motion[0])
    for line in example.lines:
        low = spread(random, 0.1, 6)
        line.values = 80 + spread(random, 1, 30) * _noise(
            random, len(line.values), low, low * spread(random, 2, 30)
        )
    for track in example.leads + example.lines:
        track.hidden.append((-9, np.inf))
    return example


def spoil_line(random, line):
    values = line.values
    size = np.nanmedian(np.ptp(values[: len(values) // 500 * 500].reshape(-1, 500), axis=1))
    for _ in range(random.choice(3, p=[0.45, 0.4, 0.15])):
        part, span = _span(random, line)
        fault = random.choice(
            ["noise", "off", "damped", "clipped", "flush", "zero", "lost"],
            p=[0.3, 0.25, 0.2, 0.07, 0.08, 0.05, 0.05],
        )
        low, old = spread(random, 0.2, 8), values[part]
        noise = size * _noise(random, len(old), low, low * spread(random, 2, 40))
        if fault == "noise":
            values[part] += spread(random, 0.02, 0.3) * noise
        elif fault == "damped":
            memory = np.exp(-1 / (spread(random, 0.02, 0.16) * RATE_HZ))
            values[part] = old[0] + lfilter([(1 - memory) ** 2], np.poly([memory, memory]), old - old[0])
        elif fault == "clipped":
            values[part] = np.minimum(old, old.mean() + random.uniform(0, 0.3) * size)
        else:
            level = {
                "off": old[0] + spread(random, 0.01, 0.6) * noise,
                "flush": 300,
                "zero": 0,
                "lost": np.nan,
            }
            values[part] = level[fault]
            line.hidden.append(span)
    if random.random() < 0.7:
        values += size * spread(random, 0.001, 0.03) * random.normal(size=len(values))
