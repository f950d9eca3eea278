"""BRS and RSA against the known gains of simulated closed loops."""

import math
from dataclasses import replace

import numpy as np
import pytest

from barowatch import Trend
from barowatch.simulation import Equipment, Patient, Scenario, simulate
from tests.support.beat_series import LOOPS, Followed, Loop
from tests.support.engine import cut, only, run

each_loop = pytest.mark.parametrize("loop", LOOPS.values(), ids=LOOPS)


@each_loop
@pytest.mark.parametrize(("gain", "seconds"), [(1.5, 15_000), (6, 1800), (20, 1800)])
def test_gains_are_unbiased(loop, gain, seconds):
    followed = Followed(replace(loop, gain=gain).beats(seconds))
    assert np.nanmedian(followed["brs"]) == pytest.approx(gain, rel=0.1)
    assert np.nanmedian(followed["rsa"]) == pytest.approx(loop.rsa, rel=0.15)


@each_loop
def test_no_reflex_reads_under_one(loop):
    brs = Followed(replace(loop, gain=0).beats(1800))["brs"][120:]
    assert np.nanmedian(brs) < 1
    assert np.mean(brs >= 1) < 0.1


@pytest.mark.parametrize("name", ["white pressure", "coloured pressure", "Mayer waves", "residual 1.5 ms"])
def test_a_fall_in_gain_is_followed(name):
    brs = Followed(replace(LOOPS[name], gain=11, later_gain=1.7).beats(1200))["brs"]
    assert brs[599] == pytest.approx(11, rel=0.1)
    assert brs[660] < (11 + 1.7) / 2
    assert np.abs(brs[780:] - 1.7).max() < 1


def test_a_reflex_that_returns_is_followed():
    assert Followed(Loop(gain=0, later_gain=8).beats(700))["brs"][660] == pytest.approx(8, rel=0.25)


def test_a_slow_heart_response_shapes_both_gains():
    loop = Loop(gain=4, smoothing=0.5, pressure_pole=0.7)
    followed = Followed(loop.beats(2400))
    for name, gain, band in (("brs", 4, (0.04, 0.15)), ("brs_hf", 4, (0.15, 0.5)), ("rsa", 15, (0.25, 0.25))):
        truth = gain / np.abs(1 - 0.5 * np.exp(2j * np.pi * np.linspace(*band) * loop.rr / 1000))
        assert np.nanmedian(followed[name]) == pytest.approx(truth.mean(), rel=0.07)


@pytest.mark.parametrize("labelled", [True, False])
def test_ectopic_beats_hardly_move_brs(labelled):
    beats = LOOPS["5% ectopic beats"].beats(1800)
    if not labelled:
        beats["kind"], beats["nn"] = 0, beats["rr"]
    assert np.nanmedian(Followed(beats)["brs"]) == pytest.approx(8, rel=0.07)


def test_the_bands_hold_the_truth_and_are_no_wider_than_they_need_be():
    followed = Followed(Loop(pressure_pole=0.6, feedback=-0.01).beats(10_000))
    for name, truth in (("brs", 8), ("rsa", 15)):
        low, high = followed[f"{name}_low"][120:], followed[f"{name}_high"][120:]
        assert np.mean((low < truth) & (truth < high)) > 0.9
        assert np.nanmedian(high - low) < 2 * 2 * 1.96 * np.nanstd(followed[name][120:])


def test_the_differenced_model_finds_the_gains():
    followed = Followed(Loop(lag=1, pressure_pole=0.8).beats(1800), model="differenced")
    assert np.nanmedian(followed["brs"]) == pytest.approx(8, rel=0.1)
    assert np.nanmedian(followed["rsa"]) == pytest.approx(15, rel=0.15)
    assert followed.reasons[-1]["rho"] == "not_in_model"


def test_the_univariate_model_has_no_gains():
    reasons = Followed(Loop().beats(200), model="univariate").reasons[-1]
    assert {reasons[name] for name in ("brs", "brs_hf", "rsa", "coherence")} == {"not_in_model"}
    assert not {"hr", "lf", "rho", "ks"} & set(reasons)


def test_a_flush_is_sat_out_and_a_lost_line_leaves_the_model():
    beats = Loop().beats(1500)
    time = beats["time"]
    beats["sbp"][((time > 400) & (time < 425)) | (time > 800)] = math.nan
    followed = Followed(beats)
    assert followed.reasons[420]["brs"] == "too_little_data"
    assert followed["brs"][430] == pytest.approx(8, rel=0.15)
    assert np.isnan(followed["brs"][815:]).all()
    # With no pressure to account for it, the path through the baroreflex counts as RSA.
    assert np.median(followed["rsa"][900:]) == pytest.approx(15 + 8 * 2, rel=0.1)


@pytest.mark.parametrize(
    ("patient", "equipment"),
    [
        (Patient(brs=20, feedforward=-0.02), Equipment()),
        (Patient(brs=3, lag=1, rsa=8), Equipment()),
        (Patient(), Equipment(resp_rate=None)),
        (Patient(), Equipment(ecg_rate=None)),
    ],
)
def test_gains_from_waveforms(patient, equipment):
    blocks = simulate(Scenario(patient=patient, equipment=equipment), seconds=900).blocks
    trends = only(Trend, run(cut(blocks, 5)))[120:]
    for name, tolerance in (("brs", 0.1), ("rsa", 0.15)):
        values = np.array([trend.values[name] for trend in trends], float)
        assert np.isfinite(values).mean() > 0.9
        assert np.nanmedian(values) == pytest.approx(getattr(patient, name), rel=tolerance)


def test_rsa_from_the_pressure_alone_is_the_whole_response():
    patient = Patient(resp_irregularity=0, sbp_resp=-3)
    scenario = Scenario(patient=patient, equipment=Equipment(ecg_rate=None, resp_rate=None))
    values = only(Trend, run(simulate(scenario, seconds=600).blocks))[-10].values
    assert values["brs"] == pytest.approx(patient.brs, rel=0.1)
    assert values["rsa"] == pytest.approx(patient.rsa + 3 * patient.brs, rel=0.15)
