"""The one way in for samples, context and discharges."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec

from barowatch import BarowatchError, Block, Context
from barowatch.timeline.block import MAX_CHANNELS
from barowatch.timeline.timeline import STEPPED_GAP_S
from barowatch_service import telemetry
from barowatch_service.config import Limits
from barowatch_service.store import beds, inputs
from barowatch_service.store.alerts import digest
from barowatch_service.store.connection import Store, StoreUnavailable
from barowatch_service.store.records import EndReason

MAX_BED_CHARACTERS = 128
RETRY_AFTER_S = 1
PACE_S = 60  # of signal that may wait for a worker that is at work: a backlog then waits at its source
WORKING_S = 3  # since its last write, for a worker to count as at work
MIN_WEIGHT_MS = 20  # a message costs a worker at least as much as this much signal
BYTES_PER_MS = 50  # of 12 ECG leads at 1000 Hz; denser messages count for more signal than they hold


class Refused(BarowatchError):  # noqa: N818
    """The message is at fault, and sending it again will not help."""

    def __init__(self, detail: str, cause: str = "malformed", status: int = 422) -> None:
        super().__init__(detail)
        self.cause, self.status = cause, status


class Busy(BarowatchError):  # noqa: N818
    """Too much of this bed's signal is waiting for a worker. Send the message again later."""


@dataclass(slots=True)
class _Queue:
    """The calls under way for one bed. If one fails, so do those behind it, or they would overtake it."""

    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    length: int = 0
    failure: Exception | None = None


def check_bed(bed: str) -> str:
    if not 0 < len(bed) <= MAX_BED_CHARACTERS or not bed.isprintable() or not bed.strip(". "):
        raise Refused(f"a bed's name must be 1 to {MAX_BED_CHARACTERS} printable characters, not only dots")
    return bed


class Intake:
    def __init__(self, store: Store, limits: Limits) -> None:
        self._store, self._limits = store, limits
        self._queues: dict[str, _Queue] = {}

    async def submit(
        self,
        bed: str,
        blocks: Sequence[Block] = (),
        *,
        by: str = "",
        transport: str = "python",
        context: Mapping[str, Any] | None = None,
        simulated: bool = False,
        patience_s: float = 20,
    ) -> inputs.Id | None:
        """Store blocks that arrived together, after any changes of context. Calls for a bed keep their order.

        A `patient` other than the present one starts a new stay. `simulated` counts when a stay begins.
        Returns the position in the bed's input, or None if there was nothing to store.
        """
        try:
            blocks = [block for block in blocks if len(block.values)]
            request, samples = self._request(check_bed(bed), blocks, _changes(context))
            if not blocks and not request["context"]:
                return None
            request |= {"by": by, "simulated": simulated}
            position = await self._in_turn(bed, request, samples, time.monotonic() + patience_s)
        except (Refused, Busy, StoreUnavailable) as error:
            cause = (
                error.cause if isinstance(error, Refused) else "busy" if isinstance(error, Busy) else "store"
            )
            telemetry.REFUSALS.labels(transport, cause).inc()
            raise
        telemetry.MESSAGES.labels(transport).inc()
        return position

    async def discharge(self, bed: str, *, by: str, reason: EndReason = "discharged") -> inputs.Id | None:
        """End the bed's stay. None if it has none."""
        position = await self._store.call(*inputs.discharge(bed, reason, by))
        return inputs.parse_id(position) if position else None

    def _request(
        self, bed: str, blocks: list[Block], changes: dict[str, Any]
    ) -> tuple[dict[str, Any], bytes]:
        seconds = self._measure(blocks)
        samples = inputs.pack(blocks) if blocks else b""
        return {
            "context": changes,
            "channels": {f"{block.signal} {block.label}": block.signal for block in blocks},
            "room": MAX_CHANNELS,
            "stay": digest(f"{bed} {min(block.start for block in blocks)}", 8) if blocks else "",
            "weight": max(round(seconds * 1000), len(samples) // BYTES_PER_MS, MIN_WEIGHT_MS),
            "backlog": self._limits.backlog_s * 1000,
            "pace": min(PACE_S, self._limits.backlog_s) * 1000,
            "working": WORKING_S * 1000,
        }, samples

    def _measure(self, blocks: list[Block]) -> float:
        """The seconds that the engine will have to step through."""
        limits = self._limits
        if len(blocks) > limits.blocks_per_message:
            raise too_large(f"a message may hold at most {limits.blocks_per_message} blocks")
        channels: dict[tuple[str, str], tuple[float, float]] = {}
        for block in blocks:
            if len(block.values) > limits.samples_per_block:
                raise too_large(f"a block may hold at most {limits.samples_per_block} samples")
            seconds, end = channels.get((block.signal, block.label), (0.0, block.start))
            seconds += block.end - block.start + min(max(block.start - end, 0), STEPPED_GAP_S)
            channels[block.signal, block.label] = seconds, block.end
        longest = max((seconds for seconds, _ in channels.values()), default=0.0)
        if longest > limits.message_s + 1:
            raise too_large(f"a message may hold at most {limits.message_s:g} s of a channel")
        return longest

    async def _in_turn(
        self, bed: str, request: dict[str, Any], samples: bytes, deadline: float
    ) -> inputs.Id | None:
        queue = self._queues.get(bed) or self._queues.setdefault(bed, _Queue())
        queue.length += 1
        try:
            async with queue.turn:
                if queue.failure:
                    raise type(queue.failure)(*queue.failure.args)
                try:
                    return await self._append(bed, request, samples, deadline)
                except (Busy, StoreUnavailable) as error:
                    queue.failure = error
                    raise
        finally:
            queue.length -= 1
            if not queue.length:
                del self._queues[bed]

    async def _append(
        self, bed: str, request: dict[str, Any], samples: bytes, deadline: float
    ) -> inputs.Id | None:
        pause_s = 0.005
        while True:
            verdict, *detail = await self._store.share(inputs.append(bed, request, samples))
            if verdict == b"unlisted":
                if not await beds.enlist(self._store, bed, self._limits.beds):
                    limit = f"the service is set to take at most {self._limits.beds} beds; discharge some"
                    raise Refused(limit, "too_many_beds", 409)
                request["listed"] = True
            elif verdict == b"crowded":
                signal = detail[0].decode()
                raise Refused(f"a bed can have at most {MAX_CHANNELS[signal]} {signal} channels", "too_large")
            elif verdict == b"busy":
                if time.monotonic() + pause_s > deadline:
                    raise Busy("too much of this bed's signal is waiting to be processed")
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, 0.25)
            else:
                if verdict == b"unowned":  # its last worker may have struck it off in the meantime
                    await beds.enlist(self._store, bed)
                return inputs.parse_id(detail[0]) if detail[0] else None


def too_large(limit: str) -> Refused:
    return Refused(f"too large: {limit}", "too_large", 413)


def _changes(context: Mapping[str, Any] | None) -> dict[str, Any]:
    """The given keys, checked. None restores a key's default, but cannot remove the patient."""
    if not context:
        return {}
    known = Context.__struct_fields__
    given = {key: value for key, value in context.items() if value is not None or key not in known}
    try:
        checked = msgspec.convert(given, Context)
    except msgspec.ValidationError as error:
        raise Refused(f"bad context: {error}; its keys are {', '.join(known)}") from None
    return {key: getattr(checked, key) for key in context if key != "patient" or checked.patient}
