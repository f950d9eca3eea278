"""The few shapes of QRS complex that a lead has lately shown, and how well a new wave matches them."""

import math

import numpy as np

from barowatch.arrays import Record, Samples
from barowatch.compiled import inner
from barowatch.detection.numerics import dot, towards, vertex

SHAPES = 4
HALF = 24  # ticks on each side of the peak
MAX_SHIFT = 8  # ticks between a wave's peak and the best alignment
OUTLINE_POINTS = 16
OUTLINE_STEP = 5  # ticks: one period of 50 Hz hum
OUTLINE_BEFORE = 33  # ticks: the outline runs from 130 ms before the peak to 190 ms after it
ALIKE = 0.88  # correlation from which a complex has a known shape
SHARE_STEP = 1 / 40  # the share of each shape is that among about 40 beats
MIN_LEARNING = 0.08  # a shape is the average of about 12 beats

SHAPE = np.dtype(
    [
        ("wave", "f4", 2 * HALF),  # band-passed, of unit length, with its peak in the middle
        ("outline", "f4", OUTLINE_POINTS),  # unfiltered and coarse, of unit length
        ("size", "f8"),  # mV: the length of the wave before scaling
        ("top", "f8"),  # as those of a look
        ("breadth", "f8"),
        ("share", "f8"),  # of recent beats
        ("early", "f8"),  # the share of its beats that came early
        ("count", "i8"),
    ],
    align=True,
)


@inner
def align(shape: Record, band: Samples, peak: int) -> tuple[float, float, float]:
    """The column at which the shape fits best, the correlation there, and the wave's size against its own."""
    best, column = -math.inf, peak
    for at in range(peak - MAX_SHIFT, peak + MAX_SHIFT + 1, 2):
        fit = dot(shape.wave, band[at - HALF :])
        if fit > best:
            best, column = fit, at
    before, after = dot(shape.wave, band[column - HALF - 1 :]), dot(shape.wave, band[column - HALF + 1 :])
    if after > max(best, before):
        column += 1
        before, best, after = best, after, dot(shape.wave, band[column - HALF + 1 :])
    elif before > best:
        column -= 1
        before, best, after = dot(shape.wave, band[column - HALF - 1 :]), before, best
    shift = vertex(before, best, after)
    best += 0.25 * (after - before) * shift
    wave = band[column - HALF : column + HALF]
    return column + shift, best / math.sqrt(dot(wave, wave) + 1e-12), best / shape.size


@inner
def peak_offset(shape: Record) -> float:
    """Ticks from the middle of the shape to its peak."""
    sign = 1.0 if shape.wave[HALF] > 0 else -1.0
    return vertex(sign * shape.wave[HALF - 1], sign * shape.wave[HALF], sign * shape.wave[HALF + 1])


@inner
def draw_outline(signal: Samples, peak: int, outline: Samples) -> float:
    """Fill in the coarse outline of the wave at `peak`, without its baseline. Returns its size."""
    first, mean, tilt = peak - OUTLINE_BEFORE, 0.0, 0.0
    middle = (OUTLINE_POINTS - 1) / 2
    for point in range(OUTLINE_POINTS):
        part, level = signal[first + point * OUTLINE_STEP :], np.float32(0)
        for i in range(OUTLINE_STEP):
            level += part[i]
        outline[point] = level / np.float32(OUTLINE_STEP)
        mean, tilt = mean + outline[point], tilt + outline[point] * (point - middle)
    mean, tilt = mean / OUTLINE_POINTS, tilt * 12 / (OUTLINE_POINTS**3 - OUTLINE_POINTS)
    for point in range(OUTLINE_POINTS):
        outline[point] -= mean + tilt * (point - middle)
    return _normalise(outline)


@inner
def learn(shape: Record, band: Samples, column: float, outline: Samples) -> float:
    """Average in the wave whose peak is at `column`. Returns the share that it was given."""
    shape.count += 1
    share = max(1 / shape.count, MIN_LEARNING)
    wave, later = band[int(column) - HALF :], band[int(column) - HALF + 1 :]
    size = math.sqrt(dot(wave[: 2 * HALF], wave) + 1e-12)
    fraction, keep = column - int(column), np.float32(1 - share)
    near, far = np.float32(share * (1 - fraction) / size), np.float32(share * fraction / size)
    for i in range(2 * HALF):
        shape.wave[i] = keep * shape.wave[i] + near * wave[i] + far * later[i]
    for i in range(OUTLINE_POINTS):
        shape.outline[i] = keep * shape.outline[i] + np.float32(share) * outline[i]
    _normalise(shape.wave)
    _normalise(shape.outline)
    shape.size = towards(shape.size, size, max(share, 0.2))
    return share


@inner
def _normalise(values: Samples) -> float:
    length = math.sqrt(dot(values, values) + 1e-12)
    scale = np.float32(1 / length)
    for i in range(len(values)):
        values[i] *= scale
    return length
