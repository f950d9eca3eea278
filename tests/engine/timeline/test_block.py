import numpy as np
import pytest

from barowatch import BedMonitor, Block, BlockError

GOOD = {"signal": "ecg", "rate": 500, "unit": "mV", "start": 1_700_000_000, "values": [0.1, None, 0.3]}


@pytest.mark.parametrize(
    ("signal", "unit", "value", "expected"),
    [
        ("ecg", "uV", 1500, 1.5),
        ("ecg", "µV", 1500, 1.5),
        ("ecg", "V", 0.001, 1),
        ("abp", "kPa", 101.325, 760),
        ("abp", "mm[Hg]", 80, 80),
        ("icp", "cmH2O", 13.595, 10),
        ("cbfv", "m/s", 0.5, 50),
        ("resp", "Ohm", 3, 3),
    ],
)
def test_units_are_converted(signal, unit, value, expected):
    block = Block(**{**GOOD, "signal": signal, "unit": unit, "values": [value]})
    assert block.values[0] == pytest.approx(expected, rel=1e-4)


def test_what_is_no_measurement_is_missing():
    block = Block(**{**GOOD, "values": [1, None, float("nan"), float("inf"), -1e300]})
    np.testing.assert_array_equal(block.values, [1, np.nan, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"signal": "eeg"}, "unknown signal 'eeg'"),
        ({"unit": "mmHg"}, "unknown unit 'mmHg' for ecg"),
        ({"unit": None}, "unit must be text"),
        ({"rate": 0}, "rate of ecg"),
        ({"rate": float("nan")}, "rate of ecg"),
        ({"rate": 1e6}, "rate of ecg"),
        ({"rate": "500"}, "rate of ecg"),
        ({"start": -1}, "start must be"),
        ({"start": 1_700_000_000_000}, "start must be"),
        ({"values": ["1"]}, "list of numbers"),
        ({"values": [None, "1"]}, "list of numbers"),
        ({"values": [True]}, "list of numbers"),
        ({"values": [[1, 2], [3]]}, "list of numbers"),
        ({"values": None}, "list of numbers"),
        ({"label": "x" * 65}, "at most 64 characters"),
    ],
)
def test_a_malformed_block_is_refused_with_its_cause(change, cause):
    with pytest.raises(BlockError, match=cause):
        Block(**{**GOOD, **change})


def test_too_many_channels_are_refused_and_the_rest_go_on():
    monitor = BedMonitor()
    monitor.feed(*(Block(**GOOD, label=str(lead)) for lead in range(12)))
    with pytest.raises(BlockError, match="at most 12 ecg channels"):
        monitor.feed(Block(**GOOD, label="one more"))
    assert len(monitor.signals()) == 12
