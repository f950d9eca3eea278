"""The one way in for samples and context."""

import asyncio
import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import msgspec
from prometheus_client import Counter

from barowatch import Block, Context
from barowatch.timeline.block import MAX_CHANNELS
from barowatch.timeline.timeline import STEPPED_GAP_S
from barowatch_service import telemetry
from barowatch_service.config import Config
from barowatch_service.ingest.coalescing import Coalescer
from barowatch_service.ingest.errors import Busy as Busy
from barowatch_service.ingest.errors import Refused as Refused
from barowatch_service.stays import arrivals
from barowatch_service.stays.arrivals import Accept, Arrival, SetAside
from barowatch_service.stays.lifecycle import Stays, anywhere
from barowatch_service.store import beds, inputs, keys, registry
from barowatch_service.store.connection import Store, StoreUnavailable
from barowatch_service.store.inputs import Request
from barowatch_service.store.records import EndReason, Stay

MAX_BED_CHARACTERS = 128
RETRY_AFTER_S = 1
PACE_S = 60  # of signal that may wait for a worker that is at work: a backlog then waits at its source
MIN_WEIGHT_MS = 20  # a message costs a worker at least as much as this much signal
BYTES_PER_MS = 50  # of 12 ECG leads at 1000 Hz; denser messages count for more signal than they hold
HELD_MESSAGES = 4096  # of an id in doubt: a minute of 100 ms blocks, each channel sent alone

Channel = tuple[str, str]  # signal and label


@dataclass(slots=True)
class _Queue:
    """The calls under way for one bed. If one fails, so do those behind it, or they would overtake it."""

    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    length: int = 0
    failure: Exception | None = None


@dataclass(slots=True)
class _Message:
    request: Request
    blocks: list[Block]
    samples: bytes
    aliases: Collection[str]
    may_write: Callable[[str], bool]
    deadline: float


def check_bed(bed: str) -> str:
    if not 0 < len(bed) <= MAX_BED_CHARACTERS or not bed.isprintable() or not bed.strip(". "):
        raise Refused(f"a bed's name must be 1 to {MAX_BED_CHARACTERS} printable characters, not only dots")
    return bed


