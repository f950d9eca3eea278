"""What a monitor puts out. Times are on the clock of the blocks, in seconds; a missing value is None."""

from typing import Any, Literal

from msgspec import Struct

from barowatch.arrays import Samples

Priority = Literal["low", "medium", "high"]
AlertState = Literal["raised", "acknowledged", "cleared"]

INSTANT_RATE_HZ = 200
INSTANT_SERIES = ("hr", "hr_sd", "rr", "rr_sd", "intensity")


class Beat(Struct, frozen=True, tag="beat", gc=False):
    time: float  # the R peak, measured or estimated from the pulse
    source: str  # ecg or abp
    kind: str  # normal, ectopic, paced or artefact
    rr: float | None  # ms since the beat before
    systolic_time: float | None
    sbp: float | None
    dbp: float | None
    map: float | None


class Instant(Struct, frozen=True, tag="instant", gc=False):
    """About a second of the filter's 5 ms series: a row for each of `INSTANT_SERIES`, NaN where withheld."""

    start: float
    values: Samples

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instant):
            return NotImplemented
        return self.start == other.start and self.values.tobytes() == other.values.tobytes()


class Trend(Struct, frozen=True, tag="trend", gc=False):
    """Every metric at a whole second. Each None has its reason in `withheld`."""

    time: int
    values: dict[str, float | None]
    withheld: dict[str, str]


class Alert(Struct, frozen=True, tag="alert"):
    """One change in the life of an alert. `id` stays the same from raised to cleared."""

    id: str
    kind: str
    time: int
    state: AlertState
    priority: Priority
    message: str
    evidence: dict[str, Any]


class Curve(Struct, frozen=True, kw_only=True):
    """Series over one x axis, with what a client needs in order to draw them.

    Series named `lower` and `upper` are limits. With `x_is_time`, x is on the clock of the blocks.
    """

    title: str
    x_label: str
    y_label: str
    x: list[float]
    series: dict[str, list[float | None]]
    scale: Literal["linear", "log", "loglog"] = "linear"
    style: Literal["line", "points"] = "line"
    x_is_time: bool = False
    shaded: list[tuple[float, float]] = []  # spans of x


class Analysis(Struct, frozen=True, tag="analysis"):
    """The workings behind a family of metrics. Each replaces the last one of its name."""

    name: str
    time: int
    values: dict[str, Any]
    curves: dict[str, Curve]


class ClockReset(Struct, frozen=True, tag="clock_reset"):
    """The feed's clock was set back: the last trend was at `before`, and the next ones follow `time`."""

    time: int
    before: int


Event = Beat | Instant | Trend | Alert | Analysis | ClockReset
