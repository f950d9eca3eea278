"""WFDB records: single or in segments, with channels of one rate or several."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from barowatch_service.recordings.source import CHUNK_S, Piece, Source, Track

_NULL = "~"  # a segment without samples


def open_source(path: Path) -> Source:
    record = _Record(path)
    return Source(format="WFDB", tracks=record.tracks, read=record.read, duration=record.duration)


class _Record:
    def __init__(self, path: Path) -> None:
        import wfdb

        self._wfdb, self._folder = wfdb, path.absolute().parent
        header = self._header(path.name)
        self._frame_rate = float(header.fs)
        self._segments: list[tuple[str, int, int, list[int]]] = []  # name, first frame, frames, tracks
        self.tracks: list[Track] = []
        parts = (
            zip(header.seg_name, header.seg_len, strict=True)
            if isinstance(header, wfdb.MultiRecord)
            else [(path.name, header.sig_len)]
        )
        first = 0
        for name, frames in parts:
            if name != _NULL and frames:
                self._segments.append((name, first, frames, self._add_tracks(self._header(name))))
            first += frames
        self.duration = first / self._frame_rate

    def read(self, wanted: Sequence[int]) -> Iterator[list[Piece]]:
        step = max(1, round(CHUNK_S * self._frame_rate))
        for name, first, frames, tracks in self._segments:
            columns = [column for column, track in enumerate(tracks) if track in wanted]
            for at in range(0, frames if columns else 0, step):
                record = self._wfdb.rdrecord(
                    str(self._folder / name), at, min(at + step, frames), columns, smooth_frames=False
                )
                start = (first + at) / self._frame_rate
                yield [
                    Piece(tracks[column], start, self.tracks[tracks[column]].rate, values)
                    for column, values in zip(columns, record.e_p_signal, strict=True)
                ]

    def _header(self, name: str) -> Any:
        return self._wfdb.rdheader(str(self._folder / name))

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
