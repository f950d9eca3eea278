"""The current value of every metric, or the reason why it has none."""

from collections.abc import Iterable
from math import isfinite

from barowatch.metrics import METRICS, Reason
from barowatch.state import Stateful


class Readings(Stateful):
    """A reading stands until its stage replaces or withholds it: no stage may leave a stale one."""

    saved = ("values", "withheld")

    def __init__(self) -> None:
        self.values: dict[str, float | None] = dict.fromkeys(METRICS)
        self.withheld: dict[str, str] = dict.fromkeys(METRICS, "no_signal")

    def set(self, name: str, value: float, otherwise: Reason = "unreliable") -> None:
        """Publish to five digits, which every store and file format keeps; withhold what is not finite."""
        if isfinite(value):
            self.values[name] = float(f"{value:.5g}")
            self.withheld.pop(name, None)
        else:
            self.withhold((name,), otherwise)

    def withhold(self, names: Iterable[str], reason: Reason) -> None:
        for name in names:
            self.values[name] = None
            self.withheld[name] = reason
