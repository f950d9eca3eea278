"""The Barowatch engine: waveforms in; beats, trends and alerts out. No sockets, files or clock."""

from barowatch.context import Context
from barowatch.errors import BarowatchError, BlockError, SnapshotError
from barowatch.events import Alert, Analysis, Beat, ClockReset, Curve, Event, Instant, Trend
from barowatch.metrics import METRICS
from barowatch.monitor import BedMonitor
from barowatch.settings import Settings
from barowatch.timeline.block import Block

__all__ = [
    "METRICS",
    "Alert",
    "Analysis",
    "BarowatchError",
    "Beat",
    "BedMonitor",
    "Block",
    "BlockError",
    "ClockReset",
    "Context",
    "Curve",
    "Event",
    "Instant",
    "Settings",
    "SnapshotError",
    "Trend",
]
