import re
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from barowatch_service.hl7.acknowledgement import Outcome
from barowatch_service.hl7.findings import verdict
from barowatch_service.hl7.message import Hl7Error, Message
from barowatch_service.hl7.reader import Reader
from barowatch_service.hl7.settings import Hl7Settings
from tests.support import hl7, needs
from tests.support.hl7 import ART, ECG_II, MMHG, T0, message, mindray_wave, obr, obx

NAN = np.nan
ANY_PRESSURE = "150016^MDC_PRESS_BLD^MDC"


def readings(data, now=T0, **settings):
    return Reader(Hl7Settings(**settings), 1000).read(Message(data), now)


def read(data, **settings):
    (reading,) = readings(data, **settings)
    return reading


def summary(reading):
    return [(block.signal, block.label, block.rate) for block in reading.blocks]


def test_mindray_marks_bad_samples_before_scaling():
    pressure = mindray_wave([855, 32767, None, 1200], ART, 128, 0.1, MMHG)
    reading = read(message(obr(), mindray_wave([-48, 100], scale=0.001221), pressure))
    assert (reading.bed, reading.patient) == ("ICU-3", "P1")
    assert summary(reading) == [("ecg", "II", 500), ("abp", "ART", 128)]
    assert_allclose(reading.blocks[0].values, [-0.058608, 0.1221], rtol=1e-6)
    assert_allclose(reading.blocks[1].values, [85.5, NAN, NAN, 120])


def test_capsule_ihe_takes_the_period_and_tells_channels_apart():
    first = hl7.capsule_wave("27^^CAPSULE", "1.99.1.27", [100.5] * 300, 3.333333, "uV")
    second = hl7.capsule_wave("27^^CAPSULE", "1.99.2.27", [-20] * 300, 3.333, "uV")
    third = hl7.capsule_wave("27^^CAPSULE", "1.99.2.27", [7], 16.007, "uV", f21="x")
    reading = read(message(obr(span=0.999), first, second, third))
    assert summary(reading) == [("ecg", "ECG 1", 300), ("ecg", "ECG 2", 300), ("ecg", "ECG x", 1000 / 16.007)]
    assert_allclose([block.values[0] for block in reading.blocks], [0.1005, -0.02, 0.007], rtol=1e-6)


@pytest.mark.parametrize("rate", [240, 250, 300, 500])
def test_plain_capsule_waits_until_the_stamps_prove_the_rate(rate):
    reader, sent, rates = Reader(Hl7Settings(), 1000), 0, []
    for size in np.random.default_rng(rate).integers(1, 40, 120):
        data = hl7.capsule_plain([("27", [500] * size), ("51920", [9] * size)], T0 + sent / rate)
        (reading,) = reader.read(Message(data), T0)
        assert verdict([reading])[0] is Outcome.TAKEN
        assert bool(reading.blocks) == (sent / rate > 2.2) or 1.99 < sent / rate <= 2.2
        rates += [(block.signal, block.rate, block.values[0]) for block in reading.blocks]
        sent += size
    assert set(rates) == {("ecg", rate, 0.5)}


def test_plain_capsule_with_lost_blocks_proves_no_rate():
    reader = Reader(Hl7Settings(), 1000)
    for number in filter(lambda number: number % 6, range(200)):  # 300 Hz, of which 250 a second arrive
        data = hl7.capsule_plain([("27", [1] * 30)], T0 + number / 10)
        assert not reader.read(Message(data), T0)[0].blocks


def test_the_map_names_pressures_by_channel_and_bed():
    channels = [
        {"code": 51920, "channel": 2, "beds": ["ICU*"], "signal": "icp", "rate": 100},
        {"code": 51920, "channel": 1, "signal": "abp", "rate": 100, "label": "radial"},
    ]
    waves = [("51920", [90]), ("51920", [12, 13]), ("51920", [5, 5])]
    here, there = (read(hl7.capsule_plain(waves, T0, bed), channels=channels) for bed in ("ICU3", "OR1"))
    assert summary(here) == [("abp", "radial", 100), ("icp", "51920 2", 100)]
    assert summary(there) == [("abp", "radial", 100)]
    assert "site is not stated" in here.findings[2].reason


