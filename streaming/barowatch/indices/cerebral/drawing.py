"""The cerebral results as `Analysis` events, which the dashboard and the report draw."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from barowatch.arrays import Floats, Records
from barowatch.events import Analysis, Curve
from barowatch.indices.cerebral.loop import Loop, feedback_loop
from barowatch.indices.cerebral.reactivity import STEP_S, OptimalCpp
from barowatch.indices.cerebral.series import plain_values
from barowatch.indices.cerebral.transfer import TransferFunction
from barowatch.indices.cerebral.transients import SAMPLES, SIGNALS, TIME, CoherentAverage, Regression
from barowatch.stage import Second, plain

_NAMES = ("ABP", "CBFV", "CrCP", "RAP")  # of SIGNALS
_CONTROL = "CBFV, aligned at random"
_AVERAGE_AXES = ("Time from the steepest rise (s)", "Change (% of the mean)")
# The fields of a Loop that hold x and y, then the title and the axes.
_LOOP_CURVES = {
    "cross_correlation": ("lag", "cross_correlation", "CBFV and RAP", "Lag of RAP (s)", "Cross-correlation"),
    "loop_gain": ("frequency", "gain", "Loop gain", "Frequency (Hz)", "Gain (mmHg·s²/cm²)"),
    "loop_phase": ("frequency", "phase", "Loop phase", "Frequency (Hz)", "Phase (rad)"),
    "impulse_response": ("time", "impulse", "Impulse response of RAP", "Time (s)", "mmHg·s²/cm²"),
    "step_response": ("time", "step", "CBFV after a 5% step in pressure at 4 s", "Time (s)", "Change (%)"),
}


def pressures(time: Floats, icp_and_cpp: Records, segments: list[dict[str, Any]]) -> Curve:
    series = dict(zip(("ICP", "CPP"), icp_and_cpp, strict=True))
    return Curve(
        title="ICP and CPP, with plateau waves shaded",
        x_label="Time",
        y_label="Pressure (mmHg)",
        x=time.tolist(),
        series={name: plain(row.tolist()) for name, row in series.items() if name == "ICP" or _any(row)},
        x_is_time=True,
        shaded=[
            (float(max(row["start"], time[0] - STEP_S / 2)), float(row["end"]))
            for row in segments
            if row["kind"] == "plateau" and row["end"] > time[0]
        ],
    )


def cpp_opt(second: Second, optimum: OptimalCpp) -> Analysis:
    series = {"PRx": optimum.prx, "Parabola": optimum.fitted}
    curves = {"prx_by_cpp": _curve("PRx over CPP", "CPP (mmHg)", "PRx", optimum.cpp, series)}
    return _analysis(second, "cpp_opt", {"cpp_opt": optimum.cpp_opt, "minutes": optimum.minutes}, curves)


def autoregulation(
    second: Second, regression: Regression, average: CoherentAverage | None, loop: Loop | None
) -> Analysis:
    values: dict[str, Any] = {
        "assessment": _assessment(regression, loop),
        "classification": regression.verdict,
        "slope_percent_per_mmhg": regression.slope,
        "slope_significant": regression.significant,
        "pressure_range_mmhg": regression.pressure_range,
        "transients": average.transients if average else 0,
        "delay_s": loop.delay if loop else None,
        "delayed_response": loop.responds if loop else None,
        "pco2_kpa": second.context.pco2,
    }
    curves = {}
    if average:
        values |= {f"mean_{name}": level for name, level in zip(SIGNALS, average.level.tolist(), strict=True)}
        series = dict(zip(_NAMES, average.percent, strict=True)) | {_CONTROL: average.control}
        curves["coherent_averages"] = _curve("Coherent averages", *_AVERAGE_AXES, TIME, series)
    return _analysis(second, "autoregulation", values, curves | _loop_curves({"Patient": loop}))


def _assessment(regression: Regression, loop: Loop | None) -> str | None:
    """The regression and the loop together. They often differ, as the paper's two methods did."""
    if loop and loop.responds:
        return "partly intact" if regression.verdict == "impaired" else "intact"
    return regression.verdict


