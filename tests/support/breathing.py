"""Ventilated patients, whose breaths the ventilator has marked."""

from itertools import pairwise

import numpy as np

from barowatch import Block, Trend
from tests.support import needs
from tests.support.engine import cut, only, run

_CHANNELS = {"ecg": ("ecg", "mV", 500), "abp": ("abp", "mmHg", 125), "resp": ("paw", "cmH2O", 50)}
_START = 1000.0
STEADY_S = 45


def ventilated_rates(record, signals):
    """For each second in which the ventilator has kept its rate for a while: that rate, and ours."""
    data = np.load(needs.recordings("ventilated_or") / f"{record}.npz")
    blocks = []
    for signal in signals:
        key, unit, rate = _CHANNELS[signal]
        time, values = data[f"{key}_t"] + _START, data[key]
        edges = [0, *(np.flatnonzero(np.diff(time) > 0.1) + 1), len(time)]
        blocks += [
            Block(signal=signal, rate=rate, unit=unit, start=time[a], values=values[a:b])
            for a, b in pairwise(edges)
        ]
    trends = only(Trend, run(cut(blocks, 5)))
    breaths = data["insp_start_t"] + _START
    truth = np.interp(
        [trend.time for trend in trends], breaths[2:], 120 / (breaths[2:] - breaths[:-2]), np.nan, np.nan
    )
    found = np.array([trend.values["resp_rate"] for trend in trends], float)
    steady = np.ptp(np.lib.stride_tricks.sliding_window_view(truth, STEADY_S + 1), axis=1) < 1
    return truth[STEADY_S:][steady], found[STEADY_S:][steady]
