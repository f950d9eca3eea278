"""What people tell the service about a stay, and the record of who did."""

import asyncio
import time
from typing import Any

import msgspec
from fastapi import APIRouter, Request, Response

from barowatch import Context
from barowatch_service.api import schema
from barowatch_service.api.access import Operator, Reader
from barowatch_service.api.common import Bed, Limit, Running, Time, answer, body_of
from barowatch_service.api.problems import Problem
from barowatch_service.ingest.messages import parse
from barowatch_service.runtime import Runtime
from barowatch_service.store import alerts, beds, journal, keys
from barowatch_service.store.beds import Write
from barowatch_service.store.inputs import Id
from barowatch_service.store.records import AuditRecord

router = APIRouter(tags=["stays"])

CONTEXT_BYTES = 4096
PATIENCE_S = 2.0


class Discharged(msgspec.Struct):
    bed: str


@router.get("/v1/beds/{bed}/context", responses=schema.returns(Context))
async def get_context(caller: Reader, runtime: Running, bed: Bed) -> Response:
    """What the signals cannot tell about the patient."""
    caller.require(bed)
    return answer((await beds.read(runtime.store, bed)).context)


@router.put("/v1/beds/{bed}/context", responses=schema.returns(Context), openapi_extra=schema.takes(Context))
async def put_context(caller: Operator, runtime: Running, bed: Bed, request: Request) -> Response:
    """Change the keys given, even before the first sample. A different `patient` starts a new stay."""
    caller.require(bed)
    changes = parse(await body_of(request, CONTEXT_BYTES), dict[str, Any])
    await _taken_up(
        runtime, bed, await runtime.intake.submit(bed, by=caller.name, transport="http", context=changes)
    )
    return answer((await beds.read(runtime.store, bed)).context)


@router.post("/v1/beds/{bed}/discharge", responses=schema.returns(Discharged))
async def discharge(caller: Operator, runtime: Running, bed: Bed) -> Response:
    """End the stay: its alerts are cleared, and its history, baselines and context deleted."""
    caller.require(bed)
    if not (position := await runtime.intake.discharge(bed, by=caller.name)):
        raise Problem(404, "there is no such bed, or it has already been discharged")
    await _taken_up(runtime, bed, position)
    return answer(Discharged(bed))


@router.get("/v1/audit", responses=schema.returns(list[AuditRecord]))
async def audit(
    caller: Reader,
    runtime: Running,
    bed: str | None = None,
    start: Time | None = None,
    end: Time | None = None,
    limit: Limit = 1000,
) -> Response:
    """Who acknowledged an alert, changed a context or discharged a patient, and when. Newest first."""
    found: list[AuditRecord] = []
    async for body in alerts.newest_first(runtime.store, keys.AUDIT, b"audit"):
        record = msgspec.json.decode(body, type=AuditRecord)
        timely = (start is None or record.time >= start) and (end is None or record.time <= end)
        if timely and bed in (None, record.bed) and caller.may_see(record.bed):
            found.append(record)
            if len(found) == limit:
                break
    return answer(found)


async def _taken_up(runtime: Runtime, bed: str, position: Id | None) -> None:
    """The change is stored. Wait a little for a worker, so that the next query shows all its effects."""
    if position and runtime.health.workers:
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            state = await beds.read(runtime.store, bed)
            if state.position >= position or state.waiting_s is None:
                break
            await asyncio.sleep(0.01)
        await journal.publish(runtime.store, runtime.config.retention, Write(bed))
