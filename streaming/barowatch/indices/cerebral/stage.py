"""The cerebral metrics and alerts, live. A bed with neither ICP nor flow velocity gets only `brs_events`."""

import math

import numpy as np

from barowatch.alerts.autoregulation import AutoregulationAlert, Minute
from barowatch.arrays import Floats
from barowatch.indices.cerebral.flow import Flow
from barowatch.indices.cerebral.intracranial import Intracranial
from barowatch.indices.cerebral.reactivity import (
    BLOCK_S,
    BLOCKS,
    MIN_WINDOW_SHARE,
    STEP_S,
    WINDOW_S,
    window_correlation,
)
from barowatch.indices.cerebral.reflex import EventsReflex
from barowatch.indices.cerebral.series import block_means
from barowatch.indices.cerebral.settings import CerebralSettings
from barowatch.indices.cerebral.traces import RATE_HZ, Trace, Traces
from barowatch.metrics import Reason
from barowatch.stage import Second, Stage

MIN_SLOW_WAVES = 0.0075  # SD of the block means of ABP over their mean; less does not test autoregulation


class Cerebral(Stage):
    saved = ("_reflex", "_traces", "_intracranial", "_flow", "_alert", "_minute", "_prx", "_mx")

    def __init__(self, settings: CerebralSettings) -> None:
        self._reflex = EventsReflex()
        self._traces = Traces()
        self._intracranial = Intracranial(settings, self._traces, self._reflex)
        self._flow = Flow(settings, self._traces)
        self._alert = AutoregulationAlert(settings)
        self._minute = 0
        self._prx = self._mx = math.nan

    def step(self, second: Second) -> None:
        self._reflex.step(second)
        sources = second.frame.sources
        if not sources["icp"] and not sources["cbfv"]:
            return
        self._traces.add(second)
        has_icp, has_flow = bool(sources["icp"]), bool(sources["cbfv"] and sources["abp"])
        if has_icp:
            self._intracranial.step(second)
        if has_flow:
            self._flow.step(second)
        # Minutes are counted from the start of the time line, so that windows match those of offline tools.
        if second.time // STEP_S > self._minute:
            self._minute = second.time // STEP_S
            self._close_minute(second, has_icp, has_flow)
        self._publish(second)

    def _close_minute(self, second: Second, has_icp: bool, has_flow: bool) -> None:
        abp, icp, cbfv = (
            trace.recent(WINDOW_S) for trace in (self._traces.abp, self._traces.icp, self._traces.cbfv)
        )
        pressure, perfusion = _blocks(abp), _blocks(abp - icp)
        by_cpp = bool(np.isfinite(perfusion).sum() >= MIN_WINDOW_SHARE * BLOCKS)
        if second.time >= WINDOW_S:
            self._prx = window_correlation(pressure, _blocks(icp))
            self._mx = window_correlation(perfusion if by_cpp else pressure, _blocks(cbfv))
        if has_icp:
            self._intracranial.close_minute(second, self._prx)
        findings = self._flow.report(second) if has_flow else None
        known = pressure[np.isfinite(pressure)]
        is_tested = len(known) > 0 and known.std() >= MIN_SLOW_WAVES * known.mean()
        if is_tested and not self._intracranial.is_near_wave(second.time):
            self._alert.update(second, Minute(self._prx, self._mx, by_cpp, findings))

    def _publish(self, second: Second) -> None:
        abp, icp, cbfv, flow = self._traces.abp, self._traces.icp, self._traces.cbfv, self._flow
        no_window: Reason = "warming_up" if second.time < WINDOW_S else "too_little_data"
        mean_icp, intracranial = icp.mean(), self._intracranial

        def publish(name: str, value: float, problem: Reason | None, otherwise: Reason) -> None:
            second.readings.set(name, math.nan if problem else value, problem or otherwise)

        publish("icp", mean_icp, icp.problem, "poor_signal")
        publish("cpp", abp.mean() - mean_icp, icp.problem or abp.problem, "poor_signal")
        publish("prx", self._prx, _lost(icp, abp), no_window)
        publish("cpp_opt", intracranial.cpp_opt, _lost(icp, abp), intracranial.why_no_cpp_opt)
        publish("cbfv", cbfv.mean(), cbfv.problem, "poor_signal")
        publish("mx", self._mx, _lost(cbfv, abp), no_window)
        no_fit = second.status.abp_problem or "too_little_data"
        publish("crcp", flow.crcp, cbfv.problem or abp.problem, no_fit)
        publish("resistance_area", flow.resistance_area, cbfv.problem or abp.problem, no_fit)


def _blocks(means: Floats) -> Floats:
    return block_means(means, RATE_HZ, BLOCK_S)


def _lost(first: Trace, other: Trace) -> Reason | None:
    return first.lost or other.lost
