"""The journal's events as the messages of the live stream."""

import re
import zlib
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import msgspec

from barowatch import Beat
from barowatch.events import INSTANT_RATE_HZ, INSTANT_SERIES
from barowatch_service.api import tables, waveforms
from barowatch_service.api.history import instant_times
from barowatch_service.api.problems import Problem
from barowatch_service.runtime import Runtime
from barowatch_service.store import inputs, series
from barowatch_service.store.connection import Command
from barowatch_service.store.journal import Event
from barowatch_service.store.records import SignalEvent

# The id of the event, the rank of the topic, and the message's place in that. All of one id sort before END.
Cursor = tuple[int, int, int, int]
END = (9, 0)
SIGNAL_TOPICS = ("waveforms", "beats", "instant", "trends")
TOPICS = (*SIGNAL_TOPICS, "alerts", "status")
ALWAYS = "always"  # the topic of what every client must know

_CURSOR = re.compile(r"\d{1,15}-\d{1,15}(-\d-\d{1,9})?", re.ASCII)
_SIGNAL = msgspec.msgpack.Decoder(SignalEvent)


class Message(NamedTuple):
    cursor: Cursor
    bed: str | None
    topic: str
    text: bytes


def format_cursor(cursor: Cursor) -> str:
    return f"{cursor[0]}-{cursor[1]}" if cursor[2:] == END else "-".join(map(str, cursor))


def parse_cursor(text: str) -> Cursor:
    if text == "0":
        return 0, 0, *END
    if not _CURSOR.fullmatch(text):
        raise Problem(422, "after: not a cursor; give that of the last message, or 0 for all that is kept")
    ms, count, rank, place = (*map(int, text.split("-")), *END)[:4]
    return ms, count, rank, place


def message(cursor: Cursor, kind: str, bed: str | None, topic: str, fields: dict[str, Any]) -> Message:
    content = {"type": kind, "bed": bed, "cursor": format_cursor(cursor), **fields}
    return Message(cursor, bed, topic, msgspec.json.encode(content))


def decoded(page: list[Event]) -> list[tuple[Event, SignalEvent | None]]:
    return [(event, _SIGNAL.decode(event.body) if event.kind == b"signal" else None) for event in page]


async def render(
    runtime: Runtime,
    page: list[tuple[Event, SignalEvent | None]],
    topics_of: Callable[[str], Collection[str]],
) -> list[Message]:
    """Only the topics that somebody follows are fetched and encoded."""
    signals = [signal for _, signal in page if signal]
    await runtime.layouts.learn(runtime.store, {signal.trend.layout for signal in signals if signal.trend})
    topics = {bed: topics_of(bed) for bed in {signal.bed for signal in signals}}
    reads = list({read for signal in signals for read in _reads(signal, topics[signal.bed])})
    rows = dict(zip(reads, await runtime.store.run(reads), strict=True))
    messages = []
    for event, signal in page:
        if signal is None:
            fields = msgspec.json.decode(event.body or b"{}")
            topic = "alerts" if event.kind == b"alert" else ALWAYS
            messages.append(message((*event.id, *END), event.kind.decode(), fields.get("bed"), topic, fields))
            continue
        for rank, topic in enumerate(SIGNAL_TOPICS):
            if topic in topics[signal.bed]:
                for place, (kind, fields) in enumerate(_contents(runtime, signal, topic, rows)):
                    cursor = (*event.id, *END) if topic == "trends" else (*event.id, rank, place)
                    messages.append(message(cursor, kind, signal.bed, topic, fields))
    return messages


def _reads(signal: SignalEvent, topics: Collection[str]) -> Iterator[Command]:
    if "waveforms" in topics:
        yield from (series.between(signal.stay, "waveforms", score, score) for score, _ in signal.waveforms)
    if "instant" in topics:
        yield from (series.between(signal.stay, "instant", score, score) for score in signal.instants)


def _contents(
    runtime: Runtime, signal: SignalEvent, topic: str, rows: dict[Command, list[bytes]]
) -> Iterator[tuple[str, dict[str, Any]]]:
    if topic == "trends" and signal.trend:
        values, withheld = series.unpacked_trend(signal.trend, runtime.layouts)
        yield "trend", {"time": signal.trend.time, "values": values, "withheld": withheld}
    elif topic == "beats":
        yield from (("beat", dict(zip(Beat.__struct_fields__, beat, strict=True))) for beat in signal.beats)
    elif topic == "instant":
        for score in signal.instants:
            yield from (
                ("instant", _instant(row))
                for row in rows[series.between(signal.stay, "instant", score, score)]
            )
    elif topic == "waveforms":
        for score, checksum in signal.waveforms:
            for row in rows[series.between(signal.stay, "waveforms", score, score)]:
                if zlib.crc32(row) == checksum:
                    yield from (("waveform", waveforms.as_sent(block)) for block in inputs.unpack(row))


def _instant(row: bytes) -> dict[str, Any]:
    instant = series.instant_of(row)
    values = dict(zip(INSTANT_SERIES, tables.cells(instant.values, tables.SAMPLE_DIGITS), strict=True))
    time = instant_times(instant.start, instant.values.shape[1]).tolist()
    return {"start": instant.start, "rate": INSTANT_RATE_HZ, "time": time, "values": values}
