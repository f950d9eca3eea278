"""Faults of time that other projects' users have reported, from HL7 text through to the beats."""

import numpy as np
import pytest

from barowatch import Beat
from barowatch_service.hl7.message import Message
from barowatch_service.hl7.reader import Reader
from barowatch_service.hl7.settings import Hl7Settings
from tests.support.engine import only, run
from tests.support.hl7 import T0, mindray

SECONDS, RATE, RR_S = 240, 250, 0.8
PEAKS = np.arange(0.5, SECONDS, RR_S)


def seconds_of_ecg(true_rate=RATE):
    """Blocks of `RATE` samples of a steady heart, each with its true start."""
    time = np.arange(int(SECONDS * true_rate) // RATE * RATE) / true_rate
    from_peak = (time - 0.5 + RR_S / 2) % RR_S - RR_S / 2
    counts = np.rint(
        1000 * np.exp(-((from_peak / 0.012) ** 2)) + 200 * np.exp(-(((from_peak - 0.25) / 0.05) ** 2))
    )
    return list(zip(time[::RATE], counts.astype(int).reshape(-1, RATE).tolist(), strict=True))


def beats_of(blocks):
    reader = Reader(Hl7Settings(), 1000)
    messages = (Message(mindray(counts, T0 + start, RATE)) for start, counts in blocks)
    return only(Beat, run([block for each in messages for block in reader.read(each, T0)[0].blocks]))


def errors(beats):
    return np.array([np.abs(PEAKS - (beat.time - T0)).min() for beat in beats])


def test_a_gap_is_not_squeezed_out():
    beats = beats_of([block for block in seconds_of_ecg() if not 100 <= block[0] < 107])
    assert len(beats) > 280 and errors(beats).max() < 0.002
    assert not [beat for beat in beats if 100 < beat.time - T0 < 107]


def test_blocks_out_of_order_and_repeated_change_nothing():
    blocks = seconds_of_ecg()
    muddled = [*blocks[:50], blocks[51], blocks[50], blocks[51], blocks[50], *blocks[52:]]
    assert beats_of(muddled) == beats_of(blocks)


def test_jitter_that_makes_blocks_overlap_invents_no_variability():
    random = np.random.default_rng(1)
    beats = beats_of([(start + random.uniform(-0.02, 0.02), counts) for start, counts in seconds_of_ecg()])
    intervals = [beat.rr for beat in beats if beat.rr and beat.time > T0 + 30]
    assert len(intervals) > 250 and np.std(intervals) < 0.5


@pytest.mark.parametrize("true_rate", [RATE * 0.9985, RATE * 62.5 / 62], ids=["slow clock", "rounded rate"])
def test_a_wrong_rate_does_not_drift(true_rate):
    late = [beat for beat in beats_of(seconds_of_ecg(true_rate)) if beat.time > T0 + SECONDS - 30]
    assert len(late) > 30
    assert np.mean([beat.rr for beat in late]) == pytest.approx(1000 * RR_S, rel=0.002)
