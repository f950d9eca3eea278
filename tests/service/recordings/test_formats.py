import gzip
import struct
import tracemalloc

import edfio
import h5py
import numpy as np
import pytest
import wfdb

from barowatch_service.recordings import RecordingError, open_recording
from tests.support import needs
from tests.support.files import assert_samples, read

WAVE = np.round(100 + 20 * np.sin(np.arange(130_000) / 7), 1)  # 1300 s at 100 Hz: several chunks


def write_wfdb(folder, name, channels, values):
    count = len(channels)
    scale = {"fmt": ["16"] * count, "adc_gain": [10] * count, "baseline": [0] * count}
    signal = np.tile(values[:, None], count)
    wfdb.wrsamp(name, 100, ["mmHg"] * count, channels, signal, write_dir=str(folder), **scale)
    return folder / name


@pytest.mark.parametrize("ending", ["", ".hea", ".dat"])
def test_wfdb_is_named_with_or_without_an_ending(tmp_path, ending):
    write_wfdb(tmp_path, "r", ["PAP", "ABP"], WAVE)
    assert_samples(read(tmp_path / f"r{ending}", seconds=7.3)["ABP"], WAVE)


@pytest.mark.parametrize("name", ["03700181", "mixedsignals", "041s"])
def test_multi_rate_and_multi_segment_records_equal_a_whole_read(name):
    path = needs.recordings("mimic_samples") / name
    whole = wfdb.rdrecord(str(path), smooth_frames=False)
    found = read(path)
    assert "ABP" in found and "PAP" not in found
    for label, values in found.items():
        assert_samples(values, whole.e_p_signal[whole.sig_name.index(label)])


def test_segments_may_differ_in_their_channels_and_leave_gaps(tmp_path):
    write_wfdb(tmp_path, "a", ["ABP"], WAVE[:500])
    write_wfdb(tmp_path, "b", ["ICP", "ABP"], WAVE[:300])
    (tmp_path / "m.hea").write_text("m/4 2 100 1000\nm_layout 0\na 500\n~ 200\nb 300\n")
    found = read(tmp_path / "m")
    assert_samples(found["ABP"], np.r_[WAVE[:500], [np.nan] * 200, WAVE[:300]])
    assert_samples(found["ICP"], np.r_[[np.nan] * 700, WAVE[:300]])


def test_a_header_need_not_state_the_length(tmp_path):
    header = write_wfdb(tmp_path, "r", ["ABP"], WAVE[:500]).with_suffix(".hea")
    header.write_text(header.read_text().replace("100 500", "100", 1))
    assert_samples(read(header)["ABP"], WAVE[:500])


def test_a_short_or_missing_signal_file_is_named(tmp_path):
    record = write_wfdb(tmp_path, "r", ["ABP"], WAVE[:500])
    (tmp_path / "r.dat").write_bytes(bytes(100))
    with pytest.raises(RecordingError, match=r"r\.dat.*shorter"):
        read(record)
    (tmp_path / "r.dat").unlink()
    with pytest.raises(RecordingError, match=r"r\.dat.*missing"):
        read(record)


def write_edf(path):
    signals = [
        edfio.EdfSignal(WAVE * 10, 100, label="ECG II", physical_dimension="uV"),
        edfio.EdfSignal(WAVE[::2] / 7.500617, 50, label="ABP", physical_dimension="kPa"),
    ]
    edfio.Edf(signals, annotations=[]).write(path)
    return path


def test_edf_keeps_each_rate_and_unit(tmp_path):
    found = read(write_edf(tmp_path / "r.rec"))
    assert_samples(found["ECG II"], WAVE / 100, 1e-4)
    assert_samples(found["ABP"], WAVE[::2], 1e-2)


def test_an_interruption_in_edf_stays_a_gap(tmp_path):
    path = write_edf(tmp_path / "r.edf")
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in reversed(range(1200, 1300)):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 50))
    path.write_bytes(data)
    assert_samples(read(path)["ABP"], np.insert(WAVE[::2], 60_000, [np.nan] * 2500), 1e-2)


def test_icm_plus_gaps_invalid_values_and_quality_flags_are_missing_samples(tmp_path):
    start = 1_600_000_000_000_000
    index = [("startidx", "i8"), ("starttime", "u8"), ("length", "i8"), ("frequency", "f8")]
    with h5py.File(tmp_path / "r.hdf5", "w") as file:
        file.attrs["invalidValue"] = [b"-99999"]
        file["waves/abp"] = np.where(np.arange(1000) == 7, -99999, WAVE[:1000])
        file["waves/abp"].attrs["units"] = [b"mmHg"]
        file["waves/abp.index"] = np.array([(0, start, 600, 100), (600, start + 8e6, 400, 100)], index)
        flags = [(start, 0), (start + 995_000, 4096), (start + 1_995_000, 1024)]
        file["waves/abp.quality"] = np.array(flags, [("time", "u8"), ("value", "u4")])
    expected = np.insert(WAVE[:1000], 600, [np.nan] * 200)
    expected[7] = expected[100:200] = np.nan
    assert_samples(read(tmp_path / "r.hdf5")["abp"], expected)


