"""EDF and EDF+, interrupted recordings included."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from barowatch.arrays import Floats
from barowatch.timeline.block import UNCALIBRATED
from barowatch_service.recordings.runs import Run, Stored, source_of
from barowatch_service.recordings.source import Source, Track

if TYPE_CHECKING:
    from edfio import Edf

_CONTINUOUS_S = 1e-4  # onsets are exact but for their rounding


def open_source(path: Path) -> Source:
    edf, notes = _open(path)
    spans = _spans(path, edf) if edf.reserved.startswith("EDF+D") else [(0.0, 0, edf.num_data_records)]
    stored = []
    for number, signal in enumerate(edf.signals):
        rate, size = signal.sampling_frequency, signal.samples_per_data_record
        scaled = signal.physical_min != signal.physical_max and signal.digital_min != signal.digital_max
        track = Track(signal.label, signal.physical_dimension if scaled else UNCALIBRATED, rate)
        runs = [Run(onset, rate, first * size, (stop - first) * size) for onset, first, stop in spans]
        stored.append(Stored(track, runs if size else [], partial(_samples, path, number)))
    return source_of("EDF", stored, notes)


def _open(path: Path) -> tuple["Edf", list[str]]:
    import edfio

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        edf = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
    return edf, [str(warning.message) for warning in caught if warning.category is UserWarning]


def _samples(path: Path, number: int, first: int, stop: int) -> Floats:
    signal = _open(path)[0].signals[number]  # opened afresh, as a lasting map would keep every page it read
    return signal.get_data_slice(first / signal.sampling_frequency, stop / signal.sampling_frequency)


def _spans(path: Path, edf: "Edf") -> list[tuple[float, int, int]]:
    """The onset, first data record and stop of each uninterrupted part."""
    spans: list[tuple[float, int, int]] = []
    for record, onset in enumerate(_onsets(path, edf.num_data_records)):
        start, first, _ = spans[-1] if spans else (onset - 1, record, record)
        if abs(start + (record - first) * edf.data_record_duration - onset) < _CONTINUOUS_S:
            spans[-1] = (start, first, record + 1)
        else:
            spans.append((onset, record, record + 1))
    return spans


def _onsets(path: Path, records: int) -> Iterator[float]:
    """Each data record's first annotation is its onset, which edfio keeps to itself."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:])
        fields = file.read(256 * count)
        labels = [fields[16 * n : 16 * n + 16].strip() for n in range(count)]
        sizes = [2 * int(fields[216 * count + 8 * n :][:8]) for n in range(count)]
        column = labels.index(b"EDF Annotations")
        for record in range(records):
            file.seek(256 * (count + 1) + record * sum(sizes) + sum(sizes[:column]))
            yield float(file.read(sizes[column]).partition(b"\x14")[0])
