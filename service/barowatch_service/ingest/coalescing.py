"""Lets the messages of many connections be handled together, so that they share a round trip to the store.

A connection waits for at most half as long as it has just been idle. So a sender that waits for each
answer before its next message loses little speed, and one that sends back to back loses none.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Sized
from typing import TypeVar

LEAST_S, MOST_S = 0.001, 0.03
WAIT_S_PER_BED = 0.00006  # the more beds there are, the more a wait saves
BATCH = 32  # connections; of a burst, the workers then have the first while the others are still being read

Received = TypeVar("Received")


class Coalescer:
    def __init__(self, beds: Sized) -> None:
        self._beds = beds
        self._waiting = deque[asyncio.Future[None]]()
        self._timer: asyncio.TimerHandle | None = None
        self._due = math.inf

    async def receive(self, receiving: Awaitable[Received]) -> Received:
        """What a connection receives next, once its batch is due."""
        began = time.monotonic()
        received = await receiving
        now = time.monotonic()
        if (wait_s := min(MOST_S, WAIT_S_PER_BED * len(self._beds), (now - began) / 2)) >= LEAST_S:
            self._waiting.append(turn := asyncio.get_running_loop().create_future())
            self._release_within(LEAST_S if len(self._waiting) >= BATCH else wait_s)
            await turn
        return received

    def _release_within(self, seconds: float) -> None:
        if (due := time.monotonic() + seconds) < self._due - LEAST_S:
            if self._timer:
                self._timer.cancel()
            self._due, self._timer = due, asyncio.get_running_loop().call_later(seconds, self._release)

    def _release(self) -> None:
        self._due = math.inf
        for _ in range(min(BATCH, len(self._waiting))):
            if not (turn := self._waiting.popleft()).done():  # or its connection has closed
                turn.set_result(None)
        if self._waiting:
            self._release_within(LEAST_S)