def test_a_real_icm_plus_export():
    path = needs.recordings("icmplus_tbi") / "TBI_example.hdf5"
    with h5py.File(path) as file:
        for label, values in read(path).items():
            assert_samples(values, file["waves"][label][:])


def test_vital_files_equal_what_the_makers_package_reads():
    import vitaldb

    for path in needs.recordings("vital_intellivue").glob("*.vital"):
        theirs, ours = vitaldb.VitalFile(str(path)), read(path)
        assert {"ECG_II", "ABP"} <= ours.keys()
        for label, values in ours.items():
            track = theirs.trks[f"Intellivue/{label}"]
            expected = np.concatenate([part["val"] for part in track.recs]) * track.gain + track.offset
            assert_samples(values[~np.isnan(values)], expected)


def vital_file(records):
    def packet(kind, body):
        return struct.pack("<BI", kind, len(body)) + body

    track = struct.pack("<HBBI3sI4s12xfdd", 1, 1, 5, 3, b"ART", 4, b"mmHg", 100, 0.1, 50)
    packets = [
        packet(1, struct.pack("<HdHI", 10, 1.6e9 + time, 1, len(raw)) + np.array(raw, "<i2").tobytes())
        for time, raw in records
    ]
    return gzip.compress(b"VITA" + struct.pack("<IH10x", 3, 10) + packet(0, track) + b"".join(packets), 1)


def test_jitter_in_a_vital_file_is_forgiven_and_a_lost_packet_is_not(tmp_path):
    stamps = (0, 1.03, 1.98, 4)
    (tmp_path / "r.vital").write_bytes(vital_file([(time, [n] * 100) for n, time in enumerate(stamps)]))
    assert_samples(read(tmp_path / "r.vital")["ART"], np.repeat([50, 50.1, 50.2, np.nan, 50.3], 100))


def test_a_packed_vital_file_has_a_whole_track_in_one_packet(tmp_path):
    raw = np.arange(1_200_000) % 1000
    raw[5] = -32768
    (tmp_path / "r.vital").write_bytes(vital_file([(0, raw)]))
    assert_samples(read(tmp_path / "r.vital")["ART"], np.where(raw < 0, np.nan, raw * 0.1 + 50))


def test_a_vital_file_that_was_never_closed_is_read_as_far_as_it_goes(tmp_path):
    noise = np.random.default_rng(0).integers(0, 1000, (600, 100))
    (tmp_path / "r.vital").write_bytes(vital_file(list(enumerate(noise)))[:-5000])
    recording = open_recording(tmp_path / "r.vital")
    assert 450 < recording.duration < 600 and "cut short" in recording.notes[0]


def test_a_gap_that_shows_only_in_the_times_of_a_numpy_archive(tmp_path):
    kept = np.r_[0:500, 530:1000]
    np.savez(tmp_path / "r.npz", abp=WAVE[kept], abp_t=5 + kept / 100)
    assert_samples(read(tmp_path / "r.npz")["abp"], np.insert(WAVE[kept], 500, [np.nan] * 30))


@pytest.mark.parametrize("name", ["r.hea", "r.edf", "r.hdf5", "r.vital", "r.npz", "r.csv", "r.csv.gz"])
@pytest.mark.parametrize("content", [b"", b"\x1f\x8b" + bytes(range(256)), b"words, and no more\n"])
def test_a_file_that_is_not_what_it_seems_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RecordingError):
        read(tmp_path / name)


@pytest.mark.parametrize(
    "pattern",
    [
        "carnet_tfa/tfa_*",
        "clintools_tcd/data*",
        "ventilated_or/*.npz",
        "cinc2014_hard/*.hea",
        "cinc2015_alarms/*.hea",
    ],
)
def test_public_recordings_open_with_no_options(pattern):
    folder, names = pattern.split("/")
    paths = list(needs.recordings(folder).glob(names))
    assert paths
    for path in paths:
        signals = {channel.signal for channel in open_recording(path).channels}
        assert "abp" in signals and signals & {"ecg", "cbfv"}, path


def test_a_long_record_is_never_held_whole(tmp_path):
    samples = 20_000_000
    (tmp_path / "r.hea").write_text(f"r 1 1000 {samples}\nr.dat 16 10/mmHg 16 0 0 0 0 ABP\n")
    with (tmp_path / "r.dat").open("wb") as file:
        file.truncate(2 * samples)
    tracemalloc.start()
    try:
        assert sum(len(batch[0].values) for batch in open_recording(tmp_path / "r").batches(60)) == samples
        assert tracemalloc.get_traced_memory()[1] < 2 * samples
    finally:
        tracemalloc.stop()
