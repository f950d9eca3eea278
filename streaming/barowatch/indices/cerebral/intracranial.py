"""What a bed with ICP gets: PRx, CPPopt, and the plateau and floor segments."""

import math
from typing import Any

import numpy as np

from barowatch.alerts.plateau import PlateauAlert
from barowatch.arrays import Floats
from barowatch.events import Analysis
from barowatch.indices.cerebral import drawing
from barowatch.indices.cerebral.reactivity import (
    CPP_OPT_MINUTES,
    MIN_CPP_OPT_MINUTES,
    STEP_S,
    WINDOW_S,
    optimal_cpp,
)
from barowatch.indices.cerebral.reflex import EventsReflex
from barowatch.indices.cerebral.series import mean, plain_values, push, quantile
from barowatch.indices.cerebral.settings import CerebralSettings
from barowatch.indices.cerebral.traces import RATE_HZ, Traces
from barowatch.indices.cerebral.waves import WaveFinder
from barowatch.metrics import Reason
from barowatch.stage import Second
from barowatch.state import Stateful

MAX_SEGMENTS = 64
ICP, CPP, WINDOW_CPP, PRX = _ROWS = range(4)


class Intracranial(Stateful):
    saved = (
        "cpp_opt",
        "why_no_cpp_opt",
        "_finder",
        "_alert",
        "_minutes",
        "_minute",
        "_closed",
        "_opened",
        "_waves",
    )

    def __init__(self, settings: CerebralSettings, traces: Traces, reflex: EventsReflex) -> None:
        self._settings, self._traces, self._reflex = settings, traces, reflex
        self.cpp_opt = math.nan
        self.why_no_cpp_opt: Reason = "warming_up"
        self._finder = WaveFinder(settings)
        self._alert = PlateauAlert(settings)
        self._minutes = np.full((len(_ROWS), CPP_OPT_MINUTES), math.nan, np.float32)
        self._minute = 0  # the last in `_minutes` ends at this many minutes
        self._closed: list[dict[str, Any]] = []
        self._opened = 0  # the start of the segment that is under way
        self._waves = 0

    def is_near_wave(self, time: int) -> bool:
        """Whether a window that ends now holds ICP above the plateau threshold."""
        return 0 < self._finder.last_high > time - WINDOW_S - STEP_S

    def step(self, second: Second) -> None:
        finder, was = self._finder, self._finder.start
        finder.add(second.time, self._traces.icp.mean(1))
        if was is None and finder.start is not None:
            self._waves += 1
            self._close(second, "floor", finder.start)
        elif was is not None and finder.start is None:
            self._close(second, "plateau", finder.last_high)
        self._alert.update(second, finder, self._traces.icp_screen, lambda: self._floor_and_wave(second))

    def close_minute(self, second: Second, prx: float) -> None:
        icp = self._traces.icp.recent(WINDOW_S)
        cpp, last = self._traces.abp.recent(WINDOW_S) - icp, slice(-STEP_S * RATE_HZ, None)
        push(self._minutes, math.nan, second.time // STEP_S - self._minute)
        self._minutes[:, -1] = mean(icp[last]), mean(cpp[last]), mean(cpp), prx
        self._minute = second.time // STEP_S
        self._report_waves(second)
        if second.frame.sources["abp"]:
            self._report_optimum(second)

    def _report_optimum(self, second: Second) -> None:
        optimum = optimal_cpp(self._minutes[WINDOW_CPP], self._minutes[PRX])
        self.cpp_opt, self.why_no_cpp_opt = optimum.cpp_opt, "no_optimum"
        if optimum.minutes < MIN_CPP_OPT_MINUTES:
            is_early = second.time <= MIN_CPP_OPT_MINUTES * STEP_S + WINDOW_S
            self.why_no_cpp_opt = "warming_up" if is_early else "too_little_data"
        if optimum.minutes:
            second.events.append(drawing.cpp_opt(second, optimum))

    def _report_waves(self, second: Second) -> None:
        segments = [*self._closed, self._open_segment(second)]
        segments = [row | {key: row[key] + second.clock for key in ("start", "end")} for row in segments]
        shown = slice(-min(self._minute, CPP_OPT_MINUTES), None)
        curve = drawing.pressures(
            self._middles()[shown] + second.clock, self._minutes[:, shown][[ICP, CPP]], segments
        )
        values = {"waves": self._waves, "threshold_mmhg": self._settings.plateau_mmhg, "segments": segments}
        second.events.append(Analysis("plateau", second.time + second.clock, values, {"pressures": curve}))

    def _middles(self) -> Floats:
        return STEP_S * (self._minute - CPP_OPT_MINUTES + 0.5 + np.arange(CPP_OPT_MINUTES))

    def _floor_and_wave(self, second: Second) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._closed[-1] if self._closed else {}, self._open_segment(second)

    def _open_segment(self, second: Second) -> dict[str, Any]:
        if self._finder.start is None:
            return self._segment(second, "floor", second.time)
        return self._segment(second, "plateau", self._finder.last_high)

    def _close(self, second: Second, kind: str, end: int) -> None:
        if end > self._opened:
            self._closed = [*self._closed[1 - MAX_SEGMENTS :], self._segment(second, kind, end)]
            self._opened = end

    def _segment(self, second: Second, kind: str, end: int) -> dict[str, Any]:
        middles = self._middles()
        inside = self._minutes[:, (middles > self._opened) & (middles < end)]
        pressures = {"icp": quantile(inside[ICP], 0.5), "cpp": quantile(inside[CPP], 0.5)}
        heart = self._reflex.segment(second, self._opened, end)
        return {"kind": kind, "start": self._opened, "end": end, **plain_values(pressures | heart)}
