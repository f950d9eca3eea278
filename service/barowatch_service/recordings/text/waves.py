"""Text with a row for each sample. A slower channel leaves cells blank."""

from collections.abc import Iterator, Sequence

import numpy as np

from barowatch.arrays import Floats
from barowatch_service.recordings.channels import nothing_to_analyse
from barowatch_service.recordings.errors import RecordingError, quoted
from barowatch_service.recordings.grid import HEAD_SAMPLES, Grid, Pace, measure_pace, stretches
from barowatch_service.recordings.names import given_for, recognise
from barowatch_service.recordings.options import IGNORE, ReadOptions
from barowatch_service.recordings.source import Piece, Source, Track
from barowatch_service.recordings.text.table import Table
from barowatch_service.recordings.text.timing import Timing

_ENOUGH_SAMPLES = 200  # to measure the rate of a slow or late channel


def open_source(table: Table, options: ReadOptions) -> Source:
    meanings = {
        column: given_for(title.name, options.channels) or recognise(title.name)
        for column, title in enumerate(table.titles)
        if column != table.time_column
    }
    columns = [column for column, meaning in meanings.items() if meaning not in (None, IGNORE)]
    unusable = [
        (table.titles[column].name, "not asked for" if meaning else "not recognised")
        for column, meaning in meanings.items()
        if column not in columns
    ]
    if not columns:
        raise nothing_to_analyse(unusable)
    timing = Timing(table, options, has_ecg="ecg" in meanings.values())
    heads, duration = _first_times(timing, columns)
    for name in (table.titles[column].name for column in columns if len(heads[column]) < 2):
        unusable.append((name, "empty"))
        table.notes.append(f"column {quoted(name)} is empty")
    columns = [column for column in columns if len(heads[column]) >= 2]
    paces = [_pace(heads[column], timing, table.titles[column].name) for column in columns]
    origins = [float(heads[column][0]) for column in columns]

    def read(wanted: Sequence[int]) -> Iterator[list[Piece]]:
        grids = [Grid(number, paces[number], origins[number]) for number in wanted]
        for times, values, _ in timing.read([columns[number] for number in wanted]):
            for part in stretches(times):
                own = times[part]
                span, present = (own.min(), own.max()), ~np.isnan(values[:, part])
                yield [
                    grid.place(own[there], samples[there], *span)
                    for grid, samples, there in zip(grids, values[:, part], present, strict=True)
                ]

    tracks = [Track(*table.titles[column], pace.rate) for column, pace in zip(columns, paces, strict=True)]
    return Source(
        format="text", tracks=tracks, read=read, duration=duration, unusable=unusable, notes=table.notes
    )


def _first_times(timing: Timing, columns: list[int]) -> tuple[dict[int, Floats], float]:
    """The times of each column's first samples, and an estimate of the file's duration."""
    heads = {column: np.zeros(0) for column in columns}
    duration, rows = 0.0, 0
    for times, values, progress in timing.read(columns):
        for column, samples in zip(columns, values, strict=True):
            known = heads[column]
            wanted = max(HEAD_SAMPLES - rows, 0)  # counted in rows and samples, which no encoding changes
            own = np.flatnonzero(~np.isnan(samples))
            taken = max(int(own.searchsorted(wanted)), _ENOUGH_SAMPLES - len(known))
            heads[column] = np.concatenate((known, times[own[:taken]]))
        duration, rows = float(times[-1]) / progress, rows + len(times)
        if rows >= HEAD_SAMPLES and min(map(len, heads.values())) >= _ENOUGH_SAMPLES:
            break
    return heads, duration


def _pace(times: Floats, timing: Timing, name: str) -> Pace:
    try:
        pace = measure_pace(times)
    except RecordingError as error:
        raise RecordingError(f"column {quoted(name)}: {error}") from error
    # All the rows together give the rate better than those in which a column happens to be filled.
    stride = max(1, round(timing.rate / pace.rate))
    return (
        pace._replace(rate=timing.rate / stride) if abs(timing.rate / stride / pace.rate - 1) < 1e-4 else pace
    )
