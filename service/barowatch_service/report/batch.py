"""Several recordings in turn, with progress and complaints on the terminal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import msgspec
from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from barowatch import Analysis, BarowatchError, BedMonitor, Settings
from barowatch.indices import autoregulation_cohort
from barowatch_service.recordings import ReadOptions, open_recording
from barowatch_service.recordings.opening import stem
from barowatch_service.report.axes import elapsed
from barowatch_service.report.contexts import Contexts
from barowatch_service.report.results import write_cohort, write_results
from barowatch_service.report.summary import Summary
from barowatch_service.worker.warm_up import COMPILING


@dataclass
class Batch:
    out: Path
    reading: ReadOptions
    settings: Settings
    contexts: Contexts
    report: bool
    _console: Console = field(
        default_factory=lambda: Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
    )

    def run(self, records: Sequence[str]) -> bool:
        """Whether all were analysed to their end. One that fails does not stop the others."""
        named, failed, cohort = folders(records), 0, {}
        compiling = _FirstCompile(lambda: self._say(COMPILING, "dim"))
        for name, record in named.items():
            with event.install_listener("numba:compile", compiling):
                summary = self._try(record, name)
            failed += summary is None or summary["error"] is not None
            if summary and (analysis := summary["analyses"].get("autoregulation")):
                cohort[name] = msgspec.convert(analysis, Analysis)
        if len(cohort) > 1 and (together := autoregulation_cohort(cohort)):
            print(f"{write_cohort(together, self.out, report=self.report)}: the recordings as a cohort")
        if failed and len(named) > 1:
            self._say(f"{failed} of {len(named)} recordings failed", "red")
        return not failed

    def _try(self, record: str, name: str) -> Summary | None:
        try:
            summary = self._analyse(record, name)
        except (BarowatchError, OSError) as error:
            self._say(f"error: {record}: {error}", "red")
            return None
        except Exception as error:  # a fault of our own must not cost the other recordings either
            self._console.print_exception()
            self._say(f"error: {record}: the analysis failed: {error!r}", "red")
            return None
        for note in summary["notes"]:
            self._say(f"note: {record}: {note}", "yellow")
        if summary["error"]:
            self._say(f"error: {record}: {summary['error']}", "red")
        used = ", ".join(channel["label"] for channel in summary["channels"])
        counts = f"{summary['beats']['count']} beats, {sum(summary['alerts'].values())} alerts"
        print(_printable(f"{self.out / name}: {elapsed(summary['duration'])} of {used}; {counts}"))
        return summary

    def _analyse(self, record: str, name: str) -> Summary:
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        with Progress(
            *columns,
            console=self._console,
            transient=True,
            refresh_per_second=4,
            disable=not self._console.is_terminal,
        ) as progress:
            task = progress.add_task(_printable(name), total=None)
            recording = open_recording(record, self.reading)
            return write_results(
                name,
                recording,
                BedMonitor(self.settings, self.contexts.of(name, record)),
                self.out / name,
                report=self.report,
                reached=lambda second: progress.update(task, completed=second, total=recording.duration),
            )

    def _say(self, text: str, colour: str) -> None:
        self._console.print(_printable(text), style=colour)


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce: Callable[[], None] | None = announce

    def on_start(self, _: object) -> None:
        if self._announce:
            self._announce()
        self._announce = None

    def on_end(self, _: object) -> None:
        pass


def folders(records: Sequence[str]) -> dict[str, str]:
    """Each recording under the name of its folder. Those that share a stem get -2, -3... after the first."""
    stems = {record: _printable(stem(record)).strip(".") or "recording" for record in records}
    reserved = {name.casefold() for name in stems.values()}  # some file systems ignore case
    taken: set[str] = set()
    named = {}
    for record, name in stems.items():
        if name.casefold() in taken:
            name = next(
                other for n in count(2) if (other := f"{name}-{n}").casefold() not in taken | reserved
            )
        taken.add(name.casefold())
        named[name] = record
    return named


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