def test_the_map_supplies_scale_and_baseline_and_can_ignore():
    data = message(
        obr(span=0), obx("NA", ECG_II, "1.1.1.1", [2046, 2246, 0]), mindray_wave([1], ART, 128, 1, MMHG)
    )
    lead = {
        "code": 131330,
        "signal": "ecg",
        "rate": 250,
        "unit": "uV",
        "scale": 5,
        "baseline": 2046,
        "invalid": [0],
    }
    (block,) = read(data, channels=[lead, {"code": "MDC_PRESS_BLD_ART", "signal": "ignore"}]).blocks
    assert (block.label, block.rate) == ("II", 250)
    assert_allclose(block.values, [0, 1, NAN])


def test_a_map_entry_with_a_wrong_unit_is_refused_at_once():
    with pytest.raises(ValidationError, match="unknown unit"):
        Hl7Settings(channels=[{"code": 1, "signal": "abp", "unit": "mV"}])


def test_full_wcm_attributes_and_a_stray_pid():
    numerics = obr(kind="182777000^monitoring^SCT") + "\r" + obx("NM", ART, "1.1.1.1", [93], MMHG)
    ecg = hl7.wcm_wave(ECG_II, [100, -32768, -32760, 32000], 240, "uV", 2.44)
    pressure = hl7.wcm_wave(ANY_PRESSURE, [88, 91], 120, "mm[Hg]", site="artery", start=T0 + 0.5)
    reading = read(message(numerics, ecg, "PID|||OTHER", pressure))
    assert (reading.patient, summary(reading)) == ("P1", [("ecg", "II", 240), ("abp", "ART 1", 120)])
    assert_allclose(reading.blocks[0].values, [0.244, NAN, NAN, NAN])
    assert (reading.blocks[1].start, list(reading.blocks[1].values)) == (T0 + 0.5, [88, 91])


@pytest.mark.parametrize(
    ("code", "site"),
    [
        ("150044^MDC_PRESS_BLD_ART_PULM^MDC", ""),
        ("150044^MDC_PRESS_BLD_ART^MDC", ""),
        ("150032^MDC_PRESS_BLD_ART_PULM^MDC", ""),
        ("150084", ""),
        ("1^MDC_PRESS_BLD_VEN_UMB^MDC", ""),
        (ART, "pulmonary-artery"),
        (ANY_PRESSURE, "pulmonary-artery"),
        (ANY_PRESSURE, "1^Central Venous^99X"),
        ("IABP_WAV^Monitor/PAP@100", ""),
    ],
)
def test_not_even_the_map_makes_a_pulmonary_or_venous_pressure_arterial(code, site):
    data = message(hl7.wcm_wave(code, [20, 21], 120, "mm[Hg]", site=site))
    for channels in ([], [{"code": code.partition("^")[0], "signal": "abp"}]):
        reading = read(data, channels=channels)
        assert not reading.blocks and "not a systemic arterial" in reading.findings[0].reason


@pytest.mark.parametrize("site", ["", "femoral", "left ventricle", "bladder", "lung artery"])
def test_a_pressure_of_unclear_site_is_left_out(site):
    assert not read(message(hl7.wcm_wave(ANY_PRESSURE, [20, 21], 120, "mm[Hg]", site=site))).blocks


