"""The methods of Conci 2001 as plain functions, against SciPy and known answers."""

from itertools import groupby

import numpy as np
import pytest
from scipy import interpolate, signal, stats

from barowatch.indices import power_law_exponent, sequence_brs, spectral_indices
from tests.support.collapse import after, beats_of, before, shaped


def series(phase, seed=0):
    beats = beats_of(phase, np.random.default_rng(seed))
    return [beats[name].astype(float) for name in ("time", "sbp", "dbp", "pulse_interval")]


def the_papers_spectrum(time, values):
    grid = interpolate.CubicSpline(time, values)(np.arange(time[0], time[-1], 0.25))
    return signal.welch(grid, 4, nperseg=2048, noverlap=1536, detrend="linear")


@pytest.mark.parametrize("phase", [before(3), after(3), after(6, breathing_hz=0.14)])
def test_ten_second_power_is_that_of_the_papers_512_s_spectra(phase):
    time, *values = series(phase)
    for found, one in zip(spectral_indices(time, *values), values, strict=False):
        frequency, density = the_papers_spectrum(time, one)
        assert found == pytest.approx(density[(frequency >= 0.06) & (frequency <= 0.12)].sum() / 512, rel=0.1)


@pytest.mark.parametrize("coherence", [0.16, 0.54, 0.9])
def test_coherence_is_the_share_of_the_interval_that_pressure_explains(coherence):
    indices = spectral_indices(*series(before(2, 240, coherence=coherence, breathing_hz=0.25)))
    assert indices.coherence_10s == pytest.approx(coherence, abs=0.05)
    assert indices.coherence_resp > 0.9 and indices.breathing_hz == pytest.approx(0.25, abs=0.005)
    assert indices.sbp_power_resp == pytest.approx(3**2 / 2, rel=0.1)


def test_a_slope_without_a_breathing_peak_has_no_coherence_there():
    assert np.isnan(spectral_indices(*series(after(3, 10, breathing_mmhg=0))).coherence_resp)


@pytest.mark.parametrize("gain", [1.7, 11.2])
def test_alpha_is_the_gain(gain):
    phase = before(3, 10, powers=(7, 4, 7 * gain**2 / 0.9), coherence=0.9)
    assert spectral_indices(*series(phase)).brs_alpha == pytest.approx(gain, rel=0.1)


@pytest.mark.parametrize("beta", [0.9, 1.8])
def test_the_exponent_is_that_of_the_noise_and_of_scipys_spectrum(beta):
    time = 0.6 * np.arange(60_000)
    values = shaped(np.random.default_rng(1), len(time), 0.6, 0.03, beta) + 4 * np.sin(
        2 * np.pi * 14 / 60 * time
    )
    frequency, density = the_papers_spectrum(time, values)
    band = (frequency >= 0.004) & (frequency <= 0.02)
    slope = stats.linregress(np.log(frequency[band]), np.log(density[band])).slope
    assert power_law_exponent(time, values) == pytest.approx(-slope, abs=0.04)
    assert power_law_exponent(time, values) == pytest.approx(beta, abs=0.2)


def test_sequences_are_those_of_a_plain_search():
    _, sbp, _, interval = series(before(2, 20, ectopy=0.01))
    x, y = sbp[:-2], interval[2:]
    rises = (np.diff(x) >= 1) & (np.diff(y) >= 4)
    falls = (np.diff(x) <= -1) & (np.diff(y) <= -4)
    runs = [list(run) for way, run in groupby(range(len(rises)), lambda n: int(rises[n]) - falls[n]) if way]
    spans = [slice(run[0], run[-1] + 2) for run in runs if len(run) >= 2]
    found = sequence_brs(sbp, interval)
    assert found.brs == pytest.approx(np.mean([stats.linregress(x[span], y[span]).slope for span in spans]))
    assert found.sequence_rate == pytest.approx(len(spans) * 3.6e6 / np.nansum(interval))


def test_a_triangle_has_two_ramps_a_cycle_and_sequences_only_if_the_heart_follows():
    sbp = 120.0 + np.tile([0, 2, 4, 6, 8, 6, 4, 2], 450)
    still = sequence_brs(sbp, np.full(3600, 1000.0))
    assert (still.ramp_rate, still.sequence_rate) == (900, 0) and np.isnan(still.brs)
    following = sequence_brs(sbp, 1000 + 7 * (np.roll(sbp, 2) - 124))
    assert following.brs == pytest.approx(7) and following.sequence_rate == pytest.approx(900, abs=1)


@pytest.mark.parametrize("lag", [0, 1])
def test_the_lag_with_the_most_sequences_is_taken(lag):
    sbp = np.random.default_rng(2).normal(120, 3, 700)
    found = sequence_brs(sbp, 800 + 9 * (np.roll(sbp, lag + 1) - 120), lags=(1, 0))
    assert found.lag == lag and found.brs == pytest.approx(9)


@pytest.mark.parametrize("minutes", [4, 10])
def test_unrelated_series_seldom_get_a_sensitivity(minutes):
    trials = [series(before(4, minutes, coherence=0), seed) for seed in range(100)]
    assert all(sequence_brs(sbp, interval).sequence_rate > 0 for _, sbp, _, interval in trials)
    assert sum(np.isfinite(sequence_brs(sbp, interval, (1, 0)).brs) for _, sbp, _, interval in trials) <= 6
    assert sum(np.isfinite(spectral_indices(*trial).brs_alpha) for trial in trials) <= 4


@pytest.mark.parametrize("values", [[], [120.0], [np.nan] * 900, [120.0] * 60])
def test_too_few_beats_give_no_values(values):
    time = np.arange(len(values))
    assert np.isnan(spectral_indices(time, values, values, values)).all()
    assert np.isnan(power_law_exponent(time, values)) and np.isnan(sequence_brs(values, values).brs)


def test_constant_series_have_no_power_and_no_slopes():
    time, level = np.arange(900), np.full(900, 1000.0)
    indices = spectral_indices(time, level, level, level)
    assert indices.sbp_power_10s < 1e-12 and indices.coherence_10s < 1e-6
    assert np.isnan([indices.brs_alpha, indices.coherence_resp, power_law_exponent(time, level)]).all()


def test_series_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="alike"):
        sequence_brs([1, 2, 3], [1, 2])
    with pytest.raises(ValueError, match="alike"):
        spectral_indices([1, 2, 3], [1, 2], [1, 2], [1, 2])
