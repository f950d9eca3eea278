"""`barowatch demo`."""

import tempfile
from functools import partial
from pathlib import Path

import typer

from barowatch_service.cli.serve import Host, NoAuth, Port, access_flags, explaining_config_errors

WORKERS = 2  # they share the computing of the history


def demo(port: Port = None, host: Host = None, no_auth: NoAuth = False) -> None:
    """Run the service with a simulated ward. Nothing is kept when it ends."""
    from barowatch_service import service
    from barowatch_service.config import Config, load_config
    from barowatch_service.demo import run_ward

    with explaining_config_errors(), tempfile.TemporaryDirectory(prefix="barowatch-") as folder:
        asked = load_config(host=host, port=port, access=access_flags(no_auth=no_auth))
        # Of a site's settings only these count: simulated beds must not reach its store or its pagers.
        kept = {name: getattr(asked, name) for name in ("host", "port", "access", "log_format")}
        level = asked.log_level if "log_level" in asked.model_fields_set else "warning"
        config = Config.model_construct(**kept, data_dir=Path(folder), log_level=level, workers=WORKERS)
        service.run(config, [partial(run_ward, say=typer.echo)])
