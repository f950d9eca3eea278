"""The coefficients of the mean interval, with their covariance.

Each beat updates them by Fisher scoring of the inverse Gaussian's exact density, which has the form of a
Kalman update. The evidence of the beats is also kept apart from the prior, so that it can fade, or be dropped
after a change, while the prior learns which terms matter in this patient (MacKay's relevance determination).
"""

import numpy as np

from barowatch.arrays import Floats, Record
from barowatch.compiled import kernel, summing_kernel
from barowatch.pointprocess.models import FIRST, FIRST_PRODUCT, ORDER, RESP, RR, SBP, TERMS, spread

FILTER = np.dtype(
    [
        ("coefficients", "f8", (TERMS,)),
        ("covariance", "f8", (TERMS, TERMS)),
        ("information", "f8", (TERMS, TERMS)),  # Σ weight · row · row'
        ("evidence", "f8", (TERMS,)),  # Σ weight · row · interval
        ("prior", "f8", (TERMS,)),  # variances, in the units of `_unit`
        ("beats", "f8"),  # how many the evidence is worth
        ("leverage", "f8", (TERMS,)),  # covariance · the row last predicted from
        ("pivot", "f8", (TERMS,)),  # scratch
    ]
)
# widest, narrowest, doubt
PRIORS = np.zeros(TERMS, [("widest", "f8"), ("narrowest", "f8"), ("doubt", "f8")])


def _priors():
    p = np.zeros(TERMS, [("widest", "f8"), ("narrowest", "f8"), ("doubt", "f8")])
    import os
    a,b,c,d=eval(os.environ.get("PP","12,6,2e-5,5e-5"))
    p[:] = (0.01, 1e-6, a)
    for which in range(3):
        for lag in range(ORDER[which]):
            p[FIRST[which] + lag] = (1 / (1 + lag) ** 2, c / (1 + lag) ** 2, a)
    for which in (SBP, RESP):
        p[FIRST[which] : FIRST[which] + 2] = (1.0, d, b)
    return p


FILTER = np.dtype(
    FILTER.descr + [("widest", "f8", (TERMS,)), ("narrowest", "f8", (TERMS,)), ("doubt", "f8", (TERMS,))]
)


@summing_kernel
def predict(state: Record, row: Floats) -> tuple[float, float]:
    """The mean that the row predicts, and the variance of that mean."""
    mean = variance = 0.0
    for i in range(TERMS):
        total = 0.0
        for j in range(TERMS):
            total += state.covariance[i, j] * row[j]
        state.leverage[i] = total
        mean += state.coefficients[i] * row[i]
        variance += total * row[i]
    return mean, max(variance, 0.0)


@summing_kernel
def correct(state: Record, error: float, variance: float) -> None:
    """Lift the error of the last prediction, whose whole variance is given, to the coefficients."""
    for i in range(TERMS):
        gain = state.leverage[i] / variance
        state.coefficients[i] += gain * error
        for j in range(TERMS):
            state.covariance[i, j] -= gain * state.leverage[j]


@summing_kernel
def add_evidence(state: Record, row: Floats, target: float, weight: float) -> None:
    state.beats += 1
    for i in range(TERMS):
        weighted = weight * row[i]
        state.evidence[i] += weighted * target
        for j in range(TERMS):
            state.information[i, j] += weighted * row[j]


@kernel
def fade(state: Record, kept: float) -> None:
    state.beats *= kept
    for i in range(TERMS):
        state.evidence[i] *= kept
        for j in range(TERMS):
            state.information[i, j] *= kept


@kernel
def widen_prior(state: Record) -> None:
    for i in range(TERMS):
        state.prior[i] = state.widest[i]


@kernel
def refit(state: Record, inputs: Record) -> None:
    """Solve afresh from evidence and prior, which also clears rounding errors; then revise the prior."""
    for i in range(TERMS):
        for j in range(TERMS):
            state.covariance[i, j] = state.information[i, j]
        state.covariance[i, i] += 1 / (state.prior[i] * _unit(inputs, i) ** 2)
    _invert(state)
    for i in range(TERMS):
        coefficient = 0.0
        for j in range(TERMS):
            coefficient += state.covariance[i, j] * state.evidence[j]
        state.coefficients[i] = coefficient
        square_unit = _unit(inputs, i) ** 2
        determined = 1 - state.covariance[i, i] / (state.prior[i] * square_unit)
        if determined > 1e-9 and state.beats > 24:
            clarity = coefficient**2 / (determined * state.covariance[i, i] * state.doubt[i])
            needed = coefficient**2 / (square_unit * determined) * min(clarity, 4.0)
            state.prior[i] = min(needed + state.narrowest[i], 100.0)


@kernel
def _unit(inputs: Record, term: int) -> float:
    """The coefficient with which this term alone would explain all the variation of the intervals."""
    size = spread(inputs, RR)
    for which in range(3):
        if FIRST[which] <= term < FIRST[which] + ORDER[which]:
            return size / spread(inputs, which)
    return size


@summing_kernel
def _invert(state: Record) -> None:
    """Gauss-Jordan elimination in place. A positive definite matrix needs no pivoting."""
    for k in range(TERMS):
        scale = 1 / state.covariance[k, k]
        state.covariance[k, k] = 1.0
        for j in range(TERMS):
            state.pivot[j] = state.covariance[k, j] * scale
        for i in range(TERMS):
            factor = state.covariance[i, k]
            state.covariance[i, k] = 0.0
            for j in range(TERMS):
                state.covariance[i, j] -= factor * state.pivot[j]
        for j in range(TERMS):
            state.covariance[k, j] = state.pivot[j]
