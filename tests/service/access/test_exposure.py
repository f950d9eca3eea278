"""Where the service will listen, and which names it answers to. No test listens beyond loopback."""

import ssl

import httpx
import pytest
import trustme
from websockets.exceptions import InvalidStatus

from barowatch_service import service as barowatch
from barowatch_service.access import tokens
from barowatch_service.access.gate import Gate
from barowatch_service.config import ConfigError, load_config
from tests.support.service import Service, receive

EVERYWHERE = "0.0.0.0"
FRIEND = "https://wall.example"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    access = {"allowed_hosts": ["proxy.example"], "allowed_origins": [FRIEND]}
    with Service(tmp_path_factory.mktemp("open"), access=access) as service:
        yield service


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:{port}"}, 200),
        ({"Host": "[::1]:{port}"}, 200),
        ({"Host": "Proxy.example", "Origin": "https://proxy.example"}, 200),
        ({"Origin": "http://127.0.0.1:{port}"}, 200),
        ({"Origin": "http://localhost:{port}"}, 200),
        ({"Host": "other.example:{port}"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Host": "other.example@localhost"}, 403),
        ({"Host": "other.example:{port}", "Origin": "http://other.example:{port}"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://localhost:1"}, 403),
        ({"Origin": "http://[oops"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_on_loopback_only_foreign_names_are_refused(service, headers, status):
    sent = {name: value.format(port=service.settings["port"]) for name, value in headers.items()}
    assert service.http.get("/v1/beds", headers=sent).status_code == status


@pytest.mark.parametrize("path", ["/v1/live", "/v1/ingest"])
def test_a_foreign_page_gets_no_socket(service, path):
    with pytest.raises(InvalidStatus, match="403"):
        service.socket(path, origin="http://other.example").close()


def test_an_allowed_origin_passes_a_browsers_preflight(service):
    asked = {"Origin": FRIEND, "Access-Control-Request-Method": "PUT"}
    answer = service.http.options("/v1/beds/a/context", headers=asked)
    assert answer.headers["access-control-allow-origin"] == FRIEND


def test_beyond_loopback_it_needs_credentials_or_to_be_told(tmp_path):
    def gate(**settings):
        return Gate(load_config(host=EVERYWHERE, data_dir=tmp_path, **settings))

    with pytest.raises(ConfigError, match="barowatch token create"):
        gate()
    assert gate(access={"no_auth": True}).admit("")
    assert not gate(role="worker").admit("")
    secret = tokens.create(tmp_path / "tokens.json", "someone", ["read"])
    assert gate().admit(tokens.digest(secret)).name == "someone"
    assert not gate(access={"no_auth": True}).admit("")
    with pytest.raises(ConfigError, match=r"hl7\.allow"):
        gate(mllp_port=2575)
    assert gate(mllp_port=2575, hl7={"allow": ["127.0.0.0/8"]})
    tokens.revoke(tmp_path / "tokens.json", "someone")
    with pytest.raises(ConfigError, match="holds no token"):
        gate()


def test_a_named_file_of_tokens_must_exist(tmp_path):
    config = load_config(port=0, data_dir=tmp_path, access={"tokens_file": tmp_path / "mistyped.json"})
    with pytest.raises(ConfigError, match="cannot read the tokens"):
        barowatch.run(config)


def test_tls_serves_http_and_websockets(tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    with Service(tmp_path, "--tls-cert", tmp_path / "server.pem") as service:
        assert service.url.startswith("https://")
        assert httpx.get(f"{service.url}/v1/beds", verify=trust, trust_env=False).json() == []
        with service.socket("/v1/live?topics=status", ssl=trust) as live:
            assert receive(live, bool)[0]["store"] == "ok"
        with pytest.raises(httpx.TransportError):
            httpx.get(service.url.replace("https", "http"), trust_env=False)
