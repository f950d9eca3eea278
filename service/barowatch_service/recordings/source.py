"""What each file format provides: its channels as it names them, and their samples in order of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from barowatch.arrays import Floats

CHUNK_S = 600.0  # read at a time; it bounds the memory that a recording of any length takes


class Track(NamedTuple):
    name: str
    unit: str  # empty if the file does not say
    rate: float


class Piece(NamedTuple):
    """Evenly spaced samples of one track, `start` seconds into the recording."""

    track: int
    start: float
    rate: float
    values: Floats


class Reader(Protocol):
    def __call__(self, wanted: Sequence[int], /) -> Iterator[list[Piece]]:
        """Chunks of these tracks. Each chunk holds all their samples up to where the next one begins."""


@dataclass(frozen=True, kw_only=True)
class Source:
    format: str
    tracks: list[Track]
    read: Reader
    duration: float | None  # seconds; an estimate will do
    notes: list[str] = field(default_factory=list)  # for the user; reading may add to them
