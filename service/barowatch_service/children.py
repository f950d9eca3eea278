"""The processes that the service starts for itself, each with an interpreter lock of its own."""

import asyncio
import contextlib
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping

from barowatch_service.config import Config, is_setting
from barowatch_service.telemetry import start_logging

log = logging.getLogger(__name__)

RESTART_PERIOD_S = 3.0  # for a child that keeps failing; one that has run for longer is replaced at once
STOPPING_S = 25.0  # outlasts a worker's draining and saving
_SHARED = {"archive", "engine", "retention", "store", "log_level", "log_format"}
# For the allocator of the GNU C library. Others ignore these.
_MALLOC = {
    # Keep freed memory, or the pages of every snapshot are mapped and faulted in anew.
    "mmap_threshold": 32 * 2**20,
    "trim_threshold": 64 * 2**20,
    # Reuse small blocks as they are, and do not merge them whenever a large one is wanted.
    "tcache_count": 256,
    "mxfast": 0,
}


def environment() -> Mapping[str, str]:
    """Without our settings: a variable may hold only part of a table whose rest is in the config file."""
    tunables = ":".join(f"glibc.malloc.{name}={value}" for name, value in _MALLOC.items())
    inherited = {name: value for name, value in os.environ.items() if not is_setting(name)}
    return {"GLIBC_TUNABLES": tunables} | inherited


async def keep(title: str, config: Config, store_url: str, module: str, *arguments: str) -> None:
    """Run a module, which calls `join_parent`, until cancelled. Start it again whenever it ends."""
    command, settings = (sys.executable, "-P", "-m", module, *arguments), settings_for(config, store_url)
    while True:
        child = await asyncio.create_subprocess_exec(*command, stdin=subprocess.PIPE, env=environment())
        assert child.stdin
        began = time.monotonic()
        try:
            child.stdin.write(settings + b"\n")
            status = await child.wait()
        finally:
            child.stdin.close()
            await _ended(child)
        log.error("%s has ended; starting another", title, extra={"status": status})
        await asyncio.sleep(began + RESTART_PERIOD_S - time.monotonic())


def join_parent() -> tuple[Config, str]:
    """Its settings and the URL of its store. This process gets SIGTERM when the parent stops it or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent first stops ingest, then closes our input
    settings = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    start_logging(config := Config(**settings))
    return config, settings["redis_url"]


def settings_for(config: Config, store_url: str) -> bytes:
    settings, secret = config.model_dump(mode="json", include=_SHARED), config.archive.s3_secret_key
    settings["redis_url"] = store_url
    settings["archive"]["location"] = config.archive_location
    settings["archive"]["s3_secret_key"] = secret and secret.get_secret_value()
    settings["retention"] = config.retention.model_dump(exclude_unset=True)  # see `recent_s`
    return json.dumps(settings).encode()


async def _ended(child: asyncio.subprocess.Process) -> None:
    try:
        async with asyncio.timeout(STOPPING_S):
            await child.wait()
    except TimeoutError:
        with contextlib.suppress(ProcessLookupError):
            child.kill()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
