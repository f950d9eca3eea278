"""What the tasks and routes of one process share."""

import asyncio
import contextlib
import gc
import logging
import signal
import sys
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, Literal

from barowatch_service import telemetry
from barowatch_service.access.gate import Gate
from barowatch_service.archive.archive import Archive
from barowatch_service.config import Config, ConfigError
from barowatch_service.ingest.intake import Intake
from barowatch_service.store import upgrade, workers
from barowatch_service.store.connection import Store, StoreFull, StoreUnavailable
from barowatch_service.store.series import Layouts

log = logging.getLogger(__name__)

GC_THRESHOLDS = 10_000, 3, 3  # Python's 700 is less than a round makes; the others keep full collections due

StoreState = Literal["ok", "down", "full"]


class Health:
    def __init__(self, store: Store, config: Config) -> None:
        self._store, self._config = store, config
        self.store: StoreState = "ok"
        self.problem: str | None = None
        self.workers: dict[str, workers.Report] = {}

    async def check(self) -> None:
        state: StoreState = "ok"
        try:
            await upgrade.ensure(self._store, self._config)
            self.workers = await workers.alive(self._store)
            await self._store.check()
            self.problem = None
        except StoreUnavailable as error:
            state, self.problem = "full" if isinstance(error, StoreFull) else "down", str(error)
        if state != self.store:
            log.warning("The store is %s", state, extra={"cause": self.problem})
        self.store = state
        telemetry.STORE_UP.set(state == "ok")


class Runtime:
    def __init__(self, config: Config, store: Store) -> None:
        self.config, self.store = config, store
        self.gate = Gate(config)
        self.intake = Intake(store, config)
        self.stays = self.intake.stays
        self.health = Health(store, config)
        self.archive = Archive(place, config.archive) if (place := config.archive_location) else None
        self.layouts = Layouts()
        self.url: str | None = None  # of the HTTP server, if this process has one


Task = Callable[[Runtime], Awaitable[None]]


async def keep_running(task: Task, runtime: Runtime) -> None:
    """Until it returns or is cancelled. If it fails it is started again."""
    this = asyncio.current_task()
    while this and not this.cancelling():
        try:
            return await task(runtime)
        except ConfigError:
            raise
        except StoreUnavailable as error:
            log.debug("Waiting for the store", extra={"cause": str(error)})
        except Exception:
            log.exception("A task has failed; starting it again")
        await asyncio.sleep(1)
    return None


def collect_garbage_seldom() -> None:
    """Call after start-up. Messages make many objects and few cycles, and all beds wait for a collection."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(*GC_THRESHOLDS)


def run_until_signalled(main: Coroutine[Any, Any, None], *signals: signal.Signals) -> None:
    """The first signal cancels `main`, which may then take its time to finish."""

    async def guarded() -> None:
        task, loop = asyncio.create_task(main), asyncio.get_running_loop()
        for number in signals:
            signal.signal(
                number, lambda *_: loop.call_soon_threadsafe(lambda: task.cancelling() or task.cancel())
            )
        with contextlib.suppress(asyncio.CancelledError):
            await task

    before = {number: signal.getsignal(number) for number in signals}
    try:
        if sys.platform == "win32":
            asyncio.run(guarded())
        else:
            import uvloop

            uvloop.run(guarded())
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
