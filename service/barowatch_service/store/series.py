"""A stay's recent history: sets sorted by sample time, which, unlike a stream's ids, may go back."""

import struct
import zlib
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, Literal, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from barowatch import METRICS, Instant, Trend
from barowatch.events import INSTANT_SERIES
from barowatch_service.store import keys
from barowatch_service.store.connection import Command, Script, Store
from barowatch_service.store.records import PackedTrend

Tier = Literal["waveforms", "instant", "beats", "trends", "minute_trends"]
Floats = NDArray[np.float64]

TIERS: tuple[Tier, ...] = get_args(Tier)
MAX_ROWS = 100_000  # of one read, which holds up the store
NAMES = tuple(METRICS)
# A row names its columns by this number, so rows stay readable when a later release adds metrics.
LAYOUT = zlib.crc32(" ".join(NAMES).encode())

_HEAD = struct.Struct("<dI")  # of a row of trends: time and layout
_VALUES = struct.Struct(f"<{len(NAMES)}f")
_IN_ORDER = itemgetter(*NAMES)
_START = struct.Struct("<d")
_LARGEST = float(np.finfo(np.float32).max)
_REGISTER = Script("#!lua flags=allow-oom\nreturn redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2])")


class Layouts(dict[int, tuple[str, ...]]):
    def __init__(self) -> None:
        super().__init__({LAYOUT: NAMES})

    async def learn(self, store: Store, wanted: set[int]) -> None:
        if not wanted <= self.keys():
            for layout, names in (await store.call("HGETALL", keys.LAYOUTS)).items():
                self[int(layout)] = tuple(names.decode().split())


def register_layout() -> Command:
    return _REGISTER([keys.LAYOUTS], (LAYOUT, " ".join(NAMES)))


def between(stay: str, tier: Tier, start: float | str, end: float | str) -> Command:
    return ("ZRANGEBYSCORE", keys.of_stay(stay, tier), start, end, "LIMIT", 0, MAX_ROWS + 1)


def packed_trend(trend: Trend) -> PackedTrend:
    cells: dict[str, Any] = trend.values | trend.withheld
    return PackedTrend(trend.time, LAYOUT, list(_IN_ORDER(cells)))


def unpacked_trend(trend: PackedTrend, layouts: Layouts) -> tuple[dict[str, float | None], dict[str, str]]:
    cells: dict[str, Any] = dict(zip(layouts[trend.layout], trend.cells, strict=True))
    withheld = {name: cell for name, cell in cells.items() if type(cell) is str}
    return cells | dict.fromkeys(withheld), withheld


def trend_row(trend: Trend) -> bytes:
    cells = _IN_ORDER(trend.values | dict.fromkeys(trend.withheld, np.nan))
    try:
        values = _VALUES.pack(*cells)
    except OverflowError:
        values = _VALUES.pack(*(np.nan if abs(cell) > _LARGEST else cell for cell in cells))
    return _HEAD.pack(trend.time, LAYOUT) + values


def minute_row(time: int, rows: Sequence[bytes]) -> bytes:
    """The mean of each metric, and the number of seconds behind it."""
    _, values, weights = table([row for row in rows if layout_of(row) == LAYOUT], NAMES, Layouts())
    counts: Floats = weights.sum(axis=0)
    means = np.where(counts > 0, np.nansum(values, axis=0) / np.maximum(counts, 1), np.nan)
    return _HEAD.pack(time, LAYOUT) + _VALUES.pack(*means) + counts.astype(np.uint8).tobytes()


def layout_of(row: bytes) -> int:
    return int(_HEAD.unpack_from(row)[1])


def layouts_of(rows: Sequence[bytes]) -> set[int]:
    return {int.from_bytes(mark, "little") for mark in {row[_START.size : _HEAD.size] for row in rows}}


def time_of(row: bytes) -> float:
    return float(_START.unpack_from(row)[0])


def table(rows: Sequence[bytes], names: Sequence[str], layouts: Layouts) -> tuple[Floats, Floats, Floats]:
    """Times, values, and the seconds that each value stands for, from rows of either tier of trends."""
    time, values = np.empty(len(rows)), np.full((len(rows), len(names)), np.nan)
    weights, first = np.ones_like(values), 0
    for (size, _), alike in groupby(rows, lambda row: (len(row), row[_START.size : _HEAD.size])):
        data = b"".join(alike)
        stored = layouts[layout_of(data)]
        fields = [("time", "<f8", ()), ("layout", "<u4", ()), ("values", "<f4", (len(stored),))]
        counted = size > np.dtype(fields).itemsize
        records = np.frombuffer(data, [*fields, ("counts", "u1", (len(stored) * counted,))])
        span = slice(first, first := first + len(records))
        columns = [i for i, name in enumerate(names) if name in stored]
        sources = [stored.index(names[i]) for i in columns]
        time[span], values[span, columns] = records["time"], records["values"][:, sources]
        if counted:
            weights[span, columns] = records["counts"][:, sources]
    return time, values, np.where(np.isnan(values), 0.0, weights)


def instant_row(instant: Instant) -> bytes:
    return _START.pack(instant.start) + np.asarray(instant.values, "<f4").tobytes()


def instant_of(row: bytes) -> Instant:
    return Instant(
        time_of(row), np.frombuffer(row, "<f4", offset=_START.size).reshape(len(INSTANT_SERIES), -1)
    )


def beat_row(beat: Sequence[object]) -> bytes:
    return msgspec.msgpack.encode(beat)
