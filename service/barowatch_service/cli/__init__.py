"""The `barowatch` command. Each subcommand has a module, which imports its heavy parts only when it runs."""

import os
from typing import Annotated

import typer

from barowatch_service.cli.analyze import analyze
from barowatch_service.cli.demo import demo
from barowatch_service.cli.explain import explain
from barowatch_service.cli.repair import repair_store
from barowatch_service.cli.replay import replay
from barowatch_service.cli.serve import compile_kernels, serve
from barowatch_service.cli.simulate import simulate
from barowatch_service.cli.token import token
from barowatch_service.cli.trial import send_test_alert

app = typer.Typer(
    help="Live heart rate, baroreflex and cerebral monitoring. Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(version("barowatch"))
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


app.command()(demo)
app.command()(serve)
app.command()(replay)
app.command()(analyze)
app.command()(simulate)
app.command()(explain)
app.command("test-alert")(send_test_alert)
app.command("compile")(compile_kernels)
app.command("repair-store")(repair_store)
app.add_typer(token, name="token")


def main() -> None:
    # No matrix here is large enough for threads, which spin when they start and after each product.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app()
