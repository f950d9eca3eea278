import numpy as np
import pytest

from barowatch_service.recordings import ReadOptions, Recording, RecordingError
from barowatch_service.recordings.names import VAGUE, recognise
from barowatch_service.recordings.source import Piece, Source, Track
from barowatch_service.recordings.text.titles import parse_title

NAMES = {
    "ecg": "ECG|ekg|II|MLII|aVF|V|V5|MCL1|Lead III|ECG lead AVL|ECG_II|ECGII|Intellivue/ECG_V5|CM5",
    "abp": "ABP|ART|ART 1|BP|Blood pressure|arterial pressure|SNUADC/ART|FEM|UAP|reBAP|ArtBP|AO",
    "resp": "RESP|Resp. Imp.|Resp (nasal)|paw|AWP|CO2|Thorax|Airway pressure",
    "icp": "ICP|icp2|Intracranial pressure",
    "cbfv": "CBFV-L|mcav|FVr|MCA velocity",
    VAGUE: "Pressure|Pressure1|Pressure 2|P1|IBP2|MABP|ABP mean",
    None: "PAP|PA|CVP|RAP|LAP|UVP|LV pressure|Pulmonary arterial pressure|Central venous pressure|"
    "Pulmonary artery|BP (PA)|Cuff pressure|CPP|PLETH|EEG C3-A2|HR|ECG_HR|ABP_SYS|ABPSys|Resp rate|etCO2|"
    "Pulse pressure|EDF Annotations|",
}


@pytest.mark.parametrize(("signal", "names"), NAMES.items())
def test_channels_are_known_by_their_usual_names(signal, names):
    assert {name: recognise(name) for name in names.split("|")} == dict.fromkeys(names.split("|"), signal)


@pytest.mark.parametrize(
    ("title", "name", "unit"),
    [
        ("ECG (µV)", "ECG", "µV"),
        ("ecg_uV", "ecg", "uV"),
        ("ABP in kPa", "ABP", "kPa"),
        ("ABP/mmHg", "ABP", "mmHg"),
        ("CBFV-L [cm/s]", "CBFV-L", "cm/s"),
        ("timeMs", "time", "Ms"),
        ("ECG (V)", "ECG", "V"),
        ("ECG_V", "ECG_V", ""),
        ("ECG (II)", "ECG (II)", ""),
        ("Pressure PA", "Pressure PA", ""),
        ("Pressure (PA)", "Pressure (PA)", ""),
    ],
)
def test_a_title_is_split_into_name_and_unit(title, name, unit):
    assert parse_title(title) == (name, unit)


def recording(*tracks, size=1.0, **options):
    values = size * np.linspace(1, 2, 250)
    source = Source(
        format="test",
        tracks=[Track(name, unit, 250.0) for name, unit in tracks],
        read=lambda wanted: iter([[Piece(number, 0.0, 250.0, values) for number in wanted]]),
        duration=1.0,
    )
    return Recording(source, ReadOptions(**options))


def test_vague_pressures_are_candidates_only_when_none_is_named_arterial():
    vague = ("Pressure", "mmHg"), ("Pressure", "mV")
    assert [channel[:3] for channel in recording(*vague).channels] == [
        ("abp", "Pressure", "mmHg"),
        ("abp", "Pressure #2", "uncalibrated"),
    ]
    assert [channel.label for channel in recording(*vague, ("ART", "mmHg")).channels] == ["ART"]


def test_a_channel_without_a_unit_gets_the_usual_one_only_at_its_usual_size():
    assert recording(("ABP", ""), size=70).channels[0].unit == "mmHg"
    in_kpa = recording(("ABP", ""), size=9)
    assert in_kpa.channels[0].unit == "uncalibrated" and "--unit" in in_kpa.notes[0]
    with pytest.raises(RecordingError, match=r"'ECG'.*--unit"):
        recording(("ECG", ""), size=1000)


def test_options_name_select_and_scale_channels():
    tracks = ("Kanal 1", ""), ("ABP", "mmHg"), ("II", "mV")
    options = {"channels": {"kanal 1": "ecg", "II": "ignore"}, "units": {"ecg": "uV"}}
    ((block,),) = recording(*tracks, size=1000, signals=frozenset({"ecg"}), **options).batches()
    assert (block.signal, block.label, block.unit, block.values[0]) == ("ecg", "Kanal 1", "mV", 1)


def test_an_option_for_a_channel_that_is_not_there_is_noted():
    assert not recording(("ECG", "mV"), units={"ecg (mV)": "uV"}).notes
    assert "'EGC'" in recording(("ECG", "mV"), units={"EGC": "uV"}).notes[0]


def test_a_file_of_unknown_channels_lists_them():
    with pytest.raises(RecordingError, match=r"'PAP'.*'x'.*--channel"):
        recording(("PAP", "mmHg"), ("x", ""))
