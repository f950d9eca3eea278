"""The routes to a bed's history."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response

from barowatch import METRICS, Block
from barowatch.events import INSTANT_SERIES
from barowatch.timeline.block import MAX_TIME_S, SIGNALS
from barowatch_service.api import history, schema, tables, waveforms
from barowatch_service.api.access import Reader
from barowatch_service.api.common import Bed, Running, Time, answer, listed, occupied
from barowatch_service.api.history import BEAT_COLUMNS, Span
from barowatch_service.api.problems import Problem
from barowatch_service.api.tables import Table
from barowatch_service.config import HOUR
from barowatch_service.ingest.messages import Samples
from barowatch_service.runtime import Runtime
from barowatch_service.store.beds import BedState

router = APIRouter(tags=["history"])

SLOW_DEFAULT_S, FAST_DEFAULT_S = HOUR, 10
JUST_AFTER_S = 1e-4

_TABLE = schema.returns(Table, text="text/csv")
Read = Callable[[Runtime, BedState, list[str], Span], Awaitable[Table]]


@dataclass(frozen=True, slots=True)
class Asked:
    names: list[str]
    start: float | None
    end: float | None
    last: float | None
    step: float | None
    csv: bool

    def span(self, state: BedState, default_s: float) -> Span:
        view = state.view
        end = max(view.newest or 0.0, view.trend.time if view.trend else 0) if self.end is None else self.end
        if self.start is not None:
            return Span(self.start, end, self.step)
        return Span(end - (self.last or default_s) + JUST_AFTER_S, end, self.step)

    def among(self, known: Collection[str]) -> list[str]:
        if unknown := [name for name in self.names if name not in known]:
            raise Problem(422, f"unknown metric {unknown[0]!r:.60}; use any of {', '.join(known)}")
        return self.names or list(known)


async def _asked(
    metrics: Annotated[
        list[str] | None, Query(description="Names, separated by commas; all by default")
    ] = None,
    start: Time | None = None,
    end: Annotated[Time | None, Query(description="By default the bed's newest sample")] = None,
    last: Annotated[float | None, Query(gt=0, le=MAX_TIME_S, description="Seconds before the end")] = None,
    step: Annotated[
        float | None, Query(ge=0.001, le=MAX_TIME_S, description="Seconds to average over")
    ] = None,
    format: Literal["json", "csv"] = "json",
) -> Asked:
    if start is not None and last is not None:
        raise Problem(422, "give start or last, not both")
    if start is not None and end is not None and start > end:
        raise Problem(422, "start is after end")
    return Asked(listed(",".join(metrics or ())), start, end, last, step, format == "csv")


Range = Annotated[Asked, Depends(_asked)]


@router.get("/v1/beds/{bed}/trends", responses=_TABLE)
async def get_trends(caller: Reader, runtime: Running, bed: Bed, asked: Range) -> Response:
    """A row a second, or a minute where seconds are no longer kept. By default the last hour."""
    caller.require(bed)
    return await _series(runtime, bed, asked, history.trends, METRICS, SLOW_DEFAULT_S)


@router.get("/v1/beds/{bed}/beats", responses=_TABLE)
async def get_beats(caller: Reader, runtime: Running, bed: Bed, asked: Range) -> Response:
    """A row for each heartbeat. By default the last hour."""
    caller.require(bed)
    return await _series(runtime, bed, asked, history.beats, BEAT_COLUMNS, SLOW_DEFAULT_S)


@router.get("/v1/beds/{bed}/instant", responses=_TABLE)
async def get_instant(caller: Reader, runtime: Running, bed: Bed, asked: Range) -> Response:
    """The point-process filter's 5 ms series. By default the last 10 s."""
    caller.require(bed)
    return await _series(runtime, bed, asked, history.instant, INSTANT_SERIES, FAST_DEFAULT_S)


@router.get("/v1/beds/{bed}/waveforms", responses=_TABLE)
async def get_waveforms(caller: Reader, runtime: Running, bed: Bed, asked: Range) -> Response:
    """The samples on the time axis of the fastest channel asked for. By default the last 10 s."""
    caller.require(bed)
    state, blocks = await _blocks(runtime, bed, asked)
    names, check = waveforms.columns(state.view.signals), partial(history.check_size, runtime)
    return await _written(
        await asyncio.to_thread(waveforms.on_one_axis, blocks, names, asked.step, check), asked
    )


@router.get("/v1/beds/{bed}/samples", responses=schema.returns(Samples))
async def get_samples(caller: Reader, runtime: Running, bed: Bed, asked: Range) -> Response:
    """The samples as blocks, each channel at its own rate. By default the last 10 s."""
    caller.require(bed)
    if asked.step or asked.csv:
        raise Problem(422, "blocks have no step and no CSV form; ask for the waveforms instead")
    _, blocks = await _blocks(runtime, bed, asked)
    history.check_size(runtime, sum(len(block.values) for block in blocks))
    return await asyncio.to_thread(lambda: answer({"blocks": [waveforms.as_sent(block) for block in blocks]}))


async def _series(
    runtime: Runtime, bed: str, asked: Asked, read: Read, known: Collection[str], default_s: float
) -> Response:
    names, state = asked.among(known), await occupied(runtime, bed)
    return await _written(await read(runtime, state, names, asked.span(state, default_s)), asked)


async def _blocks(runtime: Runtime, bed: str, asked: Asked) -> tuple[BedState, list[Block]]:
    state = await occupied(runtime, bed)
    asked.among([*SIGNALS, *map(":".join, waveforms.columns(state.view.signals))])
    return state, await history.blocks(runtime, state, asked.names, asked.span(state, FAST_DEFAULT_S))


async def _written(table: Table, asked: Asked) -> Response:
    if asked.csv:
        return Response(await asyncio.to_thread(tables.as_csv, table), media_type="text/csv")
    return await tables.made(partial(answer, table), len(table.time) * len(table.values))
