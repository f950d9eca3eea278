"""The numbers in a text file, a part at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from barowatch.arrays import Flags, Floats
from barowatch_service.recordings.errors import RecordingError, quoted
from barowatch_service.recordings.names import same_name
from barowatch_service.recordings.options import ReadOptions
from barowatch_service.recordings.text import cells
from barowatch_service.recordings.text.dates import Clock
from barowatch_service.recordings.text.decoding import read_parts
from barowatch_service.recordings.text.layout import HEAD_LINES, find_layout
from barowatch_service.recordings.text.scanner import SURPLUS, Integers, scan
from barowatch_service.recordings.text.titles import is_time

MAX_UNREADABLE_SHARE = 0.1  # of the rows of a part; more is a misunderstanding, not a stray cell
_MIN_UNREADABLE = 20  # a footer may be most of a short last part


class Rows(NamedTuple):
    values: Floats  # a row for each column asked for; NaN where missing
    lines: Integers  # where they are in the file, from 1
    progress: float  # the share of the file that has been read


class Table:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        with closing(read_parts(path, options.encoding)) as parts:
            lines = next(parts, ("", 1.0))[0].split("\n", HEAD_LINES)[:HEAD_LINES]
        self._layout = layout = find_layout(lines, options.decimal)
        self.titles, self.stated_rate = layout.titles, layout.rate
        every_cell = (cell for row in layout.sample for cell in row)
        self._decimals = options.decimal or cells.decimal_marks(every_cell, layout.delimiter)
        self.notes: list[str] = []
        self.time_column = self._time_column()

    def is_clock(self, column: int) -> bool:
        """Whether the column holds times such as 12:30:05, which are read as seconds."""
        return any(cells.CLOCK.search(row[column]) for row in self._layout.sample[:3])

    def varies(self, column: int) -> bool:
        """Whether most rows bring a new number, unlike a monitor's reading that is held beside a waveform."""
        return 2 * int(np.count_nonzero(np.diff(self._numbers(column)))) > len(self._layout.sample)

    def read(self, columns: Sequence[int]) -> Iterator[Rows]:
        """Rows with nothing but text, or nothing at all, are left out."""
        as_number = lru_cache(1024)(partial(cells.number, decimals=self._decimals))
        readers = [Clock(self._options.date_order) if self.is_clock(c) else as_number for c in columns]
        places = np.full(len(self.titles), -1)
        places[list(columns)] = range(len(columns))
        line, skip = self._layout.first_line + 1, self._layout.first_line
        for text, progress in read_parts(self._path, self._options.encoding):
            data = text.split("\n", skip)[-1].encode(errors="replace")
            values, kept = self._parse(data, line, columns, places, readers)
            yield Rows(values if kept.all() else values[:, kept], line + np.flatnonzero(kept), progress)
            line, skip = line + len(kept), 0

    def _parse(
        self,
        data: bytes,
        line: int,
        columns: Sequence[int],
        places: Integers,
        readers: Sequence[Callable[[str], float | None]],
    ) -> tuple[Floats, Flags]:
        text, delimiter = np.frombuffer(data, np.uint8), self._layout.delimiter
        count = int(np.count_nonzero(text == ord("\n")))
        values, filled = np.full((len(columns), count), np.nan), np.zeros(count, np.uint8)
        odd = np.empty((count * (len(columns) + 1), 4), np.int64)
        decimal = "." if delimiter == "," else self._decimals[0]
        found = scan(text, ord(delimiter), ord(decimal), places, values, filled, odd)
        faults: dict[int, str] = {}
        for row, place, first, stop in odd[:found].tolist():
            if place == SURPLUS:
                values[:, row], faults[row] = np.nan, "there are more numbers than columns"
            elif (value := readers[place](cell := data[first:stop].decode())) is not None:
                values[place, row] = value if math.isfinite(value) else math.nan
            elif row not in faults and not cells.is_missing(cell):
                faults[row] = (
                    f"cannot read {quoted(cell.strip())} in column {quoted(self.titles[columns[place]].name)}"
                )
                filled[row] = 2
        if faults:
            row = min(faults)
            self._complain(f"line {line + row}: {faults[row]}", len(faults), count)
        only_text = (filled == 2) & np.isnan(values).all(axis=0) if faults else False
        return values, (filled > 0) & ~np.asarray(only_text)

    def _complain(self, fault: str, faulty: int, rows: int) -> None:
        if faulty > max(MAX_UNREADABLE_SHARE * rows, _MIN_UNREADABLE):
            raise RecordingError(f"{fault}, and {faulty - 1} more rows like it")
        if not any(note.startswith("line ") for note in self.notes):
            self.notes.append(f"{fault}; this and any like it count as missing")

    def _time_column(self) -> int | None:
        columns = range(len(self.titles))
        if told := self._options.time_column:
            named = next((c for c in columns if same_name(self.titles[c].name, told)), None)
            if named is None and told.lower() != "none":
                names = ", ".join(quoted(title.name) for title in self.titles[:20])
                raise RecordingError(f"--time-column: there is no {quoted(told)} among {names}")
            return named
        clocks = [c for c in columns if self.is_clock(c) and (c < 2 or is_time(self.titles[c]))]
        titled = [c for c in columns if is_time(self.titles[c])]
        rising = [c for c in titled if self._rises(c)]
        doubtful = [] if self._options.rate or self.stated_rate else titled  # reading it will show its fault
        # Elapsed time is finer than a clock, and has no summer time.
        return next(
            iter(rising + clocks + doubtful),
            0 if not self._layout.titled and self._is_untitled_time() else None,
        )

    def _rises(self, column: int) -> bool:
        numbers = self._numbers(column)
        return len(numbers) > 1 and bool(np.ptp(numbers))

    def _is_untitled_time(self) -> bool:
        return len(self.titles) > 1 and self._rises(0) and bool(np.all(np.diff(self._numbers(0)) > 0))

    def _numbers(self, column: int) -> list[float]:
        numbers = (cells.number(row[column], self._decimals) for row in self._layout.sample)
        return [number for number in numbers if number is not None and math.isfinite(number)]
