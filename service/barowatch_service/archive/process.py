"""Where the archiver runs: in the service's own process, and in a child once there are many stays.

The child costs memory and a second to start. In return no client waits for its interpreter lock, and on a
busy machine the archive falls behind before the live results do.
"""

import asyncio
import contextlib
import os
import signal

from barowatch_service import children
from barowatch_service.archive import watch
from barowatch_service.archive.archiver import Archiver
from barowatch_service.runtime import Runtime, collect_garbage_seldom, keep_running, run_until_signalled
from barowatch_service.store.connection import Store

NICENESS = 10


async def archive(runtime: Runtime) -> None:
    archiver = Archiver(runtime)
    try:
        await archiver.run(until_many=True)
        await children.keep("The archiver", runtime.config, runtime.store.url, __name__)
    except asyncio.CancelledError:
        await archiver.finish()
        raise


async def _archive_in_child(runtime: Runtime) -> None:
    probing = asyncio.create_task(keep_running(watch.probe, runtime))
    try:
        await keep_running(lambda _: Archiver(runtime).run(), runtime)
    finally:
        probing.cancel()


def _main() -> None:
    config, store_url = children.join_parent()
    with contextlib.suppress(AttributeError):  # Windows has none
        os.nice(NICENESS)
    collect_garbage_seldom()
    run_until_signalled(_archive_in_child(Runtime(config, Store(store_url, trusted=True))), signal.SIGTERM)


if __name__ == "__main__":
    _main()