@pytest.mark.parametrize(
    ("code", "unit", "value"),
    [
        (ECG_II, "10.mV/4096^10.mV/4096^UCUM", 1 / 4.096),
        (ECG_II, "10*-3.mV", 0.1),
        (ECG_II, "5.uV/{count}", 0.5),
        (ECG_II, "266419^^MDC", 0.1),
        (ART, "mm[Hg]/16^^UCUM", 6.25),
        (ART, "kPa/10", 75.00617),
    ],
)
@pytest.mark.parametrize("span", [1, 0.999, 0.998])
def test_a_scale_inside_the_unit_and_a_rate_from_the_span(code, unit, value, span):
    (block,) = read(message(obr(span=span), obx("NA", code, "1.1.1.1", [100] * 500, unit))).blocks
    assert block.rate == 500
    assert block.values[0] == pytest.approx(value)


def test_vital_recorder():
    waves = [
        obx("NA", "ECG_WAV^BeneView/ECG_II@100", "", [0.5, None], "mV"),
        obx("NA", "IABP_WAV^BeneView/ART@100", "", [80, 81], "mmHg"),
        obx("NA", "CVP_WAV^BeneView/CVP@100", "", [8, 8], "mmHg"),
    ]
    reading = read(message(obr("20240508210000", kind="VITAL_SIGNS"), *waves), timezone="Asia/Seoul")
    assert summary(reading) == [("ecg", "ECG_II", 100), ("abp", "ART", 100)]
    assert reading.blocks[0].start == T0


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([obr(span=0), mindray_wave([1] * 500, rate=None)], "no rate"),
        ([obr(), mindray_wave([1] * 493, rate=None)], "no rate"),
        ([obr(), mindray_wave([1], scale=None)], "no unit"),
        ([obr(), mindray_wave([1], ART, scale=1, unit="262656^MDC_DIM_DIMLESS^MDC")], "no unit"),
        ([obr(), mindray_wave([1], scale=0)], "scale is 0"),
        ([obr(), mindray_wave([1], unit=MMHG)], "unknown unit"),
        ([obr(), mindray_wave([1], rate=0)], "the rate of ecg"),
        ([obr(), mindray_wave("1^2,5^3")], "sample 2 is not a number"),
        ([obr(), mindray_wave("1^true")], "sample 2 is not a number"),
        ([obr(), mindray_wave("1^2~3^4")], "several rows"),
        ([obr(), mindray_wave([1] * 1001)], "at most 1000 samples"),
        ([obr(""), mindray_wave([1])], "time of the first sample"),
        ([obr("19700101000000"), mindray_wave([1])], "time of the first sample"),
        ([obr("20241308120000"), mindray_wave([1])], "not a valid"),
    ],
)
def test_nothing_is_guessed_and_the_cause_is_named(rows, cause):
    reading = read(message(*rows))
    outcome, reason = verdict([reading])
    assert not reading.blocks and outcome is Outcome.FAULTY and cause in reason


def test_one_bad_wave_costs_no_other():
    reading = read(message(obr(), mindray_wave("x"), mindray_wave([900], ART, 128, 0.1, MMHG)))
    assert summary(reading) == [("abp", "ART", 128)]
    assert verdict([reading])[0] is Outcome.FAULTY


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([obr(kind="69122^MDC_OBS_WAVE_NONCTS^MDC"), mindray_wave([1])], "snippet"),
        ([obr(), mindray_wave([1], f8="DEMO")], "DEMO"),
        ([obr(), mindray_wave([1], f11="X")], "no result"),
        ([obr(), obx("MA", ECG_II, "1", "1^2~3^4")], "type MA"),
        ([obr(), mindray_wave([1], "131330^MNDRY_EEG^99MNDRY")], "not one that"),
    ],
)
def test_what_is_not_a_live_wave_is_left_out_without_fault(rows, cause):
    reading = read(message(*rows))
    assert cause in reading.findings[0].reason and verdict([reading])[0] is Outcome.TAKEN


def test_a_monitor_in_demo_mode_is_taken_only_on_request_and_marked():
    reading = read(message(obr(), mindray_wave([1], f8="DEMO")), accept_demo=True)
    assert reading.blocks and reading.simulated and not read(hl7.mindray(), accept_demo=True).simulated


