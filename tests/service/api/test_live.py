import json
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from barowatch_service.store import keys
from tests.support import ward
from tests.support.service import PATIENCE_S, receive, wait_for
from tests.support.ward import START

EVERYTHING = "trends,alerts,beats,instant,waveforms"


def trend_at(time):
    return lambda message: message["type"] == "trend" and message["time"] == time


@pytest.fixture(scope="module")
def heard(service):
    """All that a client hears which connects before the bed exists."""
    with service.socket(f"/v1/live?beds=followed&topics={EVERYTHING}", max_queue=None) as live:
        service.play("unfollowed", ward.messages(10))
        service.play("followed", ward.messages(100, lead_off=True))
        return receive(live, trend_at(START + 100))


def test_the_stream_the_queries_and_the_engine_agree(service, heard):
    sent = ward.messages(100, lead_off=True)
    assert ward.streamed(heard, "followed") == ward.stored(service, "followed") == ward.expected(sent)
    assert {message["bed"] for message in heard} == {"followed"}
    assert len({message["cursor"] for message in heard}) == len(heard)
    hr = [value for message in heard if message["type"] == "instant" for value in message["values"]["hr"]]
    assert hr == service.get("/v1/beds/followed/instant", start=0)["values"]["hr"]
    abp = [message["values"] for message in heard if message.get("signal") == "abp"]
    np.testing.assert_allclose(
        abp, [block.values for each in sent for block in each if block.signal == "abp"], 1e-5
    )


def test_a_client_resumes_exactly_after_any_message(service, heard):
    for place in range(200, 212):
        path = f"/v1/live?beds=followed&topics={EVERYTHING}&after={heard[place]['cursor']}"
        with service.socket(path, max_queue=None) as live:
            assert receive(live, trend_at(START + 100)) == heard[place + 1 :]


def test_the_default_topics_are_trends_and_alerts(service, heard):
    with service.socket("/v1/live?beds=followed&after=0", max_queue=None) as live:
        assert {message["type"] for message in receive(live, trend_at(START + 100))} - {"gap"} == {
            "trend",
            "alert",
        }


def test_a_cursor_older_than_the_journal_still_gives_every_alert(small):
    with small.socket("/v1/live?topics=status") as live:
        cursor = json.loads(live.recv(PATIENCE_S))["cursor"]
    sent = ward.messages(100, lead_off=True)
    small.play("old", sent)
    wait_for(lambda: small.get("/v1/alerts", state="open"))  # the feed has gone silent: all is relayed
    small.store().xtrim(keys.JOURNAL, maxlen=1, approximate=False)
    with small.socket(f"/v1/live?after={cursor}") as live:
        missed = receive(live, lambda message: message["type"] == "gap")
    assert ward.streamed(missed, "old")["alerts"] == ward.expected(sent)["alerts"] != []


def test_the_status_topic_is_a_heartbeat(service):
    with service.socket("/v1/live?topics=status&beds=nobody") as live:
        first, second = (json.loads(live.recv(PATIENCE_S)) for _ in range(2))
    assert first["store"] == "ok" and first["workers"] == 1 and second["time"] > first["time"]


@pytest.mark.parametrize("query", ["topics=gossip", "after=yesterday"])
def test_a_bad_request_fails_the_handshake(service, query):
    with pytest.raises(InvalidStatus, match="422"):
        service.socket(f"/v1/live?{query}")


def test_a_stalled_client_is_cut_off_alone_and_resumes_without_a_loss(service):
    sent, path = ward.messages(540, each_s=10, lead_off=True), f"/v1/live?beds=stalling&topics={EVERYTHING}"
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", urlsplit(service.url).port))
    with (
        service.socket(path, sock=narrow, max_queue=1) as stalled,
        service.socket(path, max_queue=None) as good,
    ):
        service.play("stalling", sent)
        everything = receive(good, trend_at(START + 540))
        wait_for(lambda: "barowatch_live_clients_cut_off_total 1" in service.http.get("/metrics").text)
        before = []
        with pytest.raises(ConnectionClosed):
            receive(stalled, before.append)
    with service.socket(f"{path}&after={before[-1]['cursor']}", max_queue=None) as resumed:
        assert before + receive(resumed, trend_at(START + 540)) == everything
