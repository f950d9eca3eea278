"""A worker whose engine throws on a block with a certain label, after it has spoiled its own state."""

from barowatch import BedMonitor
from barowatch_service.cli import main

POISON = "poison"
_feed = BedMonitor.feed


def feed(monitor, *blocks):
    if any(block.label == POISON for block in blocks):
        monitor.flush()
        raise ZeroDivisionError("a fault in the engine")
    return _feed(monitor, *blocks)


if __name__ == "__main__":
    BedMonitor.feed = feed
    main()
