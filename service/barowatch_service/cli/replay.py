"""`barowatch replay`: a recording into a running service, as a gateway would send it."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from barowatch_service.cli.reading import pairs, with_read_options

if TYPE_CHECKING:
    from barowatch import Block
    from barowatch_service.client import Client
    from barowatch_service.recordings import ReadOptions, Recording

FIRST_PATIENCE_S = 3  # a mistyped URL should not take long to find out


def _access(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Access", **more)


@with_read_options
def replay(
    record: Annotated[str, typer.Argument(metavar="RECORD", help="The recording.")],
    bed: Annotated[str, typer.Option(help="The bed to play it into.")],
    url: Annotated[
        str, typer.Option(help="ws://, http:// or mllp://HOST:PORT; wss://, https:// or mllps:// for TLS.")
    ] = "ws://127.0.0.1:8000",
    speed: Annotated[float, typer.Option(min=0, help="Times real time; 0 is as fast as it is accepted.")] = 1,
    start: Annotated[
        int | None, typer.Option(min=0, help="The Unix time of the first sample. By default, now.")
    ] = None,
    block_seconds: Annotated[
        float | None, typer.Option(min=0.01, max=60, help="Of signal in each message: 1, or 5 at speed 0.")
    ] = None,
    context: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Such as coma=true. HL7 takes only patient.")
    ] = None,
    patience: Annotated[float, typer.Option(min=0, help="Seconds to keep trying through an outage.")] = 120,
    token: Annotated[str | None, _access("A token with the ingest scope.", envvar="BAROWATCH_TOKEN")] = None,
    ca: Annotated[Path | None, _access("The authority that signed the service's certificate.")] = None,
    cert: Annotated[Path | None, _access("A certificate for a listener that asks for one.")] = None,
    key: Annotated[Path | None, _access("Its key, if that is a separate file.")] = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Play a recording into a running service, as a gateway would."""
    import msgspec

    from barowatch import BarowatchError, Context
    from barowatch_service.client import Client, UnavailableError
    from barowatch_service.recordings import open_recording

    block_seconds = block_seconds or (1 if speed else 5)
    if not math.isfinite(speed + block_seconds):
        raise typer.BadParameter("--speed and --block-seconds must be numbers")
    try:
        given = pairs("--context", context)
        checked = msgspec.convert(given, Context, strict=False)
        with Client(url, token=token, ca=ca, cert=cert, key=key, patience_s=FIRST_PATIENCE_S) as client:
            recording = open_recording(record, reading)
            if given.keys() - {"patient"}:
                client.set_context(bed, **{name: getattr(checked, name) for name in given})
            start = int(time.time()) if start is None else start
            batches = _paced(recording, block_seconds, start, speed)
            played = _send(client, bed, batches, checked.patient, patience) - start
    except (BarowatchError, ValueError, OSError) as error:
        where = "the service is unavailable: " if isinstance(error, UnavailableError) else ""
        typer.echo(f"Error: {where}{error}", err=True)
        raise typer.Exit(1) from None
    for note in recording.notes:
        typer.echo(f"Note: {note}", err=True)
    typer.echo(f"Played {max(played, 0):g} s into bed {bed}, starting at Unix time {start}.")


def _paced(recording: "Recording", seconds: float, start: int, speed: float) -> Iterator[list["Block"]]:
    """Each batch when its last sample is due."""
    from rich.console import Console
    from rich.progress import Progress

    console, began = Console(stderr=True), time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Replaying", total=recording.duration)
        for batch in recording.batches(seconds, start):
            reached = max(block.end for block in batch) - start
            if speed:
                time.sleep(max(0, began + reached / speed - time.monotonic()))
            yield batch
            progress.update(task, completed=reached)


def _send(
    client: "Client", bed: str, batches: Iterator[list["Block"]], patient: str | None, patience_s: float
) -> float:
    """Returns where the samples end."""
    end = 0.0
    for batch in batches:
        client.send(bed, *batch, patient=patient)
        client.patience_s, end = patience_s, max(block.end for block in batch)
    return end