def test_numbers_as_hl7_allows_them():
    (block,) = read(message(obr(), mindray_wave('+1^.5^007^2.^""^ 3 ^-0', scale=1))).blocks
    assert_allclose(block.values, [1, 0.5, 7, 2, NAN, 3, 0])


def test_a_wave_flagged_invalid_is_a_gap():
    assert np.isnan(read(message(obr(), mindray_wave([1, 2], f8="INV"))).blocks[0].values).all()


def test_a_single_number_with_a_period_is_a_wave():
    wave = hl7.capsule_wave(ART, "1.1.1.1", [80], 10, "mm[Hg]").replace("|NA|", "|NM|")
    assert summary(read(message(obr(), wave))) == [("abp", "ART", 100)]


def test_attributes_go_to_their_own_wave_wherever_they_stand():
    ecg = mindray_wave([1000], place="1.1.1.1").split("\r")
    pressure = mindray_wave([1000], ART, 128, 0.1, MMHG, place="1.1.1.10").split("\r")
    reading = read(message(obr(), pressure[0], ecg[0], *pressure[1:], *ecg[1:]))
    assert [(block.rate, block.values[0]) for block in reading.blocks] == [(128, 100), (500, 1)]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("20240508200000.0000+0800", "2024-05-08T12:00:00Z"),
        ("20240508200000250+0800", "2024-05-08T12:00:00.25Z"),
        ("20240508083000.1234-0330", "2024-05-08T12:00:00.1234Z"),
        ("20240508083000.05-0030", "2024-05-08T09:00:00.05Z"),
        ("20240508140000007", "2024-05-08T12:00:00.007Z"),
    ],
)
def test_offsets_and_fractions(text, meant):
    (block,) = read(message(obr(text), mindray_wave([1])), timezone="Europe/Berlin").blocks
    assert block.start == pytest.approx(datetime.fromisoformat(meant).timestamp(), abs=1e-6, rel=0)


def test_the_header_gives_the_default_offset():
    data = message(obr("20240508070000"), mindray_wave([1]), sent="20240508070001-0500")
    assert read(data, timezone="Asia/Seoul").blocks[0].start == T0


@pytest.mark.parametrize("meant", ["2024-10-27T00:30:00Z", "2024-10-27T01:30:00Z"])
def test_the_repeated_hour_of_autumn(meant):
    time = datetime.fromisoformat(meant).timestamp()
    data = message(obr("20241027023000"), mindray_wave([1]))
    assert read(data, now=time + 8, timezone="Europe/Berlin").blocks[0].start == time


def test_a_fractional_rate_is_kept_and_a_zero_device_time_gives_way():
    wave = mindray_wave([1] * 16, "151552^MDC_RESP^MDC", 62.5, f14="19700101000000.000+0000")
    (block,) = read(message(obr(span=0.256), wave)).blocks
    assert (block.rate, block.start) == (62.5, T0)


@pytest.mark.parametrize(
    ("location", "name"),
    [
        ("ICU^2^B^Main", "ICU-2-B"),
        ("^^2", "2"),
        ("^^BED-001^10.0.0.1:1", "BED-001"),
        ("Neuro ICU&1.2.3&ISO^^a}/b\\F\\c", "Neuro-ICU-a-b-c"),
        ("CCU^^7", "cardiac-7"),
        ("CCU^^8", "cardiac-8"),
    ],
)
def test_bed_names(location, name):
    assert read(hl7.mindray(bed=location), beds={"CCU^^7": "cardiac-7", "CCU-8": "cardiac-8"}).bed == name


def test_long_bed_names_stay_apart():
    names = {read(hl7.mindray(bed="x" * 80 + f"^^{number}")).bed for number in (1, 2)}
    assert len(names) == 2 and {len(name) for name in names} == {64}


