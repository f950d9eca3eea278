"""What the user can tell about a recording where the file does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    signals: frozenset[str] = frozenset()  # the only signals to use; empty means all
    channels: Mapping[str, str] = field(default_factory=dict)  # channel name to signal
    units: Mapping[str, str] = field(default_factory=dict)  # channel name or signal to unit
    rate: float | None = None  # Hz
