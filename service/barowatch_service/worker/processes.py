"""Workers as child processes, each with a core and an interpreter lock of its own."""

import asyncio
import contextlib
import faulthandler
import json
import logging
import os
import signal
import sys
import threading
import time

from barowatch_service import allocator
from barowatch_service.config import Config, is_setting
from barowatch_service.runtime import Runtime, collect_garbage_seldom, run_until_signalled
from barowatch_service.store import workers
from barowatch_service.store.connection import Store
from barowatch_service.telemetry import start_logging
from barowatch_service.worker.warm_up import warm_up
from barowatch_service.worker.worker import DRAIN_S, Worker

log = logging.getLogger("barowatch_service.worker")

SAVING_S = 15.0
RESTART_PERIOD_S = 3.0  # for a worker that keeps failing; one that has run for longer is replaced at once
_SHARED = {"archive", "engine", "retention", "store", "log_level", "log_format"}


def prepare(config: Config) -> None:
    faulthandler.enable()
    warm_up(config.engine, log.warning)
    collect_garbage_seldom()


async def work(runtime: Runtime) -> None:
    await Worker(runtime.store, runtime.config, workers.new_name()).run()


async def keep_child(runtime: Runtime) -> None:
    """Run a worker process until cancelled, starting another whenever it ends.

    That one has the same name, and so the same share: the beds of the other workers stay where they are.
    """
    settings = runtime.config.model_dump(mode="json", include=_SHARED)
    settings["redis_url"] = runtime.store.url
    settings["archive"]["location"] = runtime.config.archive_location
    settings["retention"] = runtime.config.retention.model_dump(exclude_unset=True)  # see `recent_s`
    command = sys.executable, "-P", "-m", __name__, workers.new_name()
    # A variable may hold only part of a table whose rest is in the file, which the child does not read.
    environment = allocator.tuned({name: value for name, value in os.environ.items() if not is_setting(name)})
    while True:
        child = await asyncio.create_subprocess_exec(*command, stdin=asyncio.subprocess.PIPE, env=environment)
        assert child.stdin
        began = time.monotonic()
        try:
            child.stdin.write(json.dumps(settings).encode() + b"\n")
            status = await child.wait()
        finally:
            child.stdin.close()
            await _ended(child)
        log.error("A worker has ended; starting another", extra={"status": status})
        await asyncio.sleep(began + RESTART_PERIOD_S - time.monotonic())


async def _ended(child: asyncio.subprocess.Process) -> None:
    try:
        async with asyncio.timeout(DRAIN_S + SAVING_S):
            await child.wait()
    except TimeoutError:
        with contextlib.suppress(ProcessLookupError):
            child.kill()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent first stops ingest, then closes our input
    settings = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    config = Config(**settings)
    start_logging(config)
    prepare(config)
    run_until_signalled(
        Worker(Store(settings["redis_url"], trusted=True), config, sys.argv[1]).run(), signal.SIGTERM
    )


if __name__ == "__main__":
    _main()
