"""Pressures are those of each beat's own pulse, and a faulty line gives a reason instead."""

import numpy as np
import pytest
from scipy.signal import butter, filtfilt

from barowatch.simulation import Patient, simulate
from tests.support.detection import abp, detect, during, ecg, rhythm

BEATS = rhythm(seconds=120)


@pytest.mark.parametrize(("heart_rate", "delay"), [(45, 0.2), (75, 0.05), (75, 0.2), (75, 0.35), (130, 0.3)])
def test_each_beat_has_the_pressures_of_its_own_pulse(heart_rate, delay):
    piece = simulate(Patient(heart_rate=heart_rate, pulse_delay=delay, brs=3, rsa=8), seconds=90)
    found = detect(*piece.blocks).between(5, 85)
    true = piece.beats[(piece.beats["time"] > 5) & (piece.beats["time"] < 85)]
    assert np.abs(found["sbp"] - true["sbp"]).max() < 1
    assert np.abs(found["dbp"] - true["dbp"]).max() < 1.2
    assert np.abs(found["time"] + found["systolic_delay"] - true["systolic_time"]).max() < 0.01
    assert found["map"].mean() == pytest.approx(during(piece.blocks[1], 5, 85).mean(), abs=0.3)


@pytest.mark.parametrize(
    ("bpm", "sbp", "dbp", "population"),
    [
        (160, 45, 25, "adult"),  # a neonate, of whom the context does not tell
        (190, 36, 22, "adult"),
        (210, 30, 16, "neonate"),
        (110, 55, 32, "adult"),
        (130, 62, 52, "adult"),
        (55, 250, 130, "adult"),
        (60, 170, 35, "adult"),
    ],
)
def test_extreme_arterial_pressures_are_valid(bpm, sbp, dbp, population):
    beats = rhythm(bpm)
    found = detect(abp(beats, sbp=sbp, dbp=dbp), population=population)
    assert found.errors(beats) == (0, 0)
    assert found.said("abp_problem", 3) == {None}
    assert np.median(found.between(4, 58)["sbp"]) == pytest.approx(sbp, abs=1.5)


def test_falling_into_shock_is_not_a_fault_of_the_line():
    line = abp(BEATS)
    line.values *= np.interp(np.arange(len(line.values)) / 125, [40, 60], [1, 0.35])
    assert detect(line).said("abp_problem", 3) == {None}


@pytest.mark.parametrize(
    ("level", "seconds", "problem"),
    [
        (300, 2, "poor_signal"),
        (220, 4, "poor_signal"),
        (0, 15, "no_signal"),
        (95, 15, "poor_signal"),
        (95, 40, "no_signal"),
    ],
    ids=["flush", "weak flush", "zeroing", "blood draw", "stuck"],
)
@pytest.mark.parametrize("leads", [0, 1])
def test_handling_the_line_gives_no_pressures(level, seconds, problem, leads):
    line = abp(BEATS)
    during(line, 40, 40 + seconds)[:] = level
    found = detect(line, *[ecg(BEATS)] * leads)
    assert found.statuses[39 + seconds].abp_problem == problem
    assert found.said("abp_problem", 3, 40) == found.said("abp_problem", 45 + seconds) == {None}
    assert np.isnan(found.between(40, 39.6 + seconds)["sbp"]).all()
    for name, true in (("sbp", 120), ("dbp", 75), ("map", 90)):
        assert np.nanmax(np.abs(found.beats[name] - true)) < 6
    assert found.errors(BEATS, [] if leads else [(39.5, 41 + seconds)]) == (0, 0)


@pytest.mark.parametrize(("corner_hz", "problem"), [(10, None), (2, "line_damped"), (1.2, "line_damped")])
def test_damping(corner_hz, problem):
    line = abp(BEATS)
    during(line, 50, 90)[:] = filtfilt(*butter(1, corner_hz, fs=125), line.values)[50 * 125 : 90 * 125]
    found = detect(ecg(BEATS), line)
    assert found.said("abp_problem", 68, 90) == {problem}
    assert found.said("abp_problem", 3, 50) == found.said("abp_problem", 105) == {None}
    assert found.errors(BEATS) == (0, 0)


def test_a_line_that_is_damped_from_the_start():
    line = abp(BEATS)
    line.values = filtfilt(*butter(1, 1.2, fs=125), line.values).astype(np.float32)
    assert detect(line).said("abp_problem", 20) == {"line_damped"}


@pytest.mark.parametrize("ceiling", [100, 110])
def test_clipped_peaks_are_not_systolic_pressures(ceiling):
    line = abp(BEATS)
    np.minimum(during(line, 40, 200), ceiling, out=during(line, 40, 200))
    found = detect(line)
    assert found.errors(BEATS) == (0, 0)
    assert found.said("abp_problem", 50) == {"poor_signal"}
    assert np.isnan(found.between(41.5, 200)["sbp"]).all()


@pytest.mark.parametrize(
    ("sbp", "dbp"), [(25, 10), (38, 18), (11, 5), (120, 5)], ids=["PA", "high PA", "CVP", "LV"]
)
def test_other_pressures_are_not_taken_for_arterial(sbp, dbp):
    other = abp(BEATS, sbp=sbp, dbp=dbp, label="A")
    found = detect(ecg(BEATS), other)
    assert found.said("abp_problem", 5) == {"not_arterial"}
    assert np.isnan(found.beats["sbp"]).all()
    both = detect(other, abp(BEATS, label="B"))
    assert both.said("abp_row", 5) == {1}
    assert np.abs(both.between(5, 118)["sbp"] - 120).max() < 2


def test_pulmonary_hypertension_does_not_stand_in_for_a_lost_arterial_line():
    line = abp(BEATS, label="B")
    during(line, 40, 200)[:] = np.nan
    found = detect(abp(BEATS, sbp=60, dbp=28, label="A"), line)
    assert np.nanmin(found.between(5, 200)["sbp"]) > 115
    assert found.errors(BEATS, [(39, 46)]) == (0, 0)


def test_a_second_arterial_line_takes_over():
    first = abp(BEATS, label="A")
    during(first, 40, 200)[:] = 0
    found = detect(ecg(BEATS), first, abp(BEATS, sbp=125, label="B"))
    assert np.abs(found.between(50, 118)["sbp"] - 125).max() < 2


@pytest.mark.parametrize("scale", [0.001, 30])
def test_an_uncalibrated_line_times_beats_and_nothing_more(scale):
    line = abp(BEATS, unit="uncalibrated")
    line.values *= scale
    found = detect(line)
    assert found.errors(BEATS) == (0, 0)
    assert found.said("abp_problem") == {"uncalibrated"}
    assert np.isnan([found.beats[name] for name in ("sbp", "dbp", "map")]).all()


def test_a_slow_line_gives_no_pulses_and_no_alarm():
    found = detect(abp(BEATS, rate=10))
    assert not len(found.beats)
    assert found.said("abp_problem", 3) == {None}
