"""A stay's input stream: all that can change its engine, in one order, so that it can be fed again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from barowatch import Block
from barowatch_service.store import keys
from barowatch_service.store.connection import Argument, Command, Script

Id = tuple[int, int]  # of a stream's entry: the store's milliseconds, and a count

_APPEND, _COMMAND, _SET_ASIDE = map(Script.named, ("append", "command", "set_aside"))
_BLOCKS = msgspec.msgpack.Decoder(list[tuple[str, str, float, str, float, bytearray]])  # writable samples
_SAMPLE = np.dtype("<f4")


class Entry(NamedTuple):
    id: Id
    kind: bytes  # stay, context, begin, samples, idle, confirm or rearm
    data: bytes
    by: bytes  # who made the change; of samples, the patient id that came with them
    queued: int  # ms of signal that the stay has been sent, up to and including this entry


class Request(msgspec.Struct, omit_defaults=True, gc=False):
    """What `append.lua` needs to know of a message. Each field that is sent costs the store time."""

    bed: str
    by: str
    patient: str
    start: float
    stop: float
    weight: int  # ms of signal that it counts for
    pace: float  # ms of signal that may wait for a worker that is at work
    backlog: float  # and for one that is not
    simulated: bool = False
    channels: dict[str, tuple[str, int]] = {}  # those that may be new: the signal, and the limit on its kind
    context: dict[str, Any] = {}
    manual: dict[str, bool] = {}
    inferred: dict[str, Any] = {}
    checked: int | None = None  # the version of the stay's record for which the registry accepted it
    named: bool = False  # it has given the stay its patient id


def parse_id(text: bytes | str | None) -> Id:
    ms, count = text.split(b"-") if isinstance(text, bytes) else (text or "0-0").split("-")
    return int(ms), int(count)


def format_id(entry_id: Id) -> str:
    return f"{entry_id[0]}-{entry_id[1]}"


def pack(blocks: Sequence[Block]) -> bytes:
    return msgspec.msgpack.encode(
        [
            (b.signal, b.label, b.rate, b.unit, b.start, np.asarray(b.values, _SAMPLE).tobytes())
            for b in blocks
        ]
    )


def unpack(data: bytes) -> list[Block]:
    """They were checked and converted before they were packed, so that is not done again."""
    blocks = []
    for fields in _BLOCKS.decode(data):
        blocks.append(block := object.__new__(Block))
        block.signal, block.label, block.rate, block.unit, block.start, raw = fields
        block.values = np.frombuffer(raw, _SAMPLE).astype(np.float32, copy=False)
    return blocks


def append(stay: str, request: Request, samples: bytes) -> Command:
    used = keys.all_of_stay(stay, "state", "input", "channels", "held")
    return _APPEND(used, (msgspec.json.encode(request), samples, keys.WAKE_CHANNEL, stay))


def command(stay: str, kind: str, data: bytes = b"", by: str = "") -> Command:
    """Its reply is the entry's id, or None if the stay is not open."""
    used = [keys.of_stay(stay, "state"), keys.of_stay(stay, "input")]
    return _COMMAND(used, (kind, data, by, keys.WAKE_CHANNEL, stay))


def set_aside(stay: str, cause: str, samples: int, *held: Argument) -> Command:
    return _SET_ASIDE([keys.of_stay(stay, "state"), keys.of_stay(stay, "held")], (cause, samples, *held))


def read(stay: str, after: Id, count: int) -> Command:
    return ("XRANGE", keys.of_stay(stay, "input"), f"({format_id(after)}", "+", "COUNT", count)


def entries(reply: list[Any]) -> list[Entry]:
    return [
        Entry(parse_id(name), kind, data, by, int(queued))
        for name, (_, kind, _, data, _, by, _, queued) in reply
    ]
