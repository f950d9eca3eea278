"""beats.csv, trends.csv and alerts.jsonl, written as the events come."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from barowatch import METRICS, Alert, Beat

TrendRow = tuple[float | None, ...]  # the time, then every metric

MAX_BLANK_ROWS = 86_400  # a longer gap in a recording gets no rows


class Tables:
    def __init__(self, bed: str, beats: BinaryIO, trends: BinaryIO, alerts: BinaryIO) -> None:
        self._bed, self._beats, self._trends, self._alerts = bed, beats, trends, alerts
        self._second = self._alert_count = 0
        beats.write(_csv([Beat.__struct_fields__]))
        trends.write(_csv([("time", *METRICS)]))

    def write(self, beats: Sequence[Beat], trends: Sequence[TrendRow], alerts: Iterable[Alert]) -> None:
        self._beats.write(_csv(list(map(msgspec.structs.astuple, beats))))
        self._trends.write(_csv(list(self._every_second(trends))))
        for alert in alerts:
            self._alert_count += 1
            head = {"type": "alert", "bed": self._bed, "cursor": str(self._alert_count)}
            self._alerts.write(msgspec.json.encode(head | msgspec.structs.asdict(alert)) + b"\n")

    def _every_second(self, trends: Iterable[TrendRow]) -> Iterator[TrendRow]:
        """The engine passes over long silences."""
        for row in trends:
            second = int(row[0] or 0)
            if 1 < second - self._second <= MAX_BLANK_ROWS:
                yield from ((blank, *(None,) * len(METRICS)) for blank in range(self._second + 1, second))
            self._second = second
            yield row


@contextmanager
def open_tables(folder: Path) -> Iterator[Tables]:
    with ExitStack() as stack:
        names = ("beats.csv", "trends.csv", "alerts.jsonl")
        yield Tables(folder.name, *(stack.enter_context((folder / name).open("wb")) for name in names))


def _csv(rows: Sequence[Sequence[Any]]) -> bytes:
    """Through JSON, which is ten times as fast as the csv module. Cells are numbers, None or fixed words."""
    if not rows:
        return b""
    return (
        msgspec.json.encode(rows)[2:-2].replace(b"],[", b"\n").replace(b"null", b"").replace(b'"', b"")
        + b"\n"
    )
