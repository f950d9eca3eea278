import json

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.exceptions import InvalidStatus

from tests.support import ward
from tests.support.service import PATIENCE_S, as_json, bed_path, wait_for

GOOD = {"signal": "ecg", "rate": 250, "unit": "mV", "start": ward.START, "values": [0.1, None, 0.3]}
MALFORMED = [
    ({"signal": "eeg"}, "unknown signal"),
    ({"unit": "furlong"}, "unknown unit"),
    ({"rate": 0}, "rate"),
    ({"rate": "fast"}, "rate"),
    ({"start": 1.7e12}, "Unix seconds"),
    ({"values": ["a"]}, "must be numbers"),
    ({"values": [True]}, "must be numbers"),
    ({"values": [[1]]}, "must be numbers"),
    ({"label": "x" * 65}, "label"),
    ({"rate": 1000, "values": [0] * 600_001}, "at most 600000 samples"),
    ({"signal": "resp", "rate": 1, "values": [0] * 2000}, "at most 1800 s"),
]


def exchange(socket, message):
    socket.send(message if isinstance(message, str | bytes) else json.dumps(message))
    return json.loads(socket.recv(PATIENCE_S))


@pytest.mark.parametrize(("change", "cause"), MALFORMED, ids=[cause for _, cause in MALFORMED])
def test_a_malformed_block_is_refused_with_its_cause_and_the_connection_goes_on(service, change, cause):
    response = service.post("malformed", [GOOD, GOOD | change])
    assert response.status_code in (413, 422) and cause in response.json()["detail"]
    assert response.headers["content-type"] == "application/problem+json"
    with service.socket("/v1/ingest") as socket:
        reply = exchange(socket, {"seq": 7, "bed": "malformed", "blocks": [GOOD, GOOD | change]})
        assert reply["seq"] == 7 and cause in reply["error"] and "retry_after" not in reply
        assert exchange(socket, {"seq": 8, "bed": "well-formed", "blocks": [GOOD]}) == {"ack": 8}
    assert service.http.get("/v1/beds/malformed").status_code == 404


@pytest.mark.parametrize(
    ("message", "seq", "cause"),
    [
        ("", None, "truncated"),
        (b"\xc1", None, "malformed"),
        ('{"seq": 1, "blocks": []}', 1, "bed"),
        ('{"seq": 2, "bed": "a\\nb", "blocks": []}', 2, "printable"),
        (json.dumps({"seq": 3, "bed": "a", "blocks": [GOOD | {"values": [float("nan")]}]}), 3, "send null"),
        ('{"seq": 4, "x": ' + "[" * 100_000, 4, "nested"),
        ('{"seq": 5, "x": "' + " " * 2**23 + '"}', 5, "at most 8388608 bytes"),
        (json.dumps({"seq": 6, "bed": "a", "blocks": [GOOD] * 1025}), 6, "at most 1024 blocks"),
    ],
    ids=range(8),
)
def test_a_malformed_message_is_answered_with_its_number_if_it_has_one(service, message, seq, cause):
    with service.socket("/v1/ingest") as socket:
        reply = exchange(socket, message)
    assert reply["seq"] == seq and cause in reply["error"]


_json = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-(2**63), 2**63) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)


def test_any_message_gets_one_answer(service):
    with service.socket("/v1/ingest") as socket:

        @given(
            st.dictionaries(st.sampled_from([*GOOD, "label"]), _json, max_size=2), st.booleans(), st.binary()
        )
        def check(change, binary, noise):
            message = {"seq": 1, "bed": "fuzzed", "blocks": [GOOD | change]}
            reply = exchange(socket, msgspec.msgpack.encode(message) if binary else message)
            assert reply.get("ack", reply.get("seq")) == 1
            assert exchange(socket, noise)["error"]

        check()
    assert "Traceback" not in service.log


def test_every_encoding_and_transport_gives_the_engines_own_result(service):
    sent = ward.messages(20)
    with service.socket("/v1/ingest") as socket:
        for seq, blocks in enumerate(sent):
            socket.send(msgspec.msgpack.encode({"seq": seq, "bed": "packed", "blocks": as_json(blocks)}))
            assert service.post("posted", blocks).json() == {"stored": 3}
        assert [json.loads(socket.recv(PATIENCE_S)) for _ in sent] == [{"ack": seq} for seq in range(20)]
    for bed in ("packed", "posted"):
        service.caught_up(bed, ward.START + 20)
        assert ward.stored(service, bed) == ward.expected(sent)


def test_a_flood_gets_back_pressure_and_loses_nothing(service):
    sent = ward.messages(600)
    frames = [json.dumps({"seq": 1, "bed": "flood", "blocks": as_json(blocks)}) for blocks in sent]
    with service.socket("/v1/ingest", max_queue=None) as socket:
        for frame in frames:
            socket.send(frame)
        assert all(json.loads(socket.recv(PATIENCE_S)) == {"ack": 1} for _ in frames)
    service.caught_up("flood", ward.START + 600)
    assert ward.stored(service, "flood") == ward.expected(sent)


def test_one_long_block_of_one_channel_is_processed_once_the_feed_is_quiet(service):
    ecg = next(block for block in ward.messages(30, each_s=30)[0] if block.signal == "ecg")
    service.post("lonely", [ecg])
    wait_for(lambda: service.get("/v1/beds/lonely")["time"] == ward.START + 30)


def test_too_many_channels_are_refused_before_they_are_acknowledged(service):
    leads = [GOOD | {"label": f"lead {number}"} for number in range(13)]
    assert service.post("crowded", leads[:12]).status_code == 200
    assert "at most 12 ecg channels" in service.post("crowded", leads[11:]).json()["detail"]
    assert service.post("crowded", leads[:12]).status_code == 200
    assert service.post("crowded", leads[12:], patient="first").status_code == 422


@pytest.mark.parametrize("name", ["ICU/3", "<b>x</b>", "a,b", "{tag}", "100%", "a%2Fb", "病床 1", "a/trends"])
def test_a_beds_name_stays_text(service, name):
    assert service.post(name, [GOOD]).status_code == 200
    assert service.get(bed_path(name))["bed"] == name
    assert name in [bed["bed"] for bed in service.get("/v1/beds")]


def test_the_limit_on_beds_lifts_with_a_discharge(small):
    assert [small.post(f"bed-{number}", [GOOD]).status_code for number in range(4)] == [200, 200, 200, 409]
    assert small.post("bed-0", [GOOD]).status_code == 200
    small.http.post("/v1/beds/bed-0/discharge")
    wait_for(lambda: small.post("bed-3", [GOOD]).status_code == 200)
    assert 'barowatch_ingest_refusals_total{cause="too_many_beds"' in small.http.get("/metrics").text


def test_the_limits_on_connections_and_bytes(small):
    with small.socket("/v1/live"), small.socket("/v1/ingest"), pytest.raises(InvalidStatus, match="503"):
        small.socket("/v1/live")
    assert small.http.post("/v1/beds/a/samples", content=iter([b" " * 2**20, b"{}"])).status_code == 413
    assert small.http.post("/v1/beds/a/samples", content=b" " * 2**25).status_code == 413
