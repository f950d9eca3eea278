"""Parameters that change with time."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from barowatch.arrays import Floats, Records

Course = Callable[[Floats], Floats]  # from seconds since the start to values
Parameter = float | Course


def course(*points: tuple[float, float], every: float | None = None) -> Course:
    """Straight lines through (seconds, value) points, level beyond the ends. Two at one time make a step."""
    times, values = np.array(points, float).reshape(-1, 2).T
    if not len(times) or np.any(np.diff(times) < 0):
        raise ValueError("a course needs at least one point, and its times in order")
    return lambda time: np.interp(time if every is None else time % every, times, values)


def step(at: float, before: float, after: float, over: float = 0.0) -> Course:
    return course((at, before), (at + over, after))


def during(start: float, stop: float, value: float = 1.0, every: float | None = None) -> Course:
    """`value` from `start` to `stop`, and otherwise 0."""
    return course((start, 0), (start, value), (stop, value), (stop, 0), every=every)


def sample(parameter: Parameter, time: Floats) -> Floats:
    return parameter(time) if callable(parameter) else np.full(len(time), float(parameter))


def tabulate(parameters: Any, time: Floats) -> Records:
    """The fields of a dataclass of parameters, with a row for each time."""
    names = [field.name for field in fields(parameters)]
    table = np.empty(len(time), [(name, "f8") for name in ("time", *names)])
    table["time"] = time
    for name in names:
        value = getattr(parameters, name)
        table[name] = value(time) if callable(value) else value
    return table
