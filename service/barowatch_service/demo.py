"""A simulated ward, fed through the same intake as a real one: first its history, then live."""

import asyncio
import math
import time
from collections.abc import Callable

import msgspec

from barowatch.simulation import SCENARIOS, Simulator
from barowatch_service.runtime import Runtime
from barowatch_service.store import beds

# Each bed's scenario, and its minutes of history: enough for what it shows to have happened.
WARD = {
    "1-stable": ("stable", 120),
    "2-propofol": ("propofol", 75),
    "3-brain-death": ("brain-death", 140),
    "4-weaning-good": ("weaning-favourable", 60),
    "5-weaning-poor": ("weaning-unfavourable", 60),
    "6-plateau-waves": ("plateau-waves", 106),
    "7-neonate": ("neonate", 40),
    "8-af-loose-lead": ("af-loose-lead", 41),
}
HISTORY_BLOCK_S = 60
LIVE_BLOCK_S = 0.5
POLL_S = 0.2
CAUGHT_UP_S = 3


async def run_ward(runtime: Runtime, say: Callable[[str], object]) -> None:
    say(f"The dashboard is at {runtime.url}")
    while len(runtime.health.workers) < runtime.config.workers:
        await asyncio.sleep(POLL_S)
    say("Computing the history of the ward...")
    async with asyncio.TaskGroup() as group:
        for seed, (bed, (scenario, minutes)) in enumerate(WARD.items()):
            start = math.floor(time.time()) - 60 * minutes
            simulator = await asyncio.to_thread(Simulator, SCENARIOS[scenario], seed=seed, start=start)
            group.create_task(_feed(runtime, bed, simulator))
        while not await _is_live(runtime):
            await asyncio.sleep(POLL_S)
        say(f"The ward is live at {runtime.url} (Ctrl-C ends it)")


async def _feed(runtime: Runtime, bed: str, simulator: Simulator) -> None:
    await runtime.intake.discharge(bed, by="demo")  # there is a stay only if this task was started again
    context = msgspec.structs.asdict(simulator.scenario.context)
    await runtime.intake.submit(bed, by="demo", context=context)
    while True:
        behind = time.time() - simulator.start - simulator.elapsed
        if behind < LIVE_BLOCK_S:
            await asyncio.sleep(LIVE_BLOCK_S - behind)
            continue
        piece = await asyncio.to_thread(simulator.read, min(behind - behind % LIVE_BLOCK_S, HISTORY_BLOCK_S))
        await runtime.intake.submit(bed, piece.blocks, transport="demo", simulated=True, patience_s=math.inf)


async def _is_live(runtime: Runtime) -> bool:
    newest = [state.view.newest or 0 for state in await beds.read_all(runtime.store) if state.bed in WARD]
    return len(newest) == len(WARD) and min(newest) > time.time() - CAUGHT_UP_S
