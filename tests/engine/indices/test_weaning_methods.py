"""The plain functions, against closed forms and independent calculations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from barowatch.indices import bprsa, modulating_signal, rmssd, sdnn, weaning_indices, wigner_alpha
from barowatch.simulation import SCENARIOS, Patient
from tests.support.simulated import true_beats
from tests.support.weaning import indices_of, ipfm_beats, paper_capacity

READY = SCENARIOS["weaning-favourable"].patient


def wave(size, hz, delay_s=0.0):
    return lambda time: size * np.sin(2 * np.pi * hz * (time - delay_s))


def two_waves(time):
    return wave(0.03, 0.1)(time) + wave(0.02, 0.3)(time)


def test_sdnn_and_rmssd_skip_what_is_not_normal():
    nn = [800, 810, np.nan, np.nan, 900, 880, 890]
    assert sdnn(nn) == pytest.approx(np.nanstd(nn, ddof=1))
    assert rmssd(nn) == pytest.approx(np.sqrt((10**2 + 20**2 + 10**2) / 3))
    assert np.isnan([sdnn([]), sdnn([800]), rmssd([800, np.nan, 810])]).all()


def test_the_modulating_signal_is_recovered_while_the_mean_rate_doubles():
    found = modulating_signal(ipfm_beats(two_waves, 600, lambda time: 1 - time / 1200))
    inner = slice(160, -160)
    assert found.m[inner] == pytest.approx(two_waves(found.time[inner]), abs=0.0025)  # a spline of few beats
    assert found.mean_rr[inner] == pytest.approx(1000 - found.time[inner] / 1.2, rel=0.002)


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("resets_the_node", [True, False])
def test_an_ectopic_beat_leaves_no_spike(resets_the_node, marked):
    time = ipfm_beats(wave(0.02, 0.1), 300)
    time[150 : None if resets_the_node else 151] -= 0.25
    found = modulating_signal(time, normal=np.arange(len(time)) != 150 if marked else True)
    near = np.abs(found.time - time[150]) < 10
    assert found.m[near] == pytest.approx(wave(0.02, 0.1)(found.time[near]), abs=0.013)  # uncorrected: 0.5


def test_a_long_gap_stays_a_gap():
    time = ipfm_beats(two_waves, 400)
    found = modulating_signal(time[(time < 190) | (time > 210)])
    assert np.isnan(found.m[(found.time > 190) & (found.time < 210)]).all()
    after = (found.time > 215) & (found.time < 350)
    assert found.m[after] == pytest.approx(two_waves(found.time[after]), abs=0.004)


def test_band_powers_equal_those_of_the_smoothed_pseudo_wigner_ville_distribution():
    beats = true_beats(READY, 400)
    found, heart = wigner_alpha(beats["time"], beats["sbp"], 19), modulating_signal(beats["time"])
    analytic = signal.hilbert(np.nan_to_num(heart.m * heart.mean_rr))
    to_sigma = 1 / np.sqrt(8 * np.log(2))
    lags, shifts, frequency = np.arange(-80, 81), np.arange(-80, 81), np.arange(0.0005, 0.6, 0.001)
    in_time = np.exp(-((shifts / 4 / (11.25 * to_sigma)) ** 2) / 2)
    in_lag = np.exp(-((2 * np.pi * 0.039 * to_sigma * lags / 2) ** 2) / 2)
    for column in range(15, 85, 7):
        centres = heart.time.searchsorted(found.time[column]) + shifts[:, None]
        local = in_time @ (analytic[centres + lags] * analytic[centres - lags].conj()) / in_time.sum()
        density = (np.exp(-1j * np.pi * np.outer(frequency, lags)) @ (local * in_lag)).real / 4
        for power, low, high in ((found.lf, 0.04, 0.15), (found.hf, 19 / 60 - 0.15, 19 / 60 + 0.15)):
            expected = density[(frequency > low) & (frequency < high)].sum() * 0.001
            assert power[column] == pytest.approx(expected, rel=0.05)


def test_alpha_and_normalised_lf_of_known_waves():
    time = ipfm_beats(two_waves, 600)
    sbp = 120 + wave(4, 0.1, 1)(time + 0.3) + wave(2, 0.3)(time + 0.3)
    found = weaning_indices(time, sbp, 18)
    assert found.alpha_lf == pytest.approx(0.03 * 800 / 4, rel=0.02)
    assert found.alpha_hf == pytest.approx(0.02 * 800 / 2, rel=0.02)
    assert found.lf_normalised == pytest.approx(9 / 13, abs=0.01)
    assert found.lf_coupled and found.hf_coupled


def test_the_hf_band_follows_the_breathing_past_the_classic_limit():
    def breathing(time):
        return np.sin(2 * np.pi * (0.2 + 0.2 * time / 600) * time)  # from 12 to 36 a minute

    time = ipfm_beats(lambda time: 0.02 * breathing(time), 600, lambda time: 0.5)
    found = wigner_alpha(time, 120 + 2 * breathing(time + 0.3), 12 + 24 * time / 600)
    assert found.hf[10:-10] == pytest.approx(10**2 / 2, rel=0.07)
    assert found.alpha_hf[10:-10] == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("resp_rate", [6, 45, np.nan])
def test_there_is_no_hf_for_breathing_in_lf_beyond_half_the_heart_rate_or_unknown(resp_rate):
    beats = true_beats(READY, 300)
    found = weaning_indices(beats["time"], beats["sbp"], resp_rate)
    assert np.isnan([found.alpha_hf, found.lf_normalised]).all()
    assert np.isfinite([found.alpha_lf, found.capacity]).all()


def test_uncoupled_series_are_seldom_called_coupled():
    found = [indices_of(Patient(brs=0, rsa=0, rr_mayer=12), 300, seed) for seed in range(40)]
    assert np.mean([(each.lf_coupled, each.hf_coupled) for each in found]) < 0.12
    assert np.std([each.capacity / each.capacity_error for each in found]) < 1.3
    assert all(indices_of(Patient(brs=3), 300, seed).lf_coupled for seed in range(10))


@pytest.mark.parametrize("delay_s", [0, 0.4, 1.0, 1.6, 2.2])
def test_capacity_of_a_delayed_wave_has_its_closed_form(delay_s):
    hz, scale = 0.31, 5
    time = ipfm_beats(wave(-0.01, hz, delay_s), 900, lambda time: 0.6)
    found = bprsa(time, 120 + wave(3, hz)(time + 0.3), 60 * hz)
    haar = np.mean(np.sin(2 * np.pi * hz * (np.arange(scale) + 0.5) / 4))
    assert found.capacity == pytest.approx(-6 * haar * np.cos(2 * np.pi * hz * delay_s), abs=0.1)
    assert found.anchors == pytest.approx(hz * 880, abs=2)  # one for each upslope


@pytest.mark.parametrize("lag", range(4))
def test_capacity_equals_the_papers_equations_and_is_negative_for_a_prompt_reflex(lag):
    beats = true_beats(Patient(lag=lag, brs=5, rsa=0, resp_rate=12), 1800)
    found = bprsa(beats["time"], beats["sbp"], 12, systolic_time=beats["systolic_time"])
    capacity, curve = paper_capacity(beats["time"], beats["systolic_time"], beats["sbp"], 12)
    assert found.capacity == pytest.approx(capacity, abs=0.1)
    assert found.curve == pytest.approx(curve, abs=0.3)
    assert (found.capacity < 0) == (lag < 2)


@pytest.mark.parametrize("name", ["weaning-favourable", "weaning-unfavourable"])
def test_ectopy_hardly_moves_capacity_even_if_it_is_not_marked(name):
    patient = SCENARIOS[name].patient
    expected, ectopic = indices_of(patient, 3600).capacity, replace(patient, ectopy=0.03)
    assert indices_of(ectopic, 3600).capacity == pytest.approx(expected, abs=0.35)
    beats = true_beats(ectopic, 3600)
    assert bprsa(beats["time"], beats["sbp"], patient.resp_rate).capacity == pytest.approx(expected, abs=0.35)


def test_series_without_variation_or_pressure_give_no_index():
    time = np.arange(400) * 0.75
    for sbp in (120, np.nan):
        found = weaning_indices(time, sbp, 18)
        assert np.isnan([found.alpha_lf, found.alpha_hf, found.lf_normalised, found.capacity]).all()
        assert (found.hr, found.sdnn) == (80, 0)
    assert np.isnan(weaning_indices(time, 120, 18, normal=False).hr)
    assert np.isnan(weaning_indices([0, 1], [120, 121], 18).capacity)


@pytest.mark.parametrize(
    ("time", "sbp", "cause"),
    [
        ([], [], "at least two"),
        ([2, 1], 120, "increasing"),
        ([1, 2], [1, 2, 3], "sbp has shape"),
        ([0, 800, 1600], 120, "in seconds"),
    ],
)
def test_bad_series_are_refused(time, sbp, cause):
    with pytest.raises(ValueError, match=cause):
        bprsa(time, sbp, 18)
