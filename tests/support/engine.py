"""Driving a monitor from arrays."""

import math
from itertools import pairwise

from barowatch import BedMonitor, Block


def cut(whole, seconds=1.0):
    """Cut whole-channel blocks into short ones, in the order in which a gateway would send them."""
    blocks = []
    for block in whole:
        size = seconds * block.rate
        edges = [round(i * size) for i in range(math.ceil(len(block.values) / size) + 1)]
        blocks += [part(block, a, b) for a, b in pairwise(edges) if a < b]
    return sorted(blocks, key=lambda block: block.start)


def cut_at_random(wholes, longest_s, random):
    """Like `cut`, but each block has its own length, from one sample up."""
    blocks = []
    for whole in wholes:
        first = 0
        while first < len(whole.values):
            size = random.integers(1, longest_s * whole.rate + 2)
            blocks.append(part(whole, first, first + size))
            first += size
    return sorted(blocks, key=lambda block: block.start)


def part(block, first=0, stop=None, shift=0.0):
    return Block(
        signal=block.signal,
        label=block.label,
        rate=block.rate,
        unit=block.unit,
        start=block.start + first / block.rate + shift,
        values=block.values[first:stop],
    )


def run(blocks, settings=None, context=None):
    """All the events of a monitor that is fed these blocks, one by one, and then flushed."""
    monitor = BedMonitor(settings, context)
    return [event for block in blocks for event in monitor.feed(block)] + monitor.flush()


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]
