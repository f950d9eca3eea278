"""`barowatch explain`: what the HL7 listener would make of captured messages."""

from pathlib import Path
from typing import Annotated

import typer


def explain(
    capture: Annotated[
        typer.FileBinaryRead,
        typer.Argument(metavar="FILE", help="One or more messages; - is standard input."),
    ],
    config: Annotated[Path | None, typer.Option(help="The TOML file with the channel map to try.")] = None,
) -> None:
    """Explain captured HL7 messages and suggest channel map entries. Exits with 1 on a refusal."""
    from barowatch_service.config import ConfigError, load_config
    from barowatch_service.hl7.explanation import Explanation

    try:
        settings = load_config(config)
    except ConfigError as error:
        raise typer.BadParameter(str(error), param_hint="--config") from None
    explanation = Explanation(capture.read(), settings.hl7, settings.limits.samples_per_block)
    for line in explanation.lines():
        # A message must not steer the terminal.
        typer.echo("".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in line))
    raise typer.Exit(explanation.refused)
