"""Known answers for the weaning indices, which share no code with the engine or its simulator."""

import numpy as np
from scipy import interpolate, signal

from barowatch.indices import weaning_indices
from tests.support.simulated import true_beats


def ipfm_beats(modulation, seconds, mean_rr_s=lambda time: 0.8):
    """A sinus node that fires whenever the integral of (1 + m) / T passes a whole number."""
    time = np.arange(0, seconds, 0.002)
    rate = (1 + modulation(time)) / mean_rr_s(time)
    phase = (np.cumsum(rate) - (rate + rate[0]) / 2) * 0.002
    return np.interp(np.arange(1, phase[-1]), phase, time)


def paper_capacity(time, systolic_time, sbp, resp_rate):
    """C and the BPRSA curve, straight from the paper's equations, with SciPy's splines and filter."""
    grid = np.arange(np.ceil(time[0]) + 1, time[-1], 0.25)
    rate = interpolate.CubicSpline(time, np.arange(len(time)))(grid, 1)
    mean = signal.sosfiltfilt(signal.butter(4, 0.03, fs=4, output="sos"), rate)
    heart, pressure = 1000 * (rate - mean) / mean**2, interpolate.CubicSpline(systolic_time, sbp)(grid)
    scale = round(4 / (2.5 * resp_rate / 60))
    places = np.arange(40, len(grid) - 40)
    rises = np.array([pressure[n : n + scale].mean() - pressure[n - scale : n].mean() for n in places])
    anchors = places[signal.find_peaks(rises, height=0)[0]]
    curve = np.mean([heart[n - 40 : n + 40] for n in anchors], axis=0)
    return (curve[40 : 40 + scale].sum() - curve[40 - scale : 40].sum()) / (2 * scale), curve


def indices_of(patient, seconds, seed=0):
    beats = true_beats(patient, seconds, seed)
    normal, peaks = beats["kind"] == 0, beats["systolic_time"]
    return weaning_indices(beats["time"], beats["sbp"], patient.resp_rate, normal=normal, systolic_time=peaks)
