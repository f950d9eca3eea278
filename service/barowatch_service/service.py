"""Starts the tasks of a role, and stops them in the order that loses nothing."""

import asyncio
import contextlib
import logging
import os
import signal
import socket
import sys
from collections.abc import AsyncIterator, Sequence
from functools import partial

from barowatch_service.api import server
from barowatch_service.archive.tasks import archive_tasks
from barowatch_service.config import Config, ConfigError
from barowatch_service.ingest.mllp import listen_for_hl7
from barowatch_service.ingest.vital import listen_for_vital_recorder
from barowatch_service.notify.notifier import notify
from barowatch_service.runtime import Runtime, Task, collect_garbage_seldom, keep_running, run_until_signalled
from barowatch_service.store.connection import Store
from barowatch_service.store.embedded import embedded_store
from barowatch_service.telemetry import start_logging
from barowatch_service.worker import processes, watchdog

log = logging.getLogger(__name__)

HEALTH_PERIOD_S = 0.5
# While a thread archives or queries, the event loop waits so long for the GIL after each system call.
THREAD_SWITCH_S = 0.001


def run(config: Config, extra_tasks: Sequence[Task] = ()) -> None:
    """Serve until SIGTERM or Ctrl-C. Raises `ConfigError`.

    A task runs until it returns or is cancelled. If it fails it is started again.
    """
    if config.role != "all" and not config.redis_url:
        raise ConfigError(f"the {config.role} role needs --redis-url: separate roles meet in a shared Redis")
    start_logging(config)
    sys.setswitchinterval(THREAD_SWITCH_S)
    if _works_in_process(config):
        processes.prepare(config)
    run_until_signalled(_serve(config, extra_tasks), signal.SIGTERM, signal.SIGINT)
    log.info("Barowatch has stopped")


def role_tasks(config: Config) -> tuple[list[Task], list[Task], list[Task]]:
    """Those that take samples in, those that process them, and those that pass results on."""
    inlets: list[Task] = [watchdog.watch]
    workers: list[Task] = []
    outlets: list[Task] = [_check_health, *archive_tasks(config)]
    if config.runs("ingest"):
        inlets += [listen_for_hl7, listen_for_vital_recorder]
    if config.runs("notifier"):
        outlets.append(notify)
    if _works_in_process(config):
        workers.append(processes.work)
    elif config.runs("worker"):
        workers += [processes.keep_child] * (config.workers or _cores())
    return inlets, workers, outlets


def _works_in_process(config: Config) -> bool:
    return config.role == "worker" and config.workers == 1


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


async def _serve(config: Config, extra_tasks: Sequence[Task]) -> None:
    async with _store(config) as store:
        runtime = Runtime(config, store)
        await runtime.health.check()
        inlets, workers, outlets = role_tasks(config)
        listeners: list[socket.socket] = server.bind(runtime)
        if listeners:
            inlets.append(partial(server.serve, listeners=listeners))
        collect_garbage_seldom()
        log.info("Barowatch is starting", extra={"role": config.role, "url": runtime.url})
        await _supervise(runtime, [*inlets, *extra_tasks], workers, outlets)


@contextlib.asynccontextmanager
async def _store(config: Config) -> AsyncIterator[Store]:
    async with contextlib.AsyncExitStack() as stack:
        if config.redis_url:
            store = Store(config.redis_url.get_secret_value())
        else:
            store = Store(await stack.enter_async_context(embedded_store(config.data_dir, config.store)))
        stack.push_async_callback(store.close)
        yield store


async def _supervise(runtime: Runtime, *stages: list[Task]) -> None:
    running = [[asyncio.create_task(keep_running(task, runtime)) for task in stage] for stage in stages]
    try:
        everything = [task for stage in running for task in stage]
        for ended in (await asyncio.wait(everything, return_when=asyncio.FIRST_EXCEPTION))[0]:
            ended.result()
    finally:
        for stage in running:
            for task in stage:
                task.cancel()
            await asyncio.gather(*stage, return_exceptions=True)


async def _check_health(runtime: Runtime) -> None:
    while True:
        await asyncio.sleep(HEALTH_PERIOD_S)
        await runtime.health.check()
