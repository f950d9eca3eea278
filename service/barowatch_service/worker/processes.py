"""A worker in the service's own process, or in a child."""

import faulthandler
import logging
import signal
import sys

from barowatch_service import children
from barowatch_service.config import Config
from barowatch_service.runtime import Runtime, collect_garbage_seldom, run_until_signalled
from barowatch_service.store import workers
from barowatch_service.store.connection import Store
from barowatch_service.worker.warm_up import warm_up
from barowatch_service.worker.worker import Worker

log = logging.getLogger("barowatch_service.worker")


def prepare(config: Config) -> None:
    faulthandler.enable()
    warm_up(config.engine, log.warning)
    collect_garbage_seldom()


async def work(runtime: Runtime) -> None:
    await Worker(runtime.store, runtime.config, workers.new_name()).run()


async def keep_child(runtime: Runtime) -> None:
    """A replacement has the same name, and so the same share: the other workers keep their beds."""
    await children.keep("A worker", runtime.config, runtime.store.url, __name__, workers.new_name())


def _main() -> None:
    config, store_url = children.join_parent()
    prepare(config)
    run_until_signalled(Worker(Store(store_url, trusted=True), config, sys.argv[1]).run(), signal.SIGTERM)


if __name__ == "__main__":
    _main()
