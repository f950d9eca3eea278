"""`barowatch analyze`: the engine over files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from barowatch_service.cli.reading import pairs, with_read_options

if TYPE_CHECKING:
    from barowatch_service.recordings import ReadOptions


@with_read_options
def analyze(
    records: Annotated[list[str], typer.Argument(metavar="RECORD...", help="The recordings.")],
    out: Annotated[Path, typer.Option(help="Gets a folder of results for each recording.")],
    context: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE")] = None,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    *,
    reading: "ReadOptions",
) -> None:
    """Run the engine over recordings, with no server."""
    import msgspec

    from barowatch import BedMonitor, Context
    from barowatch_service.recordings import open_recording
    from barowatch_service.report.tables import Tables

    patient = msgspec.convert(pairs("--context", context), Context, strict=False)
    for record in records:
        recording, monitor = open_recording(record, reading), BedMonitor(context=patient)
        folder = out / Path(record).stem
        folder.mkdir(parents=True, exist_ok=True)
        with Tables(folder) as tables:
            for batch in recording.batches(60):
                tables.write(monitor.feed(*batch))
            tables.write(monitor.flush())
