"""Real services for tests: `with Service(tmp_path) as service: service.http.get("/v1/beds")`."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from itertools import count
from urllib.parse import quote

import httpx
import psutil
import redis
from websockets.sync.client import connect

from barowatch_service.store import keys

PATIENCE_S = 90
COMPILING_S = 540
_numbers = count()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, patience_s=PATIENCE_S, pause_s=0.05):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(pause_s)
    return value


def variables(settings, prefix="BAROWATCH_"):
    found = {}
    for name, value in settings.items():
        if isinstance(value, dict):
            found |= variables(value, f"{prefix}{name.upper()}__")
        else:
            found[prefix + name.upper()] = json.dumps(value) if isinstance(value, list | bool) else str(value)
    return found


class Service:
    """`barowatch serve` on a free port. Keywords are settings: `Service(path, limits={"beds": 2})`."""

    def __init__(self, directory, *flags, program=("-m", "barowatch_service", "serve"), **settings):
        directory.mkdir(parents=True, exist_ok=True)
        self.settings = {"port": 0, "data_dir": directory / "data", "log_format": "json", **settings}
        self._command = [sys.executable, *program, *map(str, flags)]
        self._log = directory / f"service-{next(_numbers)}.log"
        self.process = self.http = self.url = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, kind, *_):
        self.kill() if kind else self.stop()
        if kind:
            print(self.log)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def ws_url(self):
        return self.url.replace("http", "ws", 1)

    def launch(self):
        """Start without waiting, so that several can start side by side."""
        self._seen = len(self.log) if self._log.exists() else 0
        with self._log.open("a") as log:
            environment = os.environ | variables(self.settings)
            self.process = subprocess.Popen(self._command, env=environment, stdout=log, stderr=log)
        return self

    def start(self, ready=True):
        """Also after `stop` or `kill`, on the same port."""
        if self.process is None or self.process.returncode is not None:
            self.launch()
        found = wait_for(lambda: self._logged(r'"url": "(.*?:(\d+))"'), COMPILING_S)
        self.url, self.settings["port"] = found[1], int(found[2])
        self.http = self.http or httpx.Client(
            base_url=self.url, timeout=PATIENCE_S, trust_env=False, verify=False
        )
        wait_for(lambda: self._answers("/readyz" if ready else "/healthz"), COMPILING_S)
        if ready and self.settings.get("role", "all") in ("all", "worker"):
            wait_for(lambda: self._logged("Worker started"), COMPILING_S)
        return self

    def stop(self):
        """As an operator would. Returns the exit status."""
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.kill()

    def kill(self, everything=True):
        """kill -9, by default of the workers and the embedded store too."""
        if self.process and self.process.poll() is None:
            victims = [psutil.Process(self.process.pid), *(self.children() if everything else ())]
            for victim in victims:
                with contextlib.suppress(psutil.NoSuchProcess):
                    victim.kill()
            self.process.wait()

    def children(self, containing=""):
        family = psutil.Process(self.process.pid).children(recursive=True)
        return [child for child in family if containing in " ".join(child.cmdline())]

    def store(self):
        """A client of the embedded store."""
        (server,) = self.children("valkey-server")
        paths = [item.laddr for item in server.net_connections("unix") if item.laddr]
        return redis.Redis(unix_socket_path=paths[0], protocol=2)

    def socket(self, path, **options):
        return connect(
            self.ws_url + path, **{"max_size": None, "open_timeout": PATIENCE_S, "proxy": None} | options
        )

    def get(self, path, **parameters):
        response = self.http.get(path, params=parameters or None)
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, bed, blocks, **more):
        return self.http.post(f"{bed_path(bed)}/samples", json={"blocks": as_json(blocks), **more})

    def play(self, bed, messages):
        """Send lists of blocks, and wait until they have been processed."""
        with self.socket("/v1/ingest") as ingest:
            for seq, blocks in enumerate(messages):
                ingest.send(json.dumps({"seq": seq, "bed": bed, "blocks": as_json(blocks)}))
                assert json.loads(ingest.recv(PATIENCE_S)) == {"ack": seq}
        return self.caught_up(bed, max(block.end for block in messages[-1]))

    def caught_up(self, bed, end):
        """The bed's summary, once its newest sample ends at `end`."""

        def summary():
            state = self.get(bed_path(bed))
            return state if abs((state["newest"] or 0) - end) < 0.05 and not state["delay_s"] else None

        return wait_for(summary)

    def empty(self):
        """Discharge every bed, and wait until the workers have let them go."""
        for bed in self.get("/v1/beds"):
            self.http.post(f"{bed_path(bed['bed'])}/discharge")
        store = self.store()
        wait_for(lambda: not store.scard(keys.ACTIVE))

    def _logged(self, pattern):
        assert self.process.poll() is None, self.log
        return re.search(pattern, self.log[self._seen :])

    def _answers(self, path):
        assert self.process.poll() is None, self.log
        try:
            return self.http.get(path).status_code == 200
        except httpx.TransportError:
            return False


def bed_path(bed):
    return f"/v1/beds/{quote(bed, safe='')}"


def key_of(client, bed, name):
    """The name of a key of the stay in a bed."""
    return keys.of_stay(wait_for(lambda: client.hget(keys.OCCUPANTS, bed)).decode(), name)


def as_json(blocks):
    return [
        block
        if isinstance(block, dict)
        else {
            **{name: getattr(block, name) for name in ("signal", "label", "rate", "unit", "start")},
            "values": [None if value != value else value for value in block.values.tolist()],
        }
        for block in blocks
    ]


def receive(client, until):
    """The messages of a live client, up to and including the first for which `until` holds."""
    messages = [json.loads(client.recv(PATIENCE_S))]
    while not until(messages[-1]):
        messages.append(json.loads(client.recv(PATIENCE_S)))
    return messages
