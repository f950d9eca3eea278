"""What each file format provides: its channels as it names them, and their samples in order of time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from barowatch.arrays import Floats, Samples

CHUNK_S = 600.0  # read at a time; it bounds the memory that a recording of any length takes


class Track(NamedTuple):
    name: str
    unit: str  # empty if the file does not say
    rate: float
    signal: str | None = None  # if the format itself says


class Piece(NamedTuple):
    """Evenly spaced samples of one track, `start` seconds into the recording."""

    track: int
    start: float
    rate: float
    values: Floats | Samples


@dataclass(frozen=True, kw_only=True)
class Source:
    format: str
    tracks: list[Track]
    # Chunks of the tracks with these numbers. Each holds all their samples up to where the next one begins.
    read: Callable[[Sequence[int]], Iterator[list[Piece]]]
    duration: float  # seconds; an estimate will do
    unusable: list[tuple[str, str]] = field(default_factory=list)  # other channels, each with the reason
    notes: list[str] = field(default_factory=list)  # for the user; reading may add to them
