"""Reading a stay's recent history out of the store's tiers."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from barowatch import Beat, Block
from barowatch.events import INSTANT_RATE_HZ, INSTANT_SERIES
from barowatch_service.api import tables, waveforms
from barowatch_service.api.problems import Problem
from barowatch_service.api.tables import SAMPLE_DIGITS, TREND_DIGITS, Table
from barowatch_service.config import HOUR, MINUTE, Retention
from barowatch_service.runtime import Runtime
from barowatch_service.store import inputs, keys, series
from barowatch_service.store.beds import BedState
from barowatch_service.store.records import BeatRow
from barowatch_service.store.series import Floats, Tier

BEAT_COLUMNS = Beat.__struct_fields__[1:]
BEAT_NUMBERS = tuple(name for name in BEAT_COLUMNS if name not in ("source", "kind", "systolic_time"))
EXACT_S = HOUR  # a range up to this is averaged from the 1 s tier, whatever its step

_BEAT = msgspec.msgpack.Decoder(BeatRow)


@dataclass(frozen=True, slots=True)
class Span:
    """Both ends are included."""

    start: float
    end: float
    step: float | None = None
    epoch: int | None = None  # only the archive has those that a later one has written over


class TooLargeError(Problem):
    def __init__(self, detail: str) -> None:
        super().__init__(422, detail)


def is_by_minute(span: Span, newest: float) -> bool:
    return (span.step or 1) >= MINUTE and min(span.end, newest) - span.start > EXACT_S


def kept_from(state: BedState, tier: Tier, retention: Retention) -> float:
    """The time from which a tier is sure to have everything."""
    newest, reach_s = state.view.newest or 0, retention.recent_s(tier)
    if state.view.epoch:  # its room may have gone to the time of a wrong clock
        return newest - min(reach_s, MINUTE)
    return -math.inf if (state.first or 0) >= newest - reach_s + MINUTE else newest - reach_s


async def trends(runtime: Runtime, state: BedState, names: Sequence[str], span: Span) -> Table:
    """Seconds where they are kept and the step needs them; minutes before that."""
    seconds_from = await _seconds_from(runtime, state, span)
    last_minute = min(span.end, seconds_from - 1) if seconds_from > span.start else -math.inf
    minutes, seconds = await asyncio.gather(
        _rows(runtime, state, "minute_trends", span.start // MINUTE * MINUTE, last_minute),
        _rows(runtime, state, "trends", max(span.start, seconds_from), span.end),
    )
    rows = minutes + seconds
    await runtime.layouts.learn(runtime.store, series.layouts_of(rows))
    check_size(runtime, min(len(rows), (span.end - span.start) / (span.step or 1) + 1) * len(names))

    def table() -> Table:
        return trend_table(
            *series.table(rows, names, runtime.layouts), names, span.step, coarse=bool(minutes)
        )

    return await tables.made(table, len(rows) * len(series.NAMES))


def trend_table(
    time: Floats, values: Floats, weights: Floats, names: Sequence[str], step: float | None, *, coarse: bool
) -> Table:
    """With `coarse`, some of the rows are minutes."""
    if step and step > 1:
        time, values = tables.averaged(time, values, step, weights)
    if coarse or (step or 1) > 1:
        time, values = tables.with_gaps(time, values, max(step or 1, MINUTE if coarse else 1))
    return tables.as_table(time, values, names, TREND_DIGITS, step)


async def _seconds_from(runtime: Runtime, state: BedState, span: Span) -> float:
    if not (trend := state.view.trend):
        return -math.inf
    if is_by_minute(span, trend.time):
        return trend.time // MINUTE * MINUTE  # the minute under way has no row yet
    tiers = ("trends", "minute_trends")
    second, minute = await runtime.store.run(
        [("ZRANGE", keys.of_stay(state.id, tier), 0, 0) for tier in tiers]
    )
    if not second or not minute or series.time_of(second[0]) < series.time_of(minute[0]) + MINUTE:
        return -math.inf
    oldest = series.time_of(second[0])
    return oldest if span.start >= oldest else min(math.ceil(oldest / MINUTE), trend.time // MINUTE) * MINUTE


async def beats(runtime: Runtime, state: BedState, names: Sequence[str], span: Span) -> Table:
    rows = await _rows(runtime, state, "beats", span.start, span.end)
    check_size(runtime, len(rows) * len(names))

    def table() -> Table:
        time, *columns = list(zip(*map(_BEAT.decode, rows), strict=True)) or [()] * (len(BEAT_COLUMNS) + 1)
        named = {name: list(columns[BEAT_COLUMNS.index(name)]) for name in names}
        if not span.step:
            return Table(time, named)
        numeric = [name for name in names if name in BEAT_NUMBERS]
        values = np.array([named[name] for name in numeric], np.float64).reshape(len(numeric), len(time)).T
        return stepped(np.array(time), values, numeric, span.step)

    return await asyncio.to_thread(table)


async def instant(runtime: Runtime, state: BedState, names: Sequence[str], span: Span) -> Table:
    rows = await _rows(runtime, state, "instant", span.start - 2, span.end)
    check_size(runtime, len(rows) * min(INSTANT_RATE_HZ, 1 / (span.step or 1e-9)) * len(names))

    def table() -> Table:
        pieces, columns = (
            [series.instant_of(row) for row in rows],
            [INSTANT_SERIES.index(name) for name in names],
        )
        time = np.concatenate(
            [np.empty(0), *(instant_times(piece.start, piece.values.shape[1]) for piece in pieces)]
        )
        values = np.concatenate([np.empty((0, len(names))), *(piece.values[columns].T for piece in pieces)])
        inside = (time >= span.start) & (time <= span.end)
        return stepped(time[inside], values[inside], names, span.step)

    return await asyncio.to_thread(table)


def instant_times(start: float, count: int) -> Floats:
    return (start + np.arange(count) / INSTANT_RATE_HZ).round(4)


async def blocks(runtime: Runtime, state: BedState, names: Sequence[str], span: Span) -> list[Block]:
    """The samples as they were sent, in the engine's units, cut to the span."""
    rows = await _rows(runtime, state, "waveforms", span.start - state.view.longest_s, span.end)

    def chosen() -> list[Block]:
        whole = (block for row in rows for block in inputs.unpack(row))
        return waveforms.without_repeats(waveforms.cut(waveforms.among(whole, names), span.start, span.end))

    return await asyncio.to_thread(chosen)


def check_size(runtime: Runtime, points: float) -> None:
    if points > (limit := runtime.config.limits.query_points):
        raise TooLargeError(
            f"an answer may hold at most {limit} values; ask for a shorter range or fewer metrics"
        )


def stepped(
    time: Floats, values: Floats, names: Sequence[str], step: float | None, weights: Floats | None = None
) -> Table:
    if step:
        time, values = tables.with_gaps(*tables.averaged(time, values, step, weights), step)
    return tables.as_table(time, values, names, SAMPLE_DIGITS, step)


async def _rows(runtime: Runtime, state: BedState, tier: Tier, start: float, end: float) -> list[bytes]:
    if start > end or not state.view.signals:  # with none, no worker has begun this stay
        return []
    rows: list[bytes] = await runtime.store.call(*series.between(state.id, tier, start, end))
    if len(rows) > series.MAX_ROWS:
        raise TooLargeError(f"a range may cover at most {series.MAX_ROWS} stored rows; ask for a shorter one")
    return rows
