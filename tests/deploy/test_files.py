"""The files for deployment, by their own tools' checkers. No container engine or cluster is used."""

import re
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import yaml

from barowatch_service.config import Config, load_config
from tests.support.needs import program
from tests.support.service import Service, free_port, wait_for
from tests.support.ward import messages

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
ROLES = {"api", "ingest", "worker", "notifier"}


def check(*command):
    result = subprocess.run(list(map(str, command)), cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def test_compose_file(monkeypatch):
    monkeypatch.setenv("REDIS_PASSWORD", "sesame")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    services = yaml.safe_load(check(program("docker-compose"), "--profile=demo", "config").stdout)["services"]
    assert services.keys() == {*ROLES, "redis", "demo"}
    for role in ROLES:
        assert services[role]["command"] == f"serve --role {role}"
        assert ":sesame@redis" in services[role]["environment"]["BAROWATCH_REDIS_URL"]


def test_kubernetes_manifests():
    documents = [
        item for file in DEPLOY.glob("kubernetes/*") for item in yaml.safe_load_all(file.read_text())
    ]
    objects = [item for document in documents for item in document.get("items", [document])]
    for item in objects:
        kubernetes_validate.validate(item, kubernetes_validate.latest_version(), strict=True)
    pods = [item["spec"]["template"]["spec"] for item in objects if item["kind"] == "Deployment"]
    assert {pod["containers"][0]["args"][-1] for pod in pods} == ROLES


def test_systemd_unit(tmp_path):
    unit = tmp_path / "barowatch.service"
    installed = str(Path(sys.executable).parent)  # the checker wants the program to exist
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/barowatch/bin", installed))
    assert unit.name not in check(program("systemd-analyze"), "verify", unit).stderr


def test_prometheus_rules_use_metrics_that_the_service_has(tmp_path):
    rules = DEPLOY / "prometheus" / "rules.yml"
    check(program("promtool"), "check", "rules", rules)
    used = set(re.findall(r"barowatch_\w+", rules.read_text()))
    receiver = {"type": "alertmanager", "url": f"http://127.0.0.1:{free_port()}"}
    with Service(tmp_path, notify={"nobody": receiver}) as service:
        service.play("a", messages(20))
        service.post("a", [{"signal": "unknown"}])
        wait_for(lambda: used <= set(re.findall(r"^\w+", service.http.get("/metrics").text, re.MULTILINE)))


def test_the_example_config_is_valid_with_and_without_its_comments(tmp_path):
    example = DEPLOY / "barowatch.toml"
    assert load_config(example) == Config()
    (tmp_path / "all.toml").write_text(re.sub(r"^# ", "", example.read_text(), flags=re.MULTILINE))
    config = load_config(tmp_path / "all.toml")
    assert config.mllp_port == 2575 and config.notify.keys() == {"pager", "operators"}
