"""The archive's tables: from the items of a stay's log to the contents of files, and to and from Parquet."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import groupby
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from barowatch import Beat
from barowatch_service.archive import samples
from barowatch_service.archive.backlog import Gap, Item, Minute, StayRecord
from barowatch_service.archive.layout import HOUR_S, File, Part
from barowatch_service.store import log
from barowatch_service.store.records import AlertMessage, ClockChange, ContextChange, Note

Layouts = Mapping[int, Sequence[str]]

COMPRESSION_LEVEL = 1  # of Zstandard; level 6 takes twice the time to save 4%

_TEXT, _REAL, _WHOLE = pa.string(), pa.float64(), pa.int64()
_BEATS = pa.schema(
    {field.name: _TEXT if field.type is str else _REAL for field in msgspec.structs.fields(Beat)}
)
_ANALYSES = pa.schema({"time": _WHOLE, "name": _TEXT, "values": _TEXT, "curves": _TEXT})
# Small records, each with the fields that become columns. The column `record` has all of it, as JSON.
_RECORDS: dict[type, tuple[str, dict[str, Any]]] = {
    AlertMessage: ("alerts", dict.fromkeys(("bed", "id", "kind", "state", "priority", "message"), _TEXT)),
    Note: ("notes", {"text": _TEXT, "by": _TEXT, "written_at": _REAL}),
    ContextChange: ("context", {"by": _TEXT, "at": _REAL}),
    ClockChange: ("clock", {"epoch": _WHOLE, "before": _REAL, "after": _REAL, "at": _REAL}),
    Gap: ("gaps", {}),
    StayRecord: (
        "stay",
        {"version": _WHOLE, "bed": _TEXT, "patient": _TEXT, "ended_at": _REAL, "simulated": pa.bool_()},
    ),
}


class _Analysis(msgspec.Struct):
    time: int
    name: str
    values: msgspec.Raw
    curves: msgspec.Raw


def files_of(part: Part, items: Iterable[Item], layouts: Layouts) -> dict[File, pa.Table]:
    """A file for each table, epoch and hour that the items have rows in."""
    groups = defaultdict(list)
    for item in items:
        for table, epoch, start, end, row in _rows(item):
            groups[table, epoch, start // HOUR_S].append((start, end, row))
    files = {}
    for (table, epoch, _), group in groups.items():
        starts, ends, rows = zip(*group, strict=True)
        file = File(table, part, epoch, math.floor(min(starts)), math.ceil(max(ends)))
        content = _table(table, rows, layouts)
        if table in ("samples", "beats", "trends", "analyses"):
            content = content.add_column(0, "epoch", pa.repeat(pa.scalar(epoch, _WHOLE), len(content)))
        files[file] = content
    return files


def to_parquet(stay: str, table: pa.Table) -> bytes:
    table = table.add_column(0, "stay", pa.repeat(stay, len(table)))
    encodings = {field.name: "DELTA_BINARY_PACKED" for field in table.schema if field.type == _WHOLE}
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        compression="zstd",
        compression_level=COMPRESSION_LEVEL,
        use_dictionary=False,
        column_encoding=encodings | samples.ENCODINGS,
        write_statistics=False,  # a file's name gives its time, and these would add a fifth to a small one
        store_schema=False,
        write_page_checksum=True,
    )
    return bytes(sink.getvalue())


def from_parquet(path: str, data: bytes, columns: Sequence[str] | None = None) -> pa.Table:
    """Columns that the file lacks are left out."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        return file.read(columns, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise OSError(f"the file {path} is damaged: {error}") from error


def _rows(item: Item) -> Iterator[tuple[str, int, float, float, Any]]:
    """Table, epoch, start, end and content of each row."""
    match item:
        case log.Samples():
            for whole in item.blocks:
                for block in samples.within_an_hour(whole):
                    yield "samples", item.epoch, block.start, block.end, (block, item.late)
        case log.Beats():
            for beat in item.rows:
                yield "beats", item.epoch, beat[0], beat[0], beat
        case log.Second() | Minute():
            yield "trends", item.epoch, item.trend.time, item.trend.time, item
        case log.Workings():
            analysis = msgspec.json.decode(item.analysis, type=_Analysis)
            row = analysis.time, analysis.name, bytes(analysis.values), bytes(analysis.curves)
            yield "analyses", item.epoch, analysis.time, analysis.time, row
        case _:
            time = _time_of(item)
            yield _RECORDS[type(item)][0], 0, time, time, item


def _time_of(record: Any) -> float:
    match record:
        case StayRecord():
            return record.opened_at
        case ClockChange():
            return record.after
        case ContextChange(time=None):  # before the first sample
            return record.at
    return float(record.time)


def _table(table: str, rows: Sequence[Any], layouts: Layouts) -> pa.Table:
    match table:
        case "samples":
            return samples.encode(rows)
        case "trends":
            alike = groupby(rows, lambda row: row.trend.layout)
            pieces = [_trends(list(some), layouts[layout]) for layout, some in alike]
            return pa.concat_tables(pieces, promote_options="default")
        case "beats":
            return _from_rows(rows, _BEATS)
        case "analyses":
            return _from_rows(rows, _ANALYSES)
    columns = _RECORDS[type(rows[0])][1]
    cells = [
        (_time_of(row), *(getattr(row, name) for name in columns), msgspec.json.encode(row)) for row in rows
    ]
    return _from_rows(cells, pa.schema({"time": _REAL, **columns, "record": _TEXT}))


def _from_rows(rows: Sequence[Sequence[Any]], schema: pa.Schema) -> pa.Table:
    return pa.table(list(map(list, zip(*rows, strict=True))), schema=schema)


def _trends(rows: list[log.Second | Minute], names: Sequence[str]) -> pa.Table:
    """A cell of a trend is a value, or the reason for having none."""
    columns, gapped = np.full((len(names), len(rows)), math.nan, np.float32), dict[str, Iterable[Any]]()
    by_metric = zip(*(row.trend.cells for row in rows), strict=True)
    with np.errstate(over="ignore"):
        for name, column, cells in zip(names, columns, by_metric, strict=True):
            if str not in (kinds := set(map(type, cells))):
                column[:] = cells
            elif len(kinds) == 1:
                gapped[name] = cells
            else:
                column[:] = [math.nan if type(cell) is str else cell for cell in cells]
                gapped[name] = [cell if type(cell) is str else None for cell in cells]

    @cache  # the reasons seldom change from one second to the next
    def withheld(*reasons: str | None) -> bytes:
        return msgspec.json.encode({name: why for name, why in zip(gapped, reasons, strict=True) if why})

    reasons = list(map(withheld, *gapped.values())) if gapped else [withheld()] * len(rows)
    missing = ~np.isfinite(columns)
    return pa.table(
        {
            "time": pa.array([row.trend.time for row in rows], _WHOLE),
            "seconds": pa.array([60 if isinstance(row, Minute) else 1 for row in rows], _WHOLE),
            **{name: pa.array(columns[i], mask=missing[i]) for i, name in enumerate(names)},
            "withheld": pa.array(reasons, _TEXT),
        }
    )
