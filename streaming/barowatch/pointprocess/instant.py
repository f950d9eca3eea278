"""The filter between beats, stepped every 5 ms.

Until the next beat the likelihood is that of having waited so long, and it depends on the coefficients only
through the mean. So each step is taken on the mean alone, and the beat lifts the result to the coefficients.
"""

import math

from barowatch.arrays import Record, Samples
from barowatch.compiled import kernel
from barowatch.events import INSTANT_RATE_HZ, INSTANT_SERIES
from barowatch.pointprocess.distribution import earliest, moments, waiting
from barowatch.pointprocess.rate import MAX_INTERVAL_MS

HR, HR_SD, MEAN, MEAN_SD, INTENSITY = range(len(INSTANT_SERIES))
OVERDUE = 2.0  # past so many mean intervals, longer than an ectopic beat's pause, the wait sets the rate
_STEP_MS = 1000 / INSTANT_RATE_HZ


@kernel
def step_instants(heart: Record, sinus: bool, first_step: int, start: int, stop: int, out: Samples) -> None:
    """Fill columns `start` to `stop`, in which no beat falls. Column 0 is step `first_step` of the time line."""
    modelled = sinus and heart.modelled
    shape = heart.mean**3 / (heart.noise + heart.mean_variance)
    quiet = earliest(heart.mean, shape)
    origin = first_step * _STEP_MS - 1000 * heart.began
    shown = hr = hr_sd = rr_sd = math.nan
    for column in range(start, stop):
        wait = origin + column * _STEP_MS
        if modelled and wait < min(OVERDUE * heart.mean, MAX_INTERVAL_MS):
            intensity, slope = waiting(wait, heart.mean, shape) if wait > quiet else (0.0, 0.0)
            mean = heart.mean + heart.mean_variance * slope
            if wait < heart.systole:
                mean -= heart.systolic_effect
            if mean != shown:
                shown = mean
                hr, hr_sd, rr_sd = moments(mean, shape)
        else:
            shown = heart.plain_mean if wait <= MAX_INTERVAL_MS else math.nan
            if wait > OVERDUE * shown:
                shown = wait
            hr = 60_000 / shown
            hr_sd = rr_sd = intensity = math.nan
        out[HR, column], out[HR_SD, column] = hr, hr_sd
        out[MEAN, column], out[MEAN_SD, column] = shown, rr_sd
        out[INTENSITY, column] = 1000 * intensity
