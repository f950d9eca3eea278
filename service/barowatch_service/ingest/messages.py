"""Messages of samples, as JSON or MessagePack."""

import asyncio
import re
import struct
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from barowatch import Block, BlockError
from barowatch.timeline.block import SIGNALS
from barowatch_service.config import Limits
from barowatch_service.ingest.intake import Refused, too_large

INLINE_BYTES = 2**16  # a larger message is decoded off the event loop
_SEQ = re.compile(r'"seq"\s*:\s*(-?\d{1,18})\b')


class SampleBlock(Struct, kw_only=True, gc=False):
    """Evenly spaced samples of one channel, the first at `start`. A missing sample is null."""

    signal: Annotated[str, Meta(extra_json_schema={"enum": list(SIGNALS)})]
    label: str | None = None
    rate: float
    unit: str
    start: float
    values: list[float | None]


class Samples(Struct, kw_only=True, gc=False):
    """Blocks that were taken together. A `patient` other than the present one starts a new stay."""

    blocks: list[SampleBlock]
    patient: str | None = None
    simulated: bool = False


class Addressed(Samples, kw_only=True, gc=False):
    seq: int | str | None = None
    bed: str


class _Numbered(Struct):
    seq: int | str | None = None


Message = TypeVar("Message", bound=Samples)


async def decode(
    data: str | bytes, shape: type[Message], limits: Limits, *, binary: bool
) -> tuple[Message, list[Block]]:
    if len(data) > limits.message_bytes:
        raise too_large(f"a message may have at most {limits.message_bytes} bytes")
    if len(data) <= INLINE_BYTES:
        return _decode(data, shape, limits, binary)
    return await asyncio.to_thread(_decode, data, shape, limits, binary)


def sequence_number(data: str | bytes, *, binary: bool) -> int | str | None:
    """The `seq` of a message that is otherwise beyond use, so that its sender can tell which was refused."""
    try:
        numbered: _Numbered = _codec(binary)(data, type=_Numbered)
    except (ValueError, RecursionError):
        found = _SEQ.search(data) if isinstance(data, str) else None
        return int(found[1]) if found else None
    return numbered.seq


def _floats(values: list[float | None]) -> NDArray[np.float64]:
    try:
        return np.frombuffer(struct.pack(f"{len(values)}d", *values))  # a few times quicker than NumPy's way
    except struct.error:
        return np.array(values, np.float64)


def _codec(binary: bool) -> Callable[..., Any]:
    return msgspec.msgpack.decode if binary else msgspec.json.decode


def parse(data: str | bytes, shape: Any, *, binary: bool = False) -> Any:
    try:
        return _codec(binary)(data, type=shape)
    except msgspec.ValidationError as error:
        hint = "; values must be numbers, with null for a missing sample" if ".values" in str(error) else ""
        raise Refused(f"{error!s:.300}{hint}") from None
    except RecursionError:
        raise Refused("the message is nested too deeply") from None
    except ValueError as error:
        text = data if isinstance(data, str) else "" if binary else data.decode(errors="replace")
        hint = "; JSON has no NaN or Infinity, so send null" if "NaN" in text or "Infinity" in text else ""
        raise Refused(f"{error!s:.300}{hint}", status=400) from None


def _decode(
    data: str | bytes, shape: type[Message], limits: Limits, binary: bool
) -> tuple[Message, list[Block]]:
    message: Message = parse(data, shape, binary=binary)
    if len(message.blocks) > limits.blocks_per_message:
        raise too_large(f"a message may hold at most {limits.blocks_per_message} blocks")
    blocks = []
    for number, sent in enumerate(message.blocks):
        signal, label, rate, unit, start, values = msgspec.structs.astuple(sent)
        try:
            blocks.append(
                Block(signal=signal, label=label, rate=rate, unit=unit, start=start, values=_floats(values))
            )
        except BlockError as error:
            raise Refused(f"block {number}: {error}") from None
    message.blocks = []
    return message, blocks
