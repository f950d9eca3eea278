"""The Dockerfile's own commands, run outside the checkout in a clean environment and without an engine.

It is also the test of the wheel. It downloads and compiles everything again, so only CI runs it.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from string import Template

import httpx
import pytest

from tests.support.service import as_json, free_port, wait_for
from tests.support.ward import messages

ROOT = Path(__file__).parents[2]


def build(folder):
    """Returns the environment and the last of each other instruction, with every path moved into `folder`."""
    text = re.sub(r"(?<=[ =])/(opt|data)\b", rf"{folder}/\1", (ROOT / "Dockerfile").read_text())
    own = ("BAROWATCH_", "PYTHON", "NUMBA_", "VIRTUAL_ENV")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    (folder / "bin").mkdir()
    (folder / "bin" / "python").symlink_to(Path(sys.executable).resolve())
    environment["PATH"], directory, rest = f"{folder}/bin:{os.defpath}", folder, {}
    for instruction, argument in re.findall(r"^([A-Z]+) (.*)", text.replace("\\\n", " "), re.MULTILINE):
        if instruction in ("ARG", "ENV"):
            expanded = Template(argument).substitute(environment)
            environment |= dict(pair.split("=", 1) for pair in shlex.split(expanded))
        elif instruction == "WORKDIR":
            (directory := Path(argument)).mkdir(parents=True)
        elif (instruction, argument) == ("COPY", ". ."):
            for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, directory / name)
        elif instruction == "RUN" and not argument.startswith("useradd"):
            subprocess.run(argument, shell=True, cwd=directory, env=environment, check=True)
        else:
            rest[instruction] = argument
    shutil.rmtree(directory)  # the last stage has no source
    return environment, rest


@pytest.mark.skipif(not os.environ.get("CI"), reason="takes minutes; set CI=true to run it")
def test_the_image_serves_without_compiling(tmp_path):
    environment, instructions = build(tmp_path)
    port = free_port()
    environment |= {"BAROWATCH_HOST": "127.0.0.1", "BAROWATCH_PORT": str(port)}
    options = {"env": environment, "cwd": tmp_path}
    entry, probe = (
        json.loads(instructions["ENTRYPOINT"]),
        json.loads(instructions["HEALTHCHECK"].split("CMD")[1]),
    )
    kernels = set(Path(environment["NUMBA_CACHE_DIR"]).rglob("*.nbc"))
    token = subprocess.check_output(
        [*entry, "token", "create", "test", "--scope=ingest,read"], text=True, **options
    )
    assert subprocess.run(probe, **options).returncode == 1
    headers = {"Authorization": f"Bearer {token.strip()}"}
    with (
        subprocess.Popen([*entry, *json.loads(instructions["CMD"])], **options) as server,
        httpx.Client(
            base_url=f"http://127.0.0.1:{port}", headers=headers, trust_env=False, timeout=60
        ) as http,
    ):
        try:
            wait_for(lambda: subprocess.run(probe, **options).returncode == 0)
            assert "Barowatch" in http.get("/").text
            assert http.get("/static/vendor/LICENSE").is_success
            assert http.post("/v1/beds/a/samples", json={"blocks": as_json(messages(300, 300)[0])}).is_success
            wait_for(lambda: http.get("/v1/beds/a").json()["values"]["brs"])
        finally:
            server.terminate()
    assert server.returncode == 0
    assert kernels and set(Path(environment["NUMBA_CACHE_DIR"]).rglob("*.nbc")) == kernels
