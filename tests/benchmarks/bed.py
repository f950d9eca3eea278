"""A whole simulated bed (ECG 500 Hz, ABP 125 Hz, respiration; every index on) on one core."""

import time

from barowatch import BedMonitor, Context
from barowatch.simulation import SCENARIOS, Simulator

HOUR = 3600
CONTEXT = Context(ventilation="assisted")
REPEATS = 3


def messages(seconds, block_s):
    return (piece.blocks for piece in Simulator(SCENARIOS["stable"]).pieces(seconds, block_s))


def cpu_seconds(monitor, messages):
    spent = 0.0
    for blocks in messages:
        before = time.process_time()
        monitor.feed(*blocks)
        spent += time.process_time() - before
    return spent


def speed(block_s, seconds):
    """Times real time, after the first hour, when every window is full."""
    simulator, monitor = Simulator(SCENARIOS["stable"]), BedMonitor(context=CONTEXT)
    cpu_seconds(monitor, (piece.blocks for piece in simulator.pieces(HOUR)))
    rounds = ([piece.blocks for piece in simulator.pieces(seconds, block_s)] for _ in range(REPEATS))
    return seconds / min(cpu_seconds(monitor, fed) for fed in rounds)


def main():
    cpu_seconds(BedMonitor(context=CONTEXT), messages(HOUR, 60))  # loads or compiles the kernels
    print("| Blocks | Times real time | µs for a second |\n|---|---|---|")
    for name, block_s, seconds in [("60 s, as from a file", 60, HOUR), ("1 s", 1, HOUR), ("0.1 s", 0.1, 600)]:
        ratio = speed(block_s, seconds)
        print(f"| {name} | {ratio:,.0f} | {1e6 / ratio:.0f} |", flush=True)
    print("\n| Record | CPU time (s) | Snapshot (kB) |\n|---|---|---|")
    for hours in (2.4, 24):
        monitor = BedMonitor(context=CONTEXT)
        spent = cpu_seconds(monitor, messages(hours * HOUR, 60))
        print(f"| {hours} h | {spent:.2f} | {len(monitor.snapshot()) / 1000:.0f} |", flush=True)
