"""Columns over one time axis: averaged into steps, and written as JSON or CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from barowatch_service.store.series import Floats

TREND_DIGITS = 5  # as the engine gives them
SAMPLE_DIGITS = 6  # all that a float32 is sure to keep
_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # those that a float holds exactly

Cell = float | str | None


class Table(msgspec.Struct, omit_defaults=True):
    """A column of values for each name, as long as `time`. A missing value is null."""

    time: Sequence[float]
    values: dict[str, list[Cell]]
    step: float | None = None  # if the rows are means; each is stamped with the start of its step
    channels: list[dict[str, Any]] | None = None  # for waveforms: what each column is


def cells(values: NDArray[np.floating[Any]], digits: int) -> list[Any]:
    """The floats that these numbers were, to so many digits, before they were stored. NaN encodes as null."""
    values = values.astype(np.float64)
    with np.errstate(all="ignore"):
        places = np.nan_to_num(digits - 1 - np.floor(np.log10(np.abs(values))), posinf=0, neginf=0).astype(
            int
        )
        power = _POWERS[np.minimum(np.abs(places), len(_POWERS) - 1)]
        rounded = np.where(places >= 0, np.rint(values * power) / power, np.rint(values / power) * power)
    for index in zip(*np.nonzero(np.abs(places) >= len(_POWERS)), strict=True):
        rounded[index] = float(f"{values[index]:.{digits}g}")
    return list(rounded.tolist())


def times(time: Floats) -> list[float]:
    whole = np.array_equal(time, np.rint(time))
    return list((time.astype(np.int64) if whole else time.round(6)).tolist())


def averaged(
    time: Floats, values: Floats, step: float, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean of the known values in each step that has any rows."""
    if not len(time):
        return time, values
    weights = np.isfinite(values).astype(np.float64) if weights is None else weights
    steps = np.floor((time + 1e-6) / step)  # a float's error must not put a row into the step before
    firsts = np.flatnonzero(np.diff(steps, prepend=-np.inf))
    sums = np.add.reduceat(np.where(weights > 0, values, 0) * weights, firsts)
    with np.errstate(invalid="ignore"):
        return steps[firsts] * step, sums / np.add.reduceat(weights, firsts)


def with_gaps(time: Floats, values: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Add an empty row wherever rows are missing, so that no chart draws a line across."""
    before = np.flatnonzero(np.diff(time) > 1.5 * spacing)
    return np.insert(time, before + 1, time[before] + spacing), np.insert(values, before + 1, np.nan, axis=0)


def as_table(time: Floats, values: Floats, names: Sequence[str], digits: int, step: float | None) -> Table:
    columns = {name: cells(column, digits) for name, column in zip(names, values.T, strict=True)}
    return Table(times(time), columns, step)


def as_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *table.values])
    columns = ([cell if cell == cell else None for cell in column] for column in table.values.values())
    writer.writerows(zip(table.time, *columns, strict=True))
    return text.getvalue()