def read_average(analysis: Analysis) -> CoherentAverage | None:
    """The coherent average that an `autoregulation` analysis holds."""
    if analysis.name != "autoregulation":
        raise ValueError(f"expected an autoregulation analysis, not {analysis.name!r}")
    if not (curve := analysis.curves.get("coherent_averages")):
        return None
    rows = np.array([curve.series.get(name, [None] * SAMPLES) for name in (*_NAMES, _CONTROL)], float)
    level = np.array([analysis.values[f"mean_{name}"] for name in SIGNALS], float)
    return CoherentAverage(rows[:-1], level, analysis.values["transients"], rows[-1])


def transfer(second: Second, sides: Mapping[str, TransferFunction]) -> Analysis:
    first = next(iter(sides.values()))
    bands = [
        {"side": side, "band": band, **result._asdict(), "windows": found.windows}
        for side, found in sides.items()
        for band, result in found.bands.items()
    ]
    curves = {}
    for field, unit in (("gain", "cm/s per mmHg"), ("phase", "Degrees"), ("coherence", "Squared coherence")):
        series = {side: getattr(found, field) for side, found in sides.items()}
        if field == "coherence":
            series["lower"] = np.full(len(first.frequency), first.chance_coherence)
        curves[field] = _curve(f"ABP to CBFV: {field}", "Frequency (Hz)", unit, first.frequency, series)
    return _analysis(second, "transfer_function", {"bands": bands}, curves)


def group_rows(groups: Mapping[str, CoherentAverage]) -> list[dict[str, Any]]:
    loops = {name: feedback_loop(average) for name, average in groups.items()}
    return [
        {"group": name, "transients": groups[name].transients, "delay_s": loop.delay if loop else math.nan}
        for name, loop in loops.items()
    ]


def group_curves(groups: Mapping[str, CoherentAverage]) -> dict[str, Curve]:
    averages = {
        f"average_{SIGNALS[row]}": _curve(
            f"Coherent average of {name}",
            *_AVERAGE_AXES,
            TIME,
            {k: v.percent[row] for k, v in groups.items()},
        )
        for row, name in enumerate(_NAMES)
    }
    curves = averages | _loop_curves({name: feedback_loop(average) for name, average in groups.items()})
    return {name: curve for name, curve in curves.items() if curve.series}


def strata_curves(strata: Mapping[str, CoherentAverage]) -> dict[str, Curve]:
    curves = {}
    if loops := {name: loop for name, average in strata.items() if (loop := feedback_loop(average))}:
        series, time = {name: loop.impulse for name, loop in loops.items()}, next(iter(loops.values())).time
        curves["impulse_by_pco2"] = _curve(
            "Impulse response by pCO₂", "Time (s)", "mmHg·s²/cm²", time, series
        )
    return curves


def _loop_curves(loops: Mapping[str, Loop | None]) -> dict[str, Curve]:
    found = {name: loop for name, loop in loops.items() if loop}
    if not found:
        return {}
    first, curves = next(iter(found.values())), {}
    for key, (x, y, title, x_label, y_label) in _LOOP_CURVES.items():
        series = {name: getattr(loop, y) for name, loop in found.items()}
        if key == "cross_correlation":
            limit = np.full(len(first.lag), first.limit)
            series |= {"lower": -limit, "upper": limit}
        curves[key] = _curve(title, x_label, y_label, getattr(first, x), series)
    return curves


def _curve(title: str, x_label: str, y_label: str, x: Floats, series: Mapping[str, Floats]) -> Curve:
    known = {name: plain(values.tolist()) for name, values in series.items() if _any(values)}
    return Curve(title=title, x_label=x_label, y_label=y_label, x=x.round(4).tolist(), series=known)


def _any(values: Records) -> bool:
    return bool(np.isfinite(values).any())


def _analysis(second: Second, name: str, values: dict[str, Any], curves: dict[str, Curve]) -> Analysis:
    drawn = {key: curve for key, curve in curves.items() if curve.series}
    return Analysis(name, second.time + second.clock, plain_values(values), drawn)
