"""NumPy archives: an array for each channel, with its times in seconds in `<name>_t`, `time` or `t`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from barowatch.arrays import Floats
from barowatch_service.recordings.errors import RecordingError, quoted
from barowatch_service.recordings.grid import HEAD_SAMPLES, Grid, measure_pace, stretches
from barowatch_service.recordings.names import given_for, recognise
from barowatch_service.recordings.options import ReadOptions
from barowatch_service.recordings.source import Piece, Source, Track


def open_source(path: Path, options: ReadOptions) -> Source:
    with np.load(path, allow_pickle=False) as archive:
        names = [name for name in archive if not name.endswith("_t") and name not in ("time", "t")]
        known = [name for name in names if given_for(name, options.channels) or recognise(name)]
        arrays = [(_times(archive, name, options), archive[name].astype(np.float64)) for name in known]
    origin = min((times[0] for times, _ in arrays), default=0.0)
    arrays = [(times - origin, values) for times, values in arrays]
    paces = [measure_pace(times[:HEAD_SAMPLES]) for times, _ in arrays]

    def read(wanted: Sequence[int]) -> Iterator[list[Piece]]:
        grids = {number: Grid(number, paces[number], arrays[number][0][0]) for number in wanted}
        every = np.sort(np.concatenate([arrays[number][0] for number in wanted]))
        for part in stretches(every):
            begin, end, chunk = every[part][0], every[part][-1], []
            for number, grid in grids.items():
                times, values = arrays[number]
                own = slice(times.searchsorted(begin), times.searchsorted(end, "right"))
                chunk.append(grid.place(times[own], values[own], begin, end))
            yield chunk

    return Source(
        format="NumPy archive",
        tracks=[Track(name, "", pace.rate) for name, pace in zip(known, paces, strict=True)],
        read=read,
        duration=max((times[-1] for times, _ in arrays), default=0.0),
        unusable=[(name, "not recognised") for name in names if name not in known],
    )


def _times(archive: np.lib.npyio.NpzFile, name: str, options: ReadOptions) -> Floats:
    shape = archive[name].shape
    key = next((key for key in (f"{name}_t", "time", "t") if key in archive), None)
    if key is None and options.rate is None:
        raise RecordingError(f"the array {quoted(name)} has no times; give its sample rate with --rate")
    times: Floats = archive[key].astype(np.float64) if key else np.arange(shape[0]) / (options.rate or 1)
    if len(shape) != 1 or times.shape != shape or len(times) < 2 or not np.all(np.diff(times) > 0):
        raise RecordingError(f"the array {quoted(name)} must be flat, with a rising time for each sample")
    return times
