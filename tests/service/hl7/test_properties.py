from contextlib import suppress

import hl7 as python_hl7
import numpy as np
import pytest
from hl7apy.parser import parse_message
from hypothesis import given, settings
from hypothesis import strategies as st

from barowatch import Block
from barowatch_service.hl7.acknowledgement import acknowledge
from barowatch_service.hl7.encoder import encode_waves
from barowatch_service.hl7.explanation import Explanation
from barowatch_service.hl7.findings import verdict
from barowatch_service.hl7.framing import Deframer
from barowatch_service.hl7.message import Hl7Error, Message, component, escape
from barowatch_service.hl7.reader import Reader
from barowatch_service.hl7.settings import Hl7Settings
from tests.support import hl7
from tests.support.hl7 import ART, ECG_II, T0, message, obr

UNITS = {"ecg": "mV", "abp": "uncalibrated", "resp": "", "icp": "mmHg", "cbfv": "cm/s"}
SEEDS = [
    hl7.mindray([1, None, 32767]),
    message(obr(span=0.999), hl7.capsule_wave("27^^CAPSULE", "1.99.1.27", [1.5, 2], 3.333333, "uV")),
    hl7.capsule_plain([("27", [1, 2]), ("51920", [3])], T0),
    message(hl7.wcm_wave(ART, [1, 2], 120, "mm[Hg]", 0.2, "artery")),
    message(obr(span=0.004), hl7.obx("NA", ECG_II, "1.1.1.1", [1, 2], "10.mV/4096")),
]
AWKWARD = st.sampled_from(
    [
        b"", b"0", b"-1", b"1e999", b"1e308", b"1e-320", b"nan", b"inf", b'""', b"9" * 400, b"\xff", b"\\",
        b"\\X1C\\", b"^", b"~", b"&", b"\r", b"|", b"99999999999999", b"00010101000000+1959", b"0.mV",
        b"mV/0", b"\xd9\xa3", b"\xc2\xb2", b"MSH|^~\\&|", b"[1]", b"null",
    ]
)  # fmt: skip


def read(data):
    return Reader(Hl7Settings(), 600_000).read(Message(data), T0)


@st.composite
def damaged(draw):
    fields = draw(st.sampled_from(SEEDS)).split(b"|")
    for _ in range(draw(st.integers(1, 4))):
        filled = [place for place, field in enumerate(fields) if field]
        place = draw(st.sampled_from(filled) | st.integers(0, len(fields) - 1))
        keep = draw(st.sampled_from([0, 0, 3, 1000]))
        fields[place] = fields[place][:keep] + draw(AWKWARD | st.binary(max_size=6))
    return b"|".join(fields)


@settings(max_examples=1000)
@given(damaged() | st.binary().map(b"MSH".__add__))
def test_a_damaged_message_gives_sound_blocks_or_a_cause(data):
    explanation = "\n".join(Explanation(data, Hl7Settings(), 1000).lines())
    assert explanation and "Quixley" not in explanation
    with suppress(Hl7Error):
        readings = read(data)
        for reading in readings:
            assert all(finding.block or finding.reason for finding in reading.findings)
            assert not any(np.isinf(block.values).any() for block in reading.blocks)
        for reply in acknowledge(Message(data), *verdict(readings), "auto"):
            assert [fields[0] for fields in Message(reply).segments()] in (["MSA"], ["MSA", "ERR"])


@given(
    signal=st.sampled_from(list(UNITS)),
    label=st.text(max_size=64).filter(lambda text: text == text.strip() and text != '""'),
    rate=st.floats(50, 10_000),
    values=st.lists(st.none() | st.floats(-1e9, 1e9, width=32), min_size=1, max_size=50),
)
def test_the_encoder_loses_nothing(signal, label, rate, values):
    sent = Block(signal=signal, label=label, rate=rate, unit=UNITS[signal], start=T0 + 0.25, values=values)
    ((got,),) = (reading.blocks for reading in read(encode_waves("b", [sent], "1")))
    assert (got.signal, got.label, got.rate, got.unit, got.start) == (
        signal,
        label,
        rate,
        sent.unit,
        sent.start,
    )
    np.testing.assert_array_equal(got.values, sent.values)


@given(st.text(st.characters(codec="ascii"), min_size=1).map("<{}>".format))
def test_escapes_agree_with_python_hl7(text):
    peer = python_hl7.parse(f"MSH|^~\\&|A\rPID|||{escape(text)}|x")
    assert peer["PID.F3"] == text and peer["PID.F4"] == "x"
    assert component(escape(text)) == text
    if text.isprintable():
        assert component(peer.escape(text)) == text


@given(
    st.lists(st.sampled_from([b"", b"\0\0", b"\r\n", b"junk", b"\x1c\r"]), min_size=5, max_size=5), st.data()
)
def test_frames_survive_any_cuts_and_any_junk_between_them(junk, data):
    stream = b"".join(filler + hl7.framed(seed) for filler, seed in zip(junk, SEEDS, strict=True))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=30)))
    deframer = Deframer(10_000)
    pieces = [stream[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(stream)], strict=True)]
    assert [found for piece in pieces for found in deframer.feed(piece)] == SEEDS


def test_hl7apy_accepts_what_the_encoder_writes():
    block = Block(signal="abp", label="ART", rate=62.5, unit="mmHg", start=T0, values=[80.04, None, 120])
    parsed = parse_message(encode_waves("b", [block], "1", patient="P", resolutions={"abp": 0.1}).decode())
    observation = parsed.oru_r01_patient_result.oru_r01_order_observation.oru_r01_observation
    assert [each.obx.obx_5.to_er7() for each in observation] == ["800^^1200", "62.5", "0.1"]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("Z|\r" * 20_001, "20000 segments"), ("OBX|1|NA|1\r" * 4097, "4096 waves")],
    ids=["rows", "waves"],
)
def test_limits(rows, cause):
    with pytest.raises(Hl7Error, match=cause):
        read(message(rows))
