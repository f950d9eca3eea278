"""Lets the messages of many connections be handled together, so that they share a round trip to the store.

A connection waits for at most half as long as it has just been idle. So a sender that waits for each
answer before its next message loses little speed, and one that sends back to back loses none.
"""

import asyncio
import time
from collections.abc import Awaitable, Sized
from typing import TypeVar

LEAST_S, MOST_S = 0.001, 0.03
WAIT_S_PER_BED = 0.00008  # the more beds there are, the more a wait saves

Received = TypeVar("Received")


class Coalescer:
    def __init__(self, beds: Sized) -> None:
        self._beds = beds
        self._batch: asyncio.Event | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._due = 0.0

    async def receive(self, receiving: Awaitable[Received]) -> Received:
        """What a connection receives next, once its batch is due."""
        began = time.monotonic()
        received = await receiving
        now = time.monotonic()
        if (wait_s := min(MOST_S, WAIT_S_PER_BED * len(self._beds), (now - began) / 2)) >= LEAST_S:
            if self._batch is None or now + wait_s < self._due - LEAST_S:
                if self._timer:
                    self._timer.cancel()
                self._due, self._timer = (
                    now + wait_s,
                    asyncio.get_running_loop().call_later(wait_s, self._release),
                )
            self._batch = self._batch or asyncio.Event()
            await self._batch.wait()
        return received

    def _release(self) -> None:
        if self._batch:
            self._batch.set()
        self._batch = self._timer = None
