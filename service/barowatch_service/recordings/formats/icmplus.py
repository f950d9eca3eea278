"""The HDF5 export of ICM+ (Cabeleira 2018). Only `waves` is read, never the patient's details."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from barowatch.arrays import Floats
from barowatch_service.recordings.errors import RecordingError, quoted
from barowatch_service.recordings.runs import Run, Stored, extend, source_of
from barowatch_service.recordings.source import Source, Track

_USUAL_INVALID = -99999.0
# Calibrating, unavailable, invalid, out of range, module unplugged, transducer disconnected
_UNUSABLE = 4096 | 8192 | 32768 | 65536 | 131072 | 262144


def open_source(path: Path) -> Source:
    import h5py

    with h5py.File(path, "r") as file:
        if "waves" not in file:
            raise RecordingError("this HDF5 file is not an ICM+ export: it has no group 'waves'")
        invalid = float(_text(file.attrs.get("invalidValue", _USUAL_INVALID)))
        waves = [file["waves"][name] for name in file["waves"] if not name.endswith((".index", ".quality"))]
        stored = [
            _stored(path, wave, invalid) for wave in waves if getattr(wave, "ndim", 0) == 1 and len(wave)
        ]
    return source_of("ICM+ HDF5", stored)


def _stored(path: Path, wave: Any, invalid: float) -> Stored:
    name = wave.name.rpartition("/")[2]
    runs: list[Run] = []
    for first, microseconds, length, rate, *_ in _table(wave, "index"):
        if (length := min(int(length), len(wave) - int(first))) > 0 and rate > 0:
            extend(runs, Run(microseconds / 1e6, float(rate), int(first), length))
    if not runs:
        raise RecordingError(f"the wave {quoted(name)} has no index to give its times and rate")
    changes = sorted((time / 1e6, int(flags)) for time, flags in _table(wave, "quality"))
    ends = [time for time, _ in changes[1:]] + [np.inf]
    bad = [(time, end) for (time, flags), end in zip(changes, ends, strict=False) if flags & _UNUSABLE]
    track = Track(name, _text(wave.attrs.get("units", "")), runs[0].rate)
    return Stored(track, runs, partial(_samples, path, wave.name, invalid, runs, bad))


def _samples(
    path: Path,
    name: str,
    invalid: float,
    runs: list[Run],
    bad: list[tuple[float, float]],
    first: int,
    stop: int,
) -> Floats:
    import h5py

    with h5py.File(path, "r") as file:
        values: Floats = file[name][first:stop].astype(np.float64)
    values[np.abs(values - invalid) < 1] = np.nan  # the file's compression is lossy
    run = next(run for run in runs if run.first <= first < run.first + run.length)
    times = run.start + np.arange(first - run.first, stop - run.first) / run.rate
    for begin, end in times.searchsorted(np.reshape(bad, (-1, 2))).tolist():
        values[begin:end] = np.nan
    return values


def _table(wave: Any, kind: str) -> list[Any]:
    """A table that goes with a wave: a dataset beside it or, in older exports, an attribute."""
    table = wave.file.get(f"{wave.name}.{kind}", wave.attrs.get(kind))
    return [] if table is None else list(table[:].tolist())


def _text(attribute: Any) -> str:
    value = np.ravel(attribute)[0] if np.size(attribute) else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
