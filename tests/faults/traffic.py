"""A gateway and a live client that keep going through whatever happens to the service."""

import contextlib
import json
import threading
import time

from websockets.exceptions import WebSocketException

from tests.support import ward
from tests.support.service import PATIENCE_S, as_json, wait_for

SECONDS = 120
PACE_S = 0.005
BROKEN = (OSError, WebSocketException)


class Traffic:
    """Plays the same patient into each bed. `with Traffic(...) as traffic: traffic.reach(40); kill()`.

    On leaving, it checks that the queries and the live stream both equal an undisturbed engine's output.
    """

    def __init__(self, ingest, api, beds, sent=None):
        self._ingest, self._api, self.beds = ingest, api, beds
        self._sent = sent or ward.messages(SECONDS, lead_off=True)
        self.acknowledged, self.refusals, self.live = 0, [], []
        self._allowed, self._over, self._listening = 0, False, threading.Event()
        self._threads = [threading.Thread(target=part, daemon=True) for part in (self._follow, self._send)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        assert self._listening.wait(PATIENCE_S)
        return self

    def __exit__(self, failed, *_):
        try:
            if not failed:
                self._check()
        finally:
            self._over = True

    def reach(self, second, then=15):
        """Wait until so many seconds are acknowledged. `then` more follow: a fault falls in mid-stream."""
        self._allowed = second + then
        wait_for(lambda: self.acknowledged >= second)

    def told(self, kind):
        return [message for message in self.live if message["type"] == kind]

    def _check(self):
        self.reach(len(self._sent))
        expected = ward.expected(self._sent)
        for bed in self.beds:
            self._api.caught_up(bed, self._sent[-1][0].end)
            wait_for(lambda bed=bed: expected["trends"][-1] in ward.streamed(self.live, bed)["trends"][-1:])
            assert ward.stored(self._api, bed) == expected
            assert ward.streamed(self.live, bed) == expected

    def _send(self):
        while not self._over:
            with contextlib.suppress(*BROKEN), self._ingest.socket("/v1/ingest") as socket:
                while not self._over:
                    time.sleep(PACE_S)
                    if self.acknowledged < min(self._allowed, len(self._sent)):
                        self._send_second(socket)
            time.sleep(0.1)

    def _send_second(self, socket):
        blocks = as_json(self._sent[self.acknowledged])
        for bed in self.beds:
            socket.send(json.dumps({"seq": self.acknowledged, "bed": bed, "blocks": blocks}))
        replies = [json.loads(socket.recv()) for _ in self.beds]
        if refusals := [reply for reply in replies if "ack" not in reply]:
            self.refusals += refusals
            time.sleep(0.1)
        else:
            self.acknowledged += 1

    def _follow(self):
        path = f"/v1/live?beds={','.join(self.beds)}&topics=trends,alerts,beats,status"
        while not self._over:
            after = f"&after={self.live[-1]['cursor']}" if self.live else ""
            with contextlib.suppress(*BROKEN), self._api.socket(path + after) as socket:
                while not self._over:
                    self.live.append(json.loads(socket.recv()))
                    self._listening.set()
            time.sleep(0.1)
