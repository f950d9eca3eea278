import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import trustme

from barowatch import BlockError
from barowatch_service.access import tokens
from barowatch_service.client import Client, RefusedError, UnavailableError
from tests.support import ward
from tests.support.service import PATIENCE_S, Service, as_json

SENT = ward.messages(100, 2, lead_off=True)


def test_sending_and_following_outlast_a_restart_with_tls_and_tokens(tmp_path):
    authority, ca, cert = trustme.CA(), tmp_path / "ca.pem", tmp_path / "cert.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(cert)
    access = {"tokens_file": tmp_path / "tokens.json", "tls_cert": cert}
    token = tokens.create(access["tokens_file"], "all", tokens.SCOPES, ["a", "b,/c"])
    expected, following = ward.expected(SENT), threading.Event()

    def follow(client):
        messages, deadline = [], time.monotonic() + 3 * PATIENCE_S
        for message in client.follow(["a"], ["trends", "beats", "alerts", "status"]):
            following.set()
            messages.append(message)
            if message["type"] == "trend" and message["time"] == expected["trends"][-1][0]:
                break
            assert time.monotonic() < deadline  # a status comes every few seconds
        return messages

    def send(client, bed, sent):
        for blocks in sent:
            client.send(bed, *blocks)

    with Service(tmp_path, access=access, limits={"samples_per_block": 5000}) as service:
        trusted = {"token": token, "ca": ca, "patience_s": PATIENCE_S}
        with (
            Client(f"{service.ws_url}/v1/ingest", **trusted) as by_socket,
            Client(service.url, **trusted) as by_http,
            ThreadPoolExecutor(3) as threads,
        ):
            live = threads.submit(follow, by_socket)
            assert following.wait(PATIENCE_S), live.exception()
            routes = {"a": by_socket, "b,/c": by_http}
            for bed, client in routes.items():
                send(client, bed, SENT[:20])
            service.stop()
            sending = [threads.submit(send, client, bed, SENT[20:]) for bed, client in routes.items()]
            service.start()
            assert [each.result(PATIENCE_S) for each in sending] == [None, None]
            assert ward.streamed(live.result(PATIENCE_S), "a") == expected

            service.http.headers["Authorization"] = f"Bearer {token}"
            service.caught_up("b,/c", ward.START + 100)
            assert ward.stored(service, "b,/c") == expected
            by_socket.set_context("a", coma=True)
            assert service.get("/v1/beds/a/context")["coma"]

            (block, *_) = as_json(SENT[0])
            for client in routes.values():
                with pytest.raises(RefusedError, match="at most 5000 samples"):
                    client.send("a", block | {"values": [0] * 5001})
                with pytest.raises(RefusedError, match="do not cover"):
                    client.send("z", block)
                with pytest.raises(BlockError, match="unknown unit"):
                    client.send("a", block | {"unit": "furlong"})

        for url in (service.url, service.ws_url):
            for wrong, cause in (({"token": "no", "ca": ca}, "401"), ({"token": token}, "CERTIFICATE")):
                with Client(url, **wrong) as client:
                    with pytest.raises(RefusedError, match=cause):
                        client.send("a", block)
                    with pytest.raises(RefusedError, match=cause):
                        next(client.follow())


@pytest.mark.parametrize("scheme", ["ws", "http", "mllp"])
def test_patience_runs_out(scheme):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"{scheme}://127.0.0.1:{closed.getsockname()[1]}"
        with Client(url, patience_s=0.2) as client, pytest.raises(UnavailableError):
            client.send("a", *SENT[0])
