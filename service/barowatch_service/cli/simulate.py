"""`barowatch simulate`: a recording of a patient whose true values are known."""

import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from barowatch import Context

MAX_MINUTES = 30 * 24 * 60


def simulate(
    name: Annotated[
        str | None, typer.Argument(metavar="SCENARIO", help="Leave it out to list them.", show_default=False)
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="NAME.edf, NAME.csv, or for WFDB NAME or NAME.hea.", dir_okay=False)
    ] = None,
    minutes: Annotated[float | None, typer.Option(help="By default, the scenario's own length.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same recording.")] = 0,
    rate: Annotated[int, typer.Option(min=100, max=1000, help="Samples a second, of every channel.")] = 250,
    list_: Annotated[bool, typer.Option("--list", help="List the scenarios.")] = False,
) -> None:
    """Write a simulated recording, with its true beats and gains beside it."""
    from rich.console import Console
    from rich.progress import Progress

    from barowatch.compiled import cache_directory
    from barowatch.simulation import SCENARIOS
    from barowatch_service.simulated.formats import choose
    from barowatch_service.simulated.writing import write

    if list_ or (name is None and out is None):
        width = max(map(len, SCENARIOS))
        for each in SCENARIOS.values():
            typer.echo(f"{each.name:{width}} {each.minutes:4g} min  {each.description}")
        return
    scenario = SCENARIOS.get((name or "").lower().replace("_", "-"))
    if scenario is None:
        raise typer.BadParameter(f"choose one of {', '.join(SCENARIOS)}", param_hint="SCENARIO")
    if out is None:
        raise typer.BadParameter(f"name the file to write, such as {scenario.name}.edf", param_hint="--out")
    minutes = scenario.minutes if minutes is None else minutes
    if not 1 / 60 <= minutes <= MAX_MINUTES:
        raise typer.BadParameter("the length must be from one second to 30 days", param_hint="--minutes")
    try:
        choose(out)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--out") from None
    if not any(cache_directory().glob("*/*.nbi")):
        typer.echo("Compiling the simulator. This happens once, and takes some seconds.", err=True)
    seconds, console = round(60 * minutes), Console(stderr=True)
    try:
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            task = progress.add_task(scenario.name, total=seconds)
            files = write(
                scenario, out, seconds=seconds, rate=rate, seed=seed, advance=partial(progress.advance, task)
            )
    except OSError as error:
        typer.echo(f"Cannot write {error.filename or out}: {error.strerror}", err=True)
        raise typer.Exit(1) from None
    typer.echo(f"Wrote {files[0]}, and the truth in {', '.join(file.name for file in files[1:])}.")
    command = ["barowatch", "analyze", str(files[0]), "--out", "results", *_options(scenario.context)]
    typer.echo(f"Analyse it with: {shlex.join(command)}")


def _options(context: "Context") -> list[str]:
    """What tells `analyze` the things that a recording cannot."""
    usual, options = type(context)(), []
    for key in context.__struct_fields__:
        if (value := getattr(context, key)) != getattr(usual, key):
            options += ["--context", f"{key}={str(value).lower()}"]
    return options
