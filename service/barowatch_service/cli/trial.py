"""`barowatch test-alert`: one alert, straight to the configured receivers."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class _Priority(StrEnum):
    low = "low"
    medium = "medium"
    high = "high"


def send_test_alert(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[RECEIVER]...", help="By default, all of them.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="The TOML file that names the receivers.")] = None,
    bed: Annotated[str, typer.Option(help="The bed that the alert names.")] = "test",
    priority: _Priority = _Priority.low,
) -> None:
    """Send a test alert to receivers, whatever their routing. Needs no running service."""
    import asyncio

    from barowatch_service.config import ConfigError, load_config
    from barowatch_service.notify.trial import try_receivers

    try:
        receivers = load_config(config).notify
        if not receivers:
            raise ConfigError("no receiver is configured; add a [notify.NAME] table and pass --config")
        if unknown := set(names or ()) - receivers.keys():
            raise ConfigError(f"there is no receiver {min(unknown)!r}, only {', '.join(receivers)}")
        chosen = {name: receivers[name] for name in names or receivers}
        reached = asyncio.run(try_receivers(chosen, bed, priority.value, typer.echo))
    except ConfigError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    raise typer.Exit(not reached)
