"""WFDB records: single or in segments, with channels of one rate or several."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from barowatch_service.recordings.errors import RecordingError, quoted
from barowatch_service.recordings.source import CHUNK_S, Piece, Source, Track

Locate = Callable[[str], Path]  # from the name of one of the record's files to where it can be read

_NULL = "~"  # in place of a segment or a signal file that has no samples


class _Segment(NamedTuple):
    name: str
    first: int  # frame
    frames: int
    tracks: list[int]  # of each of its signals
    files: list[str]


def open_source(name: str, locate: Locate) -> Source:
    record = _Record(name, locate)
    return Source(format="WFDB", tracks=record.tracks, read=record.read, duration=record.duration)


class _Record:
    def __init__(self, name: str, locate: Locate) -> None:
        import wfdb

        self._wfdb, self._locate = wfdb, locate
        header = wfdb.rdheader(self._base(name))
        self._frame_rate = float(header.fs)
        self._segments: list[_Segment] = []
        self._whole: Any = None  # wfdb can read a record that does not state its length only in one go
        self.tracks: list[Track] = []
        if isinstance(header, wfdb.MultiRecord):
            parts = list(zip(header.seg_name, header.seg_len, strict=True))
        elif header.sig_len or not header.n_sig:
            parts = [(name, header.sig_len or 0)]
        else:
            self._fetch(header.file_name)
            self._whole = wfdb.rdrecord(self._base(name), smooth_frames=False)
            parts = [(name, self._whole.sig_len)]
        first = 0
        for part, frames in parts:
            if part != _NULL and frames:
                own = wfdb.rdheader(self._base(part))
                self._segments.append(_Segment(part, first, frames, self._add_tracks(own), own.file_name))
            first += frames
        self.duration = first / self._frame_rate

    def read(self, wanted: Sequence[int]) -> Iterator[list[Piece]]:
        for segment in self._segments:
            columns = [column for column, track in enumerate(segment.tracks) if track in wanted]
            tracks = [segment.tracks[column] for column in columns]
            self._fetch([segment.files[column] for column in columns])
            for at, signals in self._chunks(segment, columns) if columns else ():
                start = (segment.first + at) / self._frame_rate
                pairs = zip(tracks, signals, strict=True)
                yield [Piece(track, start, self.tracks[track].rate, values) for track, values in pairs]

    def _chunks(self, segment: _Segment, columns: list[int]) -> Iterator[tuple[int, list[Any]]]:
        if self._whole is not None:
            yield 0, [self._whole.e_p_signal[column] for column in columns]
            return
        step, base = max(1, round(CHUNK_S * self._frame_rate)), self._base(segment.name)
        for at in range(0, segment.frames, step):
            stop = min(at + step, segment.frames)
            try:
                yield at, self._wfdb.rdrecord(base, at, stop, columns, smooth_frames=False).e_p_signal
            except ValueError as error:
                files = quoted(", ".join(sorted(set(segment.files))))
                raise RecordingError(
                    f"{files} is damaged, or shorter than its header says: {error}"
                ) from error

    def _base(self, name: str) -> str:
        return str(self._locate(f"{name}.hea").absolute()).removesuffix(".hea")

    def _fetch(self, files: list[str]) -> None:
        for name in set(files) - {_NULL}:
            if not self._locate(name).is_file():
                raise RecordingError(f"the header names the signal file {quoted(name)}, which is missing")

    def _add_tracks(self, header: Any) -> list[int]:
        """The track of each signal of a segment. Segments share the tracks that they describe alike."""
        numbers: list[int] = []
        for column in range(header.n_sig):
            name = (header.sig_name[column] or str(column + 1)).strip()
            track = Track(name, header.units[column] or "", self._frame_rate * header.samps_per_frame[column])
            known = (n for n, other in enumerate(self.tracks) if other == track and n not in numbers)
            numbers.append(next(known, len(self.tracks)))
            if numbers[-1] == len(self.tracks):
                self.tracks.append(track)
        return numbers
