import numpy as np
import pytest
from scipy import interpolate, signal

from barowatch.indices.spectra import resample, welch


def test_resampling_is_scipys_natural_spline_through_the_finite_values():
    rng = np.random.default_rng(1)
    time, values = np.cumsum(rng.uniform(0.4, 1.2, 300)), rng.normal(size=300)
    values[[40, 41, 200]] = np.nan
    known = np.isfinite(values)
    spline = interpolate.CubicSpline(time[known], values[known], bc_type="natural", extrapolate=False)
    np.testing.assert_allclose(resample(time, values, -3, 1100), spline(np.arange(1100) / 4 - 3), atol=1e-9)


def test_a_long_gap_is_bridged_straight_and_a_longer_one_stays_a_gap():
    grid = resample([0, 1, 2, 8, 9, 10, 30, 31], [5, -5, 0, 6, 0, 3, 1, 1], 0, 32, rate_hz=1)
    np.testing.assert_allclose(grid[2:9], np.arange(7), atol=1e-12)
    assert np.isnan(grid[11:30]).all()


@pytest.mark.parametrize("values", [[], [1.0], [np.nan, np.nan]])
def test_too_few_values_resample_to_nothing(values):
    assert np.isnan(resample(np.arange(len(values)), values, 0, 4)).all()


def test_spectra_and_coherence_are_scipys():
    rng = np.random.default_rng(2)
    x = rng.normal(size=3000).cumsum()
    y = np.roll(x, 3) + rng.normal(size=3000)
    spectra = welch([x, y], 4, 120)
    options = {"fs": 4, "nperseg": 480, "noverlap": 360, "detrend": "linear"}
    frequency, cross = signal.csd(x, y, **options)
    np.testing.assert_allclose(spectra.frequency, frequency)
    np.testing.assert_allclose(spectra.cross(0, 1)[1:-1], cross[1:-1], rtol=1e-7)
    np.testing.assert_allclose(spectra.density(1)[1:-1], signal.welch(y, **options)[1][1:-1], rtol=1e-7)
    np.testing.assert_allclose(spectra.coherence(0, 1), signal.coherence(x, y, **options)[1], rtol=1e-7)


def test_a_sine_has_half_its_squared_amplitude_in_every_whole_segment():
    wave = 3 * np.sin(2 * np.pi * 0.093 * np.arange(2400) / 4)
    wave[1000] = np.nan
    spectra = welch(wave, 4, 120)
    assert spectra.segments == (0, 1, 2, 3, 4, *range(9, 17))
    np.testing.assert_allclose(spectra.segment_powers((0.06, 0.12)), 4.5, rtol=0.002)


def test_no_whole_segment_gives_no_spectrum():
    spectra = welch(np.ones((2, 100)), 4, 120)
    assert np.isnan(spectra.density(0)).all() and spectra.chance_coherence() == 1


@pytest.mark.parametrize(("seconds", "smoothing"), [(600, 1), (600, 5), (240, 3)])
def test_unrelated_signals_pass_the_chance_level_about_as_often_as_stated(seconds, smoothing):
    rng = np.random.default_rng(3)
    trials = [welch(rng.normal(size=(2, seconds * 4)), 4, 120) for _ in range(100)]
    passed = [one.coherence(0, 1, smoothing)[5:-5] > one.chance_coherence(smoothing) for one in trials]
    assert 0.025 < np.mean(passed) < 0.06
