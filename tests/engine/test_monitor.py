"""The whole engine, on simulated patients."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from barowatch import METRICS, Alert, Beat, BedMonitor, Block, ClockReset, SnapshotError, Trend
from barowatch.metrics import REASONS
from barowatch.simulation import SCENARIOS, Equipment, Patient, Scenario, during, simulate
from barowatch.slots import Slot
from tests.support.engine import cut, cut_at_random, only, part, run

START = 1_700_000_000
SECONDS = 720  # long enough for the spectral indices


@cache
def eventful():
    """Every signal, with ectopy, a loose lead, a damped line and holes; and the events of one big feed."""
    scenario = SCENARIOS["plateau-waves"]
    equipment = Equipment(
        leads=("II", "V5"),
        abp_rate=124.945,
        ecg_loose=during(420, 450, 1.0),
        damping=during(500, 530, 1.0),
        abp_lost=during(600, 615, 1.0),
    )
    scenario = replace(scenario, patient=replace(scenario.patient, ectopy=0.01), equipment=equipment)
    blocks = simulate(scenario, SECONDS, seed=3, start=START).blocks
    return blocks, run(blocks, context=scenario.context), scenario.context


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), longest_s=st.sampled_from([0.3, 1.0, 6.0]))
def test_any_cuts_and_any_restarts_give_identical_output(seed, longest_s):
    wholes, expected, context = eventful()
    random = np.random.default_rng(seed)
    blocks = cut_at_random(wholes, longest_s, random)
    monitor, events = BedMonitor(context=context), []
    for block in blocks:
        events += monitor.feed(block)
        if random.random() < 20 / len(blocks):
            monitor = BedMonitor.restore(monitor.snapshot())
    assert events + monitor.flush() == expected


def test_single_samples_give_identical_output():
    equipment = Equipment(ecg_rate=125, abp_rate=100)
    wholes = simulate(Scenario(equipment=equipment), 25, start=START).blocks
    samples = [part(whole, i, i + 1) for whole in wholes for i in range(len(whole.values))]
    assert run(sorted(samples, key=lambda block: block.start)) == run(wholes)


def test_the_date_of_a_recording_changes_no_value():
    def values(start):
        return [trend.values for trend in only(Trend, run(simulate(Patient(), 300, start=start).blocks))]

    assert values(0) == values(START)


def test_each_second_has_every_metric_or_the_reason_why_not():
    trends = only(Trend, eventful()[1])
    assert [trend.time - START for trend in trends] == list(range(1, SECONDS + 1))
    for trend in trends:
        assert trend.values.keys() == METRICS.keys()
        assert {name for name, value in trend.values.items() if value is None} == trend.withheld.keys()
        assert set(trend.withheld.values()) <= REASONS.keys()
        assert all(value is None or math.isfinite(value) for value in trend.values.values())


def test_pressures_agree_with_the_simulated_ones():
    piece = simulate(Patient(sbp=135, dbp=62), 120)
    last = only(Trend, run(piece.blocks))[-10]
    recent = piece.beats[(piece.beats["time"] > last.time - 6) & (piece.beats["time"] < last.time)]
    assert last.values["sbp"] == pytest.approx(recent["sbp"].mean(), abs=2)
    assert last.values["dbp"] == pytest.approx(recent["dbp"].mean(), abs=2)


@pytest.mark.parametrize("flat", [False, True])
def test_lost_signals_never_look_like_a_healthy_patient(flat):
    wholes = simulate(SCENARIOS["stable"], 900).blocks
    for whole in wholes:
        whole.values[round(600 * whole.rate) :] = whole.values[0] if flat else math.nan
    events = run(wholes)
    trends = only(Trend, events)
    assert all(trends[590].values[name] is not None for name in ("hr", "brs", "sbp", "sdnn"))
    shown = {name for trend in trends[630:] for name, value in trend.values.items() if value is not None}
    assert shown <= {"ecg_quality", "abp_quality"}
    assert all(trend.values["hr"] is None and trend.values["sbp"] is None for trend in trends[610:])
    assert max(beat.time for beat in only(Beat, events)) < 600.1
    lost = [alert for alert in only(Alert, events) if alert.kind == "signal_lost" and alert.time < 640]
    assert {"ecg", "abp"} <= {alert.evidence["signal"] for alert in lost}


@pytest.mark.parametrize(
    ("fault", "kind", "signal"),
    [
        ("ecg_lost", "signal_lost", "ecg"),
        ("abp_lost", "signal_lost", "abp"),
        ("resp_lost", "signal_lost", "resp"),
        ("ecg_loose", "signal_poor", "ecg"),
        ("damping", "signal_poor", "abp"),
    ],
)
def test_a_lasting_fault_gives_one_technical_alert_and_a_brief_one_none(fault, kind, signal):
    def alerts(seconds):
        equipment = Equipment(**{fault: during(200, 200 + seconds, 1.0)})
        return only(Alert, run(simulate(Scenario(equipment=equipment), 600).blocks))

    seen = [(alert.kind, alert.evidence["signal"], alert.state) for alert in alerts(200)]
    assert seen == [(kind, signal, "raised"), (kind, signal, "cleared")]
    assert alerts(5) == []


@pytest.mark.parametrize("jump_s", [-3600, 3600])
def test_a_clock_jump_invents_no_interval(jump_s):
    blocks = cut(simulate(Patient(heart_rate=70), 240, start=START).blocks)
    events = run(part(block, shift=jump_s * (block.start >= START + 120)) for block in blocks)
    assert len(only(ClockReset, events)) == (jump_s < 0)
    assert all(beat.rr is None or 650 < beat.rr < 1100 for beat in only(Beat, events))
    last = only(Trend, events)[-5]
    assert last.time == START + 236 + jump_s
    assert last.values["hr"] == pytest.approx(70, abs=10)


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), scale=st.sampled_from([1e-30, 1e-3, 1, 100, 1e9]))
def test_no_samples_make_it_throw_or_advise(seed, scale):
    random = np.random.default_rng(seed)
    shapes = [
        lambda n: random.normal(size=n),
        lambda n: np.cumsum(random.normal(size=n)) / 30,
        lambda n: np.where(random.random(n) < 0.3, np.nan, 1),
        lambda n: (np.arange(n) % random.integers(2, 400) == 0) * 1.0,
        np.zeros,
    ]
    units = {"ecg": "mV", "abp": "mmHg", "resp": "", "cbfv": "cm/s"}
    blocks = [
        Block(
            signal=signal,
            rate=125,
            unit=unit,
            start=START,
            values=scale * np.concatenate([random.choice(shapes)(125 * 80) for _ in range(5)]),
        )
        for signal, unit in units.items()
    ]
    events = run(blocks)
    assert len(only(Trend, events)) == 400
    assert {alert.kind for alert in only(Alert, events)} <= {"signal_lost", "signal_poor", "feed_implausible"}


def test_a_damaged_or_foreign_snapshot_is_refused():
    snapshot = BedMonitor().snapshot()
    newer = snapshot[:6] + (999).to_bytes(2) + snapshot[8:]
    for bad, cause in [(snapshot[:-1], "damaged"), (b"", "not a Barowatch"), (newer, "format 999")]:
        with pytest.raises(SnapshotError, match=cause):
            BedMonitor.restore(bad)


def test_no_two_pieces_of_periodic_work_share_a_second():
    slots = [slot for name, slot in vars(Slot).items() if name.isupper()]
    seconds = [second % 60 for second in (*slots, Slot.WEANING + 20, Slot.WEANING + 40)]
    assert len(set(seconds)) == len(seconds) > 2