def test_a_message_without_a_location_needs_a_device_or_a_map_entry():
    with pytest.raises(Hl7Error, match="no bed is named"):
        read(hl7.mindray(bed=""))
    assert read(hl7.mindray(bed=""), beds={"GATE/": "b1"}).bed == "b1"
    device = obx(
        "", "69965^MDC_DEV_MON_PHYSIO_MULTI_PARAM_MDS^MDC", "1.0.0.0", "", f18="00A037^X^00A037^EUI-64"
    )
    assert read(message(obr(), device, mindray_wave([1]), bed="")).bed == "00A037"


def test_several_patients_in_one_message():
    data = message(obr(), mindray_wave([1]), "PID|||P2", "PV1||I|ICU^^4", obr(), mindray_wave([2]))
    assert [(each.bed, each.patient, len(each.blocks)) for each in readings(data)] == [
        ("ICU-3", "P1", 1),
        ("ICU-4", "P2", 1),
    ]


@pytest.mark.parametrize(
    ("charset", "encoding"),
    [
        ("", "latin-1"),
        ("UNICODE UTF-8", "utf-8"),
        ("8859/1", "latin-1"),
        ("UNICODE UTF-8", "latin-1"),
        ("", "utf-8"),
    ],
)
def test_character_sets(charset, encoding):
    reading = read(hl7.mindray(bed="Réa^^1", name="Müller", charset=charset, encoding=encoding))
    assert reading.bed == "Réa-1" and len(reading.blocks) == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.replace(b"\r", b"\n"),
        lambda data: data.replace(b"\r", b"\r\n"),
        lambda data: data.replace(b"^~\\&", b"^~\\&#"),
        lambda data: data.translate(bytes.maketrans(b"|^~\\&", b"!@$%*")),
        lambda data: b"\xef\xbb\xbf" + data + b"ZXX|unknown\r",
    ],
)
def test_line_ends_and_delimiters(change):
    reading = read(change(hl7.mindray([1000, 2000], patient="a\\X2D\\b")))
    assert (reading.bed, reading.patient, list(reading.blocks[0].values)) == ("ICU-3", "a-b", [1, 2])


def test_the_public_mindray_message_gives_its_published_values():
    folder = needs.recordings("hl7") / "mindray-egateway"
    table = re.findall(
        r"^ *\d+ 1\.\S+ +(\S+) +(\d+) +(\d+) +0 .* (\S+) +(\S+) +(\S+)$",
        (folder / "SOURCE.txt").read_text(),
        re.M,
    )
    reading = read((folder / "waveform.hl7").read_bytes())
    assert [finding.name for finding in reading.findings] == [name for name, *_ in table]
    assert [block.signal for block in reading.blocks].count("ecg") == 12 and len(reading.blocks) == 17
    for finding, (_, *numbers) in zip(reading.findings, table, strict=True):
        if block := finding.block:
            found = [block.rate, len(block.values), block.values[0], block.values.min(), block.values.max()]
            assert_allclose(found, [float(number) for number in numbers], rtol=1e-5)
            assert block.start == T0
    assert (
        readings((folder / "numerics.hl7").read_bytes())
        == readings((folder / "alarm.hl7").read_bytes())
        == []
    )


def test_the_public_capsule_message_gives_its_published_values():
    data = (needs.recordings("hl7") / "capsule-datacaptor-uclh" / "test1.hl7").read_bytes()
    channels = [{"code": 27, "signal": "ecg", "rate": 300}, {"code": 52913, "signal": "resp", "rate": 50}]
    reading = read(data, channels=channels)
    assert reading.bed == "UCHT03ICURM08" and verdict([reading])[0] is Outcome.TAKEN
    assert_allclose(
        np.concatenate([block.values for block in reading.blocks]), [42.2, 0.0423, 0.0433, 0.0443]
    )
    assert {block.start for block in reading.blocks} == {
        datetime.fromisoformat("2024-07-31T13:21:08.111Z").timestamp()
    }
