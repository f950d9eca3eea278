"""Small compiled helpers of the detector."""

import math
from typing import cast

import numba
import numpy as np

from barowatch.arrays import Samples
from barowatch.compiled import Function

# Nothing below the entry point allocates, so references need no counting; nor is it called from Python.
_INNER = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
MAX_LOG_RATIO = 4.0


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. It is cached as a part of them."""
    return _compile(function)


def pasted(function: Function) -> Function:
    """An inner kernel with one caller. Each level of calls would have all below it optimised once more."""
    return _compile(function, inline="always")


def summing(function: Function) -> Function:
    """An inner kernel for finite values, whose sums and maxima may be reordered so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nnan", "nsz"})


def reordered(function: Function) -> Function:
    """An inner kernel whose sums may be reordered, but through which NaN still propagates."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: object) -> Function:
    dispatcher = numba.njit(**_INNER, **options)(function)
    # Numba would compile the function anew for each integer constant that it is given.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return cast(Function, dispatcher)


@summing
def dot(first: Samples, second: Samples) -> float:
    """Over the length of the first."""
    result = np.float32(0)
    for i in range(len(first)):
        result += first[i] * second[i]
    return np.float64(result)


@summing
def total(values: Samples) -> float:
    result = np.float32(0)
    for i in range(len(values)):
        result += values[i]
    return np.float64(result)


@summing
def travel(values: Samples) -> float:
    """The sum of the sizes of the steps from each value to the next."""
    result, later = np.float32(0), values[1:]
    for i in range(len(later)):
        result += abs(later[i] - values[i])
    return np.float64(result)


@summing
def highest(values: Samples) -> float:
    result = values[0]
    for i in range(len(values)):
        result = values[i] if values[i] > result else result
    return np.float64(result)


@summing
def lowest(values: Samples) -> float:
    result = values[0]
    for i in range(len(values)):
        result = values[i] if values[i] < result else result
    return np.float64(result)


@inner
def count_missing(values: Samples) -> int:
    count = 0
    for i in range(len(values)):
        count += math.isnan(values[i])
    return count


@inner
def clamp(value: float, low: float, high: float) -> float:
    """NaN becomes `low`."""
    return min(value, high) if value > low else low


@inner
def log_ratio(value: float, reference: float) -> float:
    """Bounded, and 0 where there is nothing to compare."""
    ratio = value / reference
    if not ratio >= 0:
        return 0.0
    return clamp(np.float64(math.log(np.float32(ratio))), -MAX_LOG_RATIO, MAX_LOG_RATIO)


@inner
def towards(average: float, value: float, share: float) -> float:
    """One step of a running average, which is NaN until its first value."""
    if not math.isfinite(value):
        return average
    return value if math.isnan(average) else average + share * (value - average)


@inner
def chance(log_odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds))


@inner
def vertex(before: float, peak: float, after: float) -> float:
    """Where the parabola through three evenly spaced values peaks, counted from the middle one."""
    bend = before - 2 * peak + after
    return clamp(0.5 * (before - after) / bend, -1.0, 1.0) if bend < 0 else 0.0
