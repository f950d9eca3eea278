"""The filter between beats, stepped every 5 ms.

Until the next beat the likelihood is that of having waited so long, and it depends on the coefficients only
through the mean. So each step is taken on the mean alone, and the beat lifts the result to the coefficients.

What is shown is the mean length of the heart cycle that ends at each step. That cycle lies partly in the last
interval and partly in the running one, so it passes from the one's mean to the other's, with no jump at a beat.
"""

import math

from barowatch.arrays import Record, Samples
from barowatch.compiled import kernel
from barowatch.events import INSTANT_RATE_HZ, INSTANT_SERIES
from barowatch.pointprocess.distribution import earliest, moments, waiting
from barowatch.pointprocess.rate import MAX_INTERVAL_MS

HR, HR_SD, MEAN, MEAN_SD, INTENSITY = range(len(INSTANT_SERIES))
# There is no rate once the wait is longer than any ectopic beat's pause or missed beat would make it.
OVERDUE_INTERVALS = 2.5
MIN_OVERDUE_MS = 2000.0
MAX_SHIFT_SD = 3.0  # a longer wait is likelier a pause than news about the mean
_STEP_MS = 1000 / INSTANT_RATE_HZ


@kernel
def step_instants(heart: Record, sinus: bool, first_step: int, start: int, stop: int, out: Samples) -> None:
    """Fill columns `start` to `stop`, in which no beat falls. Column 0 is the time line's `first_step`."""
    modelled = sinus and heart.modelled
    shape = heart.mean**3 / (heart.noise + heart.mean_variance)
    quiet = earliest(heart.mean, shape)
    overdue = min(max(OVERDUE_INTERVALS * heart.plain_mean, MIN_OVERDUE_MS), MAX_INTERVAL_MS)
    most = MAX_SHIFT_SD * math.sqrt(heart.mean_variance)
    origin = first_step * _STEP_MS - 1000 * heart.began
    for column in range(start, stop):
        wait = origin + column * _STEP_MS
        if modelled and wait < overdue:
            intensity, slope = waiting(wait, heart.mean, shape) if wait > quiet else (0.0, 0.0)
            mean = heart.mean + min(heart.mean_variance * slope, most)
            if wait < heart.systole:
                mean -= heart.systolic_effect
            shown = mean + (heart.last_mean - mean) * max(1 - wait / heart.mean, 0.0)
            hr, hr_sd, rr_sd = moments(shown, shape)
        else:
            shown = heart.plain_mean if wait < overdue else math.nan
            hr = 60_000 / shown
            hr_sd = rr_sd = intensity = math.nan
        out[HR, column], out[HR_SD, column] = hr, hr_sd
        out[MEAN, column], out[MEAN_SD, column] = shown, rr_sd
        out[INTENSITY, column] = 1000 * intensity