class Intake:
    def __init__(self, store: Store, config: Config) -> None:
        self.stays = Stays(store, config)
        self._store, self._config, self._limits = store, config, config.limits
        self._queues: dict[str, _Queue] = {}
        # Each bed's stay is only a guess, which the store checks. It need not check the known channels again.
        self._occupants: dict[str, tuple[str, set[Channel]]] = {}
        self.coalescer = Coalescer(self._occupants)

    async def submit(
        self,
        bed: str,
        blocks: Sequence[Block] = (),
        *,
        by: str = "",
        transport: str = "python",
        context: Mapping[str, Any] | None = None,
        inferred: Mapping[str, Any] | None = None,
        aliases: Collection[str] = (),
        may_write: Callable[[str], bool] = anywhere,
        simulated: bool = False,
        patience_s: float = 20,
    ) -> inputs.Id | None:
        """Store blocks that arrived together, after any changes of context. Calls for a bed keep their order.

        `context` is set by a person and `inferred` by a device, which changes only the keys that no person
        has set. The `patient` in it, or one of its `aliases`, decides the stay: see `stays.arrivals`.
        `may_write` says from which other beds the sender may take a stay. `simulated` counts when a stay
        begins. Returns the position in the stay's input, or None if nothing was added to it.
        """
        try:
            blocks = [block for block in blocks if len(block.values)]
            request, samples = self._request(check_bed(bed), by, blocks)
            request.simulated = simulated
            if context or inferred:
                _add_context(request, context or {}, inferred or {})
            if not (blocks or request.patient or request.context or request.inferred):
                return None
            message = _Message(request, blocks, samples, aliases, may_write, time.monotonic() + patience_s)
            position = await self._in_turn(bed, message)
        except (Refused, Busy, StoreUnavailable) as error:
            cause = (
                error.cause if isinstance(error, Refused) else "busy" if isinstance(error, Busy) else "store"
            )
            telemetry.REFUSALS.labels(transport, cause).inc()
            raise
        _messages_counter(transport).inc()
        return position

    async def set_by_device(self, bed: str, context: Mapping[str, Any], *, by: str) -> None:
        """Does nothing in a bed that has no stay."""
        await self.submit(bed, by=by, transport="device", inferred=context)

    async def count_unused(self, bed: str, cause: str, samples: int) -> None:
        """For samples that a transport has acknowledged but cannot pass on."""
        if stay := await self.stays.occupant(bed):
            await self._store.share(inputs.set_aside(stay.stay, cause, samples))

    async def discharge(self, bed: str, *, by: str, reason: EndReason = "discharged") -> Stay | None:
        return await self.stays.discharge(bed, by=by, reason=reason)

    def _request(self, bed: str, by: str, blocks: list[Block]) -> tuple[Request, bytes]:
        """A message weighs as much as the seconds that the engine will have to step through."""
        limits = self._limits
        if len(blocks) > limits.blocks_per_message:
            raise too_large(f"a message may hold at most {limits.blocks_per_message} blocks")
        channels: dict[Channel, tuple[float, float]] = {}
        first, last, longest = math.inf if blocks else 0.0, 0.0, 0.0
        for block in blocks:
            if len(block.values) > limits.samples_per_block:
                raise too_large(f"a block may hold at most {limits.samples_per_block} samples")
            start, end = block.start, block.end
            seconds, before = channels.get(channel := (block.signal, block.label), (0.0, start))
            seconds += end - start + min(max(start - before, 0), STEPPED_GAP_S)
            channels[channel] = seconds, end
            first, last, longest = min(first, start), max(last, end), max(longest, seconds)
        if longest > limits.message_s + 1:
            raise too_large(f"a message may hold at most {limits.message_s:g} s of a channel")
        samples = inputs.pack(blocks) if blocks else b""
        weight = max(round(longest * 1000), len(samples) // BYTES_PER_MS, MIN_WEIGHT_MS)
        backlog_ms = round(limits.backlog_s * 1000)
        return Request(bed, by, "", first, last, weight, min(PACE_S * 1000, backlog_ms), backlog_ms), samples

    async def _in_turn(self, bed: str, message: _Message) -> inputs.Id | None:
        queue = self._queues.get(bed) or self._queues.setdefault(bed, _Queue())
        queue.length += 1
        try:
            async with queue.turn:
                if queue.failure:
                    raise type(queue.failure)(*queue.failure.args)
                try:
                    return await self._append(bed, message)
                except (Busy, StoreUnavailable) as error:
                    queue.failure = error
                    raise
        finally:
            queue.length -= 1
            if not queue.length:
                del self._queues[bed]

    async def _append(self, bed: str, message: _Message) -> inputs.Id | None:
        request, pause_s = message.request, 0.005
        channels = {(block.signal, block.label) for block in message.blocks}
        while occupant := self._occupants.get(bed) or await self._find_stay(bed, message):
            stay, known = occupant
            request.channels = {} if channels <= known else _with_limits(channels)
            verdict, *detail = await self._store.share(inputs.append(stay, request, message.samples))
            if verdict == b"check":
                self._occupants.pop(bed, None)
                if request.checked is not None:  # its record has changed, and its state not yet
                    await registry.settle(self._store, stay)
            elif verdict == b"crowded":
                signal = detail[0].decode()
                raise Refused(f"a bed can have at most {MAX_CHANNELS[signal]} {signal} channels", "too_large")
            elif verdict == b"busy":
                if time.monotonic() + pause_s > message.deadline:
                    raise Busy("too much of this bed's signal is waiting to be processed")
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, 0.25)
            else:
                known |= channels
                if verdict == b"unowned":  # its last worker may have struck it off in the meantime
                    await beds.enlist(self._store, stay)
                return inputs.parse_id(detail[0]) if detail[0] else None
        return None

    async def _find_stay(self, bed: str, message: _Message) -> tuple[str, set[Channel]] | None:
        """Ask the registry. None if the message is for no stay."""
        outcome, request = await self._decide(bed, message), message.request
        if isinstance(outcome, SetAside):
            held = request.patient, request.start, msgspec.msgpack.encode((request, message.samples))
            holding = (*held, HELD_MESSAGES, int(outcome.conflict)) if outcome.hold else ()
            count = sum(len(block.values) for block in message.blocks)
            await self._store.share(inputs.set_aside(outcome.counted_in, outcome.cause, count, *holding))
        if not isinstance(outcome, Accept):
            return None
        request.checked, request.named = outcome.stay.version, outcome.named or request.named
        if outcome.held_by:
            await self._pass_on_held(outcome.held_by, outcome.stay)
        if len(self._occupants) > 2 * self._limits.beds:
            self._occupants.clear()
        self._occupants[bed] = occupant = outcome.stay.stay, set[Channel]()
        return occupant

    async def _decide(self, bed: str, message: _Message) -> Accept | SetAside | None:
        request = message.request
        patient, by = request.patient or None, request.by
        if message.samples:
            samples = message.samples, request.start, request.stop
            arrival = Arrival(bed, patient, message.aliases, *samples, request.simulated, message.may_write)
            return await self.stays.change(partial(arrivals.decide, arrival, self._config), by)
        if patient or request.context:
            return Accept(*await self.stays.prepare(bed, patient, by=by, may_write=message.may_write))
        return Accept(stay) if (stay := await self.stays.occupant(bed)) else None

    async def _pass_on_held(self, holder: str, stay: Stay) -> None:
        """An id in doubt has got the bed, so its stay begins with the messages that were held."""
        key = keys.of_stay(holder, "held")
        for held in await self._store.call("LRANGE", key, 0, -1):
            fields, samples = msgspec.msgpack.decode(held)
            channels = _with_limits({(block.signal, block.label) for block in inputs.unpack(samples)})
            fields |= {"checked": stay.version, "pace": fields["backlog"], "channels": channels}
            request = msgspec.convert(fields, Request)
            await self._store.call(*inputs.append(stay.stay, request, samples))
        await self._store.call("UNLINK", key)


def too_large(limit: str) -> Refused:
    return Refused(f"too large: {limit}", "too_large", 413)


@cache
def _messages_counter(transport: str) -> Counter:
    return telemetry.MESSAGES.labels(transport)


def _with_limits(channels: set[Channel]) -> dict[str, tuple[str, int]]:
    return {f"{signal} {label}": (signal, MAX_CHANNELS[signal]) for signal, label in channels}


def _add_context(request: Request, context: Mapping[str, Any], inferred: Mapping[str, Any]) -> None:
    request.context, request.inferred = _changes(context), _changes(inferred)
    request.patient = request.context.pop("patient", "")
    request.manual = {key: context[key] is not None for key in request.context}


def _changes(context: Mapping[str, Any]) -> dict[str, Any]:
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
