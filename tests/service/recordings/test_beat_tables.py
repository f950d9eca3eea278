import numpy as np
import pytest

from barowatch import Beat, BedMonitor, Trend
from barowatch.simulation import Patient, simulate
from barowatch_service.recordings import ReadOptions, RecordingError, open_recording
from tests.support.engine import only

GAIN = 9.0


@pytest.fixture(scope="module")
def truth():
    return simulate(Patient(brs=GAIN, lag=0), seconds=600, seed=3).beats


def write(path, **columns):
    rows = (",".join(f"{value:.4f}" for value in row) for row in zip(*columns.values(), strict=True))
    path.write_text("\n".join([",".join(columns), *rows]).replace("nan", ""))
    return path


def events_of(path, **options):
    monitor = BedMonitor()
    batches = open_recording(path, ReadOptions(**options)).batches(60)
    return [event for batch in batches for event in monitor.feed(*batch)] + monitor.flush()


def forms(beats):
    time, rr, sbp = beats["time"], beats["rr"], beats["sbp"]
    return {
        "interval starts": ({"RR": rr[1:], "SBP": sbp[:-1]}, {}),
        "interval ends": ({"IBI (s)": rr[1:] / 1000, "Sys_kPa": sbp[1:] / 7.500617}, {"rr_interval": "ends"}),
        "times show that it starts": ({"time": time[:-1].round(2), "rr_ms": rr[1:], "SAP": sbp[:-1]}, {}),
        "times show that it ends": ({"time": 1000 * time, "RR interval": rr, "Systolic BP": sbp}, {}),
        "times alone": ({"time": time, "sbp": sbp}, {}),
    }


@pytest.mark.parametrize(
    "form",
    [
        "interval starts",
        "interval ends",
        "times show that it starts",
        "times show that it ends",
        "times alone",
    ],
)
def test_a_table_gives_back_its_beats_and_their_baroreflex(tmp_path, truth, form):
    columns, options = forms(truth)[form]
    events = events_of(write(tmp_path / "t.csv", **columns), **options)
    found, last = only(Beat, events)[-600:], only(Trend, events)[-1]
    expected = truth[:-1][-600:] if form == "times show that it starts" else truth[-600:]
    np.testing.assert_allclose([beat.rr for beat in found], expected["rr"], atol=1)
    np.testing.assert_allclose([beat.sbp for beat in found[:-1]], expected["sbp"][:-1], atol=0.5)
    gains = [trend.values["brs"] for trend in only(Trend, events)[300:-10]]
    assert np.median([gain for gain in gains if gain is not None]) == pytest.approx(GAIN, rel=0.2)
    assert last.values["sbp_power_10s"] and last.values["brs_sequence"]


@pytest.mark.parametrize("held", [("rr",), ("rr", "sbp"), ("rr", "sbp", "dbp")])
def test_nothing_is_reported_that_the_table_does_not_hold(tmp_path, truth, held):
    events = events_of(write(tmp_path / "t.csv", time=truth["time"], **{name: truth[name] for name in held}))
    fields = ("rr", "systolic_time", "sbp", "dbp", "map")
    assert {name for beat in only(Beat, events) for name in fields if getattr(beat, name)} == set(held)
    reported = {
        name for trend in only(Trend, events) for name, value in trend.values.items() if value is not None
    }
    assert reported & {"rr", "sbp", "dbp"} == set(held) and ("dbp_power_10s" in reported) == ("dbp" in held)
    assert not reported & {"map", "resp_rate", "rsa", "alpha_hf", "ecg_quality", "abp_quality"}
    assert only(Trend, events)[-1].withheld["resp_rate"] == "not_recorded"


@pytest.mark.parametrize("timed", [True, False])
def test_no_interval_is_measured_across_what_the_table_leaves_out(tmp_path, truth, timed):
    beats = np.delete(truth[:200], [50, 100, 101, 102, *range(140, 160)]) if timed else truth[:200].copy()
    beats["rr"][30] = np.nan
    columns = {"time": beats["time"]} if timed else {}
    found = only(Beat, events_of(write(tmp_path / "t.csv", **columns, rr=beats["rr"], sbp=beats["sbp"])))
    intervals = np.array([beat.rr for beat in found if beat.rr])
    assert len(beats) - 20 < len(intervals) < len(beats) and intervals.max() < np.nanmax(beats["rr"]) + 1
    assert np.nanmin(np.abs(intervals[:, None] - beats["rr"]), axis=1).max() < 1


def test_tables_that_are_not_of_beats_are_refused(tmp_path, truth):
    second = np.arange(len(truth), dtype=float)
    with pytest.raises(RecordingError, match="no heartbeat intervals"):  # RR as the respiratory rate
        open_recording(write(tmp_path / "t.csv", time=second, RR=15 + second % 2, SBP=truth["sbp"]))
    for step in (0.25, 1):
        with pytest.raises(RecordingError, match="resampled"):
            open_recording(write(tmp_path / "t.csv", time=step * second, RR=truth["rr"], SBP=truth["sbp"]))
