"""Requests made up from the OpenAPI document, valid and not: none may crash the service or depart from it."""

import subprocess
import sys

from tests.support.service import Service
from tests.support.ward import messages

CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance"
# Most requests go to a bed that exists. Its discharge is left out, or it would not exist for long.
CONFIG = """
[dictionaries.beds]
values = ["occupied"]
[parameters]
"path.bed" = { dictionary = "beds", probability = 0.8 }
"""


def test_schemathesis_finds_no_fault(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    with Service(tmp_path) as service:
        service.play("occupied", messages(300, 60, lead_off=True))
        options = ["--checks", CHECKS, "--seed=1", "--max-examples=20", "--phases=coverage,fuzzing"]
        options += ["--exclude-path-regex=discharge", "--suppress-health-check=all", "--request-timeout=60"]
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", *options]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        assert "Traceback" not in service.log
