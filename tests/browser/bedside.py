"""A simulated bed that streams to a service in real time."""

import threading
import time

import httpx

from barowatch.simulation import Simulator
from tests.support.engine import part
from tests.support.service import as_json, bed_path

BLOCK_S = 0.5


class Bedside(threading.Thread):
    """Like a gateway, it keeps what it could not send. `off` holds the signals whose sensors are off."""

    def __init__(self, service, bed, scenario, history_s=20, label=None, headers=None):
        super().__init__()
        self._http = httpx.Client(base_url=service.url, headers=headers, trust_env=False, timeout=30)
        self._path, self._label = f"{bed_path(bed)}/samples", label
        self._simulator = Simulator(scenario, start=int(time.time()) - history_s)
        self._ended = threading.Event()
        self.off, self.paused = set(), False

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._ended.set()
        self.join()
        self._http.close()

    def run(self):
        message = None
        while not self._ended.wait(0.05):
            behind = time.time() - self._simulator.start - self._simulator.elapsed
            if message is None and behind >= BLOCK_S and not self.paused:
                blocks = self._simulator.read(min(behind - behind % BLOCK_S, 60)).blocks
                message = {"blocks": as_json(map(self._as_measured, blocks)), "simulated": True}
            try:
                if message and self._http.post(self._path, json=message).is_success:
                    message = None
            except httpx.TransportError:
                pass

    def _as_measured(self, block):
        block = part(block)
        block.label = self._label or block.label
        if block.signal in self.off:
            block.values[:] = float("nan")
        return block
