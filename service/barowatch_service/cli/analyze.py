"""`barowatch analyze`: the engine over files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from barowatch_service.cli.reading import pairs, with_read_options

if TYPE_CHECKING:
    from barowatch import Context
    from barowatch_service.recordings import ReadOptions


@with_read_options
def analyze(
    records: Annotated[
        list[str],
        typer.Argument(
            metavar="RECORD...",
            help="WFDB, EDF, Vital Recorder, ICM+ HDF5, delimited text, or a name like physionet:mitdb/100.",
        ),
    ],
    out: Annotated[Path, typer.Option(file_okay=False, help="Gets a folder of results for each recording.")],
    context: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="What the signals cannot tell, such as coma=true. Repeatable."
        ),
    ] = None,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    config: Annotated[
        Path | None, typer.Option(help="A TOML file, of which the engine's settings are used.")
    ] = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Run the engine over recordings, with no server."""
    from barowatch_service.config import ConfigError, load_config
    from barowatch_service.report.batch import Batch

    try:
        settings = load_config(config).engine
    except ConfigError as error:
        raise typer.BadParameter(str(error), param_hint="--config") from error
    if not Batch(out, reading, settings, _context(context), report).run(records):
        raise typer.Exit(1)


def _context(texts: list[str] | None) -> "Context":
    import msgspec

    from barowatch import Context

    given = {
        key: value if key == "patient" else value.lower() for key, value in pairs("--context", texts).items()
    }
    try:
        return msgspec.convert(given, Context, strict=False)
    except msgspec.ValidationError as error:
        keys = ", ".join(Context.__struct_fields__)
        raise typer.BadParameter(f"{error}. The keys are {keys}", param_hint="--context") from error
