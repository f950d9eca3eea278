"""A real service under load, with its store, the gateways and the clients on this machine.

python -m tests.benchmarks.load --beds 200 500 --seconds 600 --against d2c3b26

One simulated patient is played for a day. Every bed starts as a copy of that one, each taken a second later
than the last, so all are warmed up and no two are in step.
"""

import argparse
import asyncio
import contextlib
import itertools
import math
import os
import re
import secrets
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import httpx
import msgspec
import numpy as np
import psutil
import uvloop
from rich.console import Console

from barowatch.simulation import Equipment, Patient, Scenario, Simulator
from barowatch_service.archive.settings import ArchiveSettings
from barowatch_service.config import RECENT_S
from barowatch_service.hl7.encoder import encode_waves
from barowatch_service.hl7.framing import frame
from barowatch_service.store import keys, series
from barowatch_service.worker.bed import MIN_SNAPSHOT_INTERVAL_S
from tests.benchmarks.light_socket import LightSocket
from tests.support.engine import cut
from tests.support.service import Service, free_port, key_of, wait_for

START, ORIGINAL, ANY_BED = 1_700_000_000, "original", "any-bed"
SETTLING_S = 10
QUERY_PERIOD_S = 0.5
PARTS = ("api", "archiver", "workers", "store")
COPYING_S = 600
WRITE_EVERY_S = ArchiveSettings().write_every_s
COPIED = ("state", "input", "snapshot", "channels", "analyses", *series.TIERS)
DAY = f"/v1/beds/{ORIGINAL}/trends?last=86400&step=60"  # of every metric
COUNTS = {"ecg": 0.001, "abp": 0.1, "resp": 0.001}  # as a monitor resolves them
TREND = re.compile(rb'"trend","bed":"bed-(\d+)","cursor":"[^"]*","time":(\d+)')
say = Console(stderr=True).print


def options():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--beds", type=int, nargs="+", default=[50, 500], help="a run for each number")
    parser.add_argument("--seconds", type=int, default=600, help="of each run")
    parser.add_argument("--block", type=float, nargs="+", default=[1.0], help="seconds; must divide 1")
    parser.add_argument(
        "--transport", nargs="+", choices=["websocket", "msgpack", "hl7"], default=["websocket"]
    )
    parser.add_argument("--clients", type=int, default=10, help="each follows the trends of all beds")
    parser.add_argument("--connections", type=int, default=10, help="that the beds share")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--hours", type=float, default=24, help="of warming up")
    parser.add_argument("--together", action="store_true", help="all beds send at the same instant")
    parser.add_argument("--kill", action="store_true", help="kill -9 a worker halfway; see the most latency")
    parser.add_argument("--restart", action="store_true", help="time a start of the store after each run")
    parser.add_argument("--against", metavar="COMMIT", help="first run release 0.1.0, from git")
    return parser.parse_args()


def sent_form(blocks):
    return [
        {name: getattr(block, name) for name in ("signal", "label", "rate", "unit", "start")}
        | {"values": block.values.astype(float).round(3).tolist()}
        for block in blocks
    ]


class Original:
    """The bed that the others are copied from."""

    def __init__(self, service):
        self._service = service
        scenario = Scenario(patient=Patient(), equipment=Equipment(resp_rate=50))
        self._simulator = Simulator(scenario, start=START)
        service.http.put(f"/v1/beds/{ORIGINAL}/context", json={"ventilation": "assisted"})

    @property
    def _store(self):
        return self._service.store()

    def warm(self, seconds):
        with self._service.socket("/v1/ingest") as socket:
            for piece in self._simulator.pieces(seconds, piece_s=60):
                socket.send(msgspec.msgpack.encode({"bed": ORIGINAL, "blocks": sent_form(piece.blocks)}))
                assert "ack" in socket.recv()
        self._service.caught_up(ORIGINAL, START + self._simulator.elapsed)
        self._wait_for_archive()
        time.sleep(MIN_SNAPSHOT_INTERVAL_S)  # the next minute ends in a snapshot, so copies start from there
        self._service.play(ORIGINAL, [self._simulator.read(60).blocks])

    def copy(self, beds, seconds):
        """Make the beds, and give the seconds of signal that follow the first one."""
        signal = [self._simulator.read(1).blocks for _ in range(beds + seconds)]
        store, states = self._store, []
        for number in range(beds):
            if number and not number % WRITE_EVERY_S:  # no live bed has more that waits for the archive
                self._wait_for_archive()
            states.append(self._copy_to(store, f"bed-{number}"))
            wait_for(lambda blocks=signal[number]: self._service.post(ORIGINAL, blocks).is_success)
        wait_for(lambda: all(store.hget(state, "owner") for state in states), COPYING_S)
        return signal

    def sizes(self):
        store = self._store
        return {key: store.memory_usage(key, samples=0) for key in store.keys(self._key(store, "*"))}

    def _wait_for_archive(self):
        store = self._store
        wait_for(
            lambda: len(set(store.hmget(self._key(store, "state"), "archived", "logged"))) == 1, COPYING_S
        )

    def _key(self, store, name):
        return key_of(store, ORIGINAL, name)

    def _copy_to(self, store, bed):
        original, stay = store.hget(keys.OCCUPANTS, ORIGINAL).decode(), f"0-{secrets.token_hex(4)}"
        record = msgspec.json.decode(store.hget(keys.STAYS, original)) | {"stay": stay, "bed": bed}
        record |= {"beds": [{"bed": bed, "since": time.time()}], "version": record["version"] + 1}
        with store.pipeline() as at_once:
            for key in (*COPIED, "outbox"):
                at_once.copy(keys.of_stay(original, key), keys.of_stay(stay, key))
            at_once.hdel(state := keys.of_stay(stay, "state"), "owner", "news", "open")
            at_once.hset(state, "heard", 1000 * round(time.time() + COPYING_S))  # or all archive at once
            at_once.hset(keys.RELAYED, stay, store.hget(keys.RELAYED, original))
            at_once.hset(keys.STAYS, stay, msgspec.json.encode(record)).hset(keys.OCCUPANTS, bed, stay)
            at_once.sadd(keys.KEPT, stay).sadd(keys.UNSETTLED, stay).execute()
        return state


class OriginalInFormat1(Original):
    """Release 0.1.0 kept its keys by bed."""

    def _wait_for_archive(self):
        pass

    def _key(self, _, name, bed=ORIGINAL):
        return f"barowatch:{{bed:{bed}}}:{name}"

    def _copy_to(self, store, bed):
        with store.pipeline() as at_once:
            for key in COPIED:
                at_once.copy(self._key(store, key), self._key(store, key, bed), replace=True)
            at_once.hdel(state := self._key(store, "state", bed), "owner", "news", "open")
            at_once.sadd(keys.shared("beds"), bed).execute()
        return state


def encoded(blocks, transport):
    """A function from a bed's name to its message: the generator must cost less than what it measures."""
    if transport == "hl7":
        message = frame(encode_waves(ANY_BED, blocks, "1", resolutions=COUNTS))
        return lambda bed: message.replace(ANY_BED.encode(), bed.encode())
    codec = msgspec.msgpack if transport == "msgpack" else msgspec.json
    raw = msgspec.Raw(codec.encode(sent_form(blocks)))
    return lambda bed: codec.encode({"seq": 1, "bed": bed, "blocks": raw})


class Run:
    def __init__(self, service, asked, beds, block_s, transport, signal):
        self._service, self._asked, self._transport = service, asked, transport
        self.beds, self.block_s, self._parts = beds, block_s, round(1 / block_s)
        self._first = round(signal[0][0].start)
        self._messages = [
            encoded(list(blocks), transport)
            for second in signal
            for _, blocks in itertools.groupby(
                cut(second, block_s), lambda block: round(block.start / block_s)
            )
        ]
        self._sent = np.full((beds, asked.seconds + SETTLING_S), np.nan)  # when each second was complete
        self.latency = np.full((asked.clients, *self._sent.shape), np.nan)
        self.queries, self.refused, self.cpu = [], 0, {}

    async def play(self):
        async with contextlib.AsyncExitStack() as stack:
            listeners = []
            for client in range(self._asked.clients):
                socket = await stack.enter_async_context(LightSocket(self._service.url, "/v1/live"))
                listeners.append(self._follow(client, socket))
            senders = [await self._gateway(stack, listeners) for _ in range(self._asked.connections)]
            tasks = [asyncio.create_task(part) for part in (*listeners, self._query())]
            await self._send(senders)
            for _ in range(100):
                if np.isnan(self.latency[:, :, -1]).any():
                    await asyncio.sleep(0.1)
            for task in tasks:
                task.cancel()

    async def _gateway(self, stack, listeners):
        if self._transport == "hl7":
            reader, writer = await asyncio.open_connection("127.0.0.1", self._service.settings["mllp_port"])
            stack.callback(writer.close)
            listeners.append(self._count_hl7_refusals(reader))
            return writer.write
        socket = await stack.enter_async_context(LightSocket(self._service.url, "/v1/ingest"))
        listeners.append(self._count_socket_refusals(socket))
        return lambda message: socket.send(message, text=self._transport == "websocket")

    async def _count_hl7_refusals(self, reader):
        while True:
            refused = b"MSA|CA" not in await reader.readuntil(b"\x1c\r")
            self.refused += refused

    async def _count_socket_refusals(self, socket):
        while True:
            answers = await socket.receive()
            self.refused += sum(b'"ack"' not in answer for answer in answers)

    async def _send(self, senders):
        """Latency counts from when a block is due, so a generator that is held up hides nothing."""
        began, spread = time.perf_counter(), 0 if self._asked.together else 1 / self.beds
        for turn in range(self._sent.shape[1] * self._parts):
            if turn == SETTLING_S * self._parts:
                before, written = self._cpu(), self._written()
            if self._asked.kill and turn == (SETTLING_S + self._asked.seconds // 2) * self._parts:
                self._service.children("worker")[0].kill()
            for bed in range(self.beds):
                due = began + (turn + bed * spread) * self.block_s
                if (early := due - time.perf_counter()) > 0:
                    await asyncio.sleep(max(early, 0.001))
                self._sent[bed, turn // self._parts] = min(due, time.perf_counter())
                senders[bed % len(senders)](self._messages[bed * self._parts + turn](f"bed-{bed}"))
        self.cpu = {name: seconds - before[name] for name, seconds in self._cpu().items()}
        self.stolen, self.written = self.cpu.pop("stolen"), self._written() - written
        self.stored = self._service.store().info("memory")["used_memory"]
        self.resident = sum(worker.memory_info().rss for worker in self._service.children("worker"))

    async def _follow(self, client, socket):
        while True:
            heads, now = await socket.receive(), time.perf_counter()
            for found in filter(None, map(TREND.search, heads)):
                bed = int(found[1])
                second = int(found[2]) - self._first - bed - 1
                if second >= 0:
                    self.latency[client, bed, second] = now - self._sent[bed, second]

    async def _query(self):
        async with httpx.AsyncClient(base_url=self._service.url, timeout=60, trust_env=False) as http:
            await http.get(DAY)
            await asyncio.sleep(SETTLING_S)
            while True:
                began = time.perf_counter()
                (await http.get(DAY)).raise_for_status()
                self.queries.append(time.perf_counter() - began)
                await asyncio.sleep(
                    QUERY_PERIOD_S * np.random.default_rng(len(self.queries)).uniform(0.5, 1.5)
                )

    def _cpu(self):
        def spent(process, reaped=False):
            times = process.cpu_times()
            return times.user + times.system + reaped * (times.children_user + times.children_system)

        store = self._service.children("valkey-")  # with a compaction that is under way
        return {
            "api": spent(psutil.Process(self._service.process.pid)),
            "archiver": sum(map(spent, self._service.children("archive.process"))),
            "workers": sum(map(spent, self._service.children("worker"))),
            "store": sum(spent(process, reaped=True) for process in store),
            "generator": spent(psutil.Process()),
            "stolen": getattr(psutil.cpu_times(), "steal", 0),  # by a virtual machine's host
        }

    def _written(self):
        store = self._service.children("valkey-server")[0]
        return store.io_counters().write_bytes if hasattr(store, "io_counters") else math.nan

    def row(self):
        latency = 1000 * self.latency[:, :, SETTLING_S:]
        tenth = max(1, latency.shape[2] // 10)
        cpu = {name: 1e6 * seconds / self.beds / self._asked.seconds for name, seconds in self.cpu.items()}
        cells = [
            f"{self.beds} | {self.block_s:g} s | {self._transport}",
            " / ".join(f"{value:.0f}" for value in np.nanpercentile(latency, [50, 99, 100])),
            f"{np.nanmedian(latency[:, :, :tenth]):.0f} / {np.nanmedian(latency[:, :, -tenth:]):.0f}",
            f"{np.isnan(latency).any(axis=0).sum()} / {self.refused}",
            f"{1000 * np.percentile(self.queries, 99):.0f}",
            " + ".join(f"{cpu[name]:.0f}" for name in PARTS) + f" = {sum(cpu[name] for name in PARTS):.0f}",
            f"{sum(self.cpu.values()) / self._asked.seconds:.2f} / {self.stolen / self._asked.seconds:.2f}",
            f"{self.resident / 1e6:.0f}",
            f"{self.stored / 1e6 / (self.beds + 1):.1f}",
            f"{self.written / 1e3 / self.beds / self._asked.seconds:.0f}",
        ]
        return f"| {' | '.join(cells)} |"


def restart(service):
    """Seconds from killing the embedded store until the service is ready again, and the GB that it read."""
    size = sum(path.stat().st_size for path in service.settings["data_dir"].glob("appendonlydir/*"))
    service.children("valkey-server")[0].kill()
    began = time.monotonic()
    wait_for(lambda: service.http.get("/readyz").is_error)
    wait_for(lambda: service.http.get("/readyz").is_success, COPYING_S)
    return time.monotonic() - began, size / 1e9


def measure(asked, release, kind, **settings):
    """A row for each run, which has a service of its own."""
    for transport, block_s, beds in itertools.product(asked.transport, asked.block, asked.beds):
        own = {"workers": asked.workers} | ({"mllp_port": free_port()} if transport == "hl7" else {})
        with tempfile.TemporaryDirectory() as folder, Service(Path(folder), **settings, **own) as service:
            original = kind(service)
            original.warm(round(asked.hours * 60) * 60)
            sizes = {key.rpartition(b":")[2].decode(): size for key, size in original.sizes().items()}
            parts = (f"{name} {size / 1e6:.2f}" for name, size in sorted(sizes.items()) if size > 1e4)
            say(f"A bed in the store after {asked.hours:g} h, in MB: {', '.join(parts)}")
            signal = original.copy(beds, asked.seconds + SETTLING_S)
            uvloop.run((run := Run(service, asked, beds, block_s, transport, signal)).play())
            print(f"| {release} {run.row()}", flush=True)
            if asked.restart:
                say("The store was back after {:.1f} s, with {:.1f} GB to read".format(*restart(service)))
            service.kill()  # saving and archiving all the beds would only take time


def main():
    asked = options()
    print(
        "| Release | Beds | Block | Transport | Latency, ms: median / p99 / most "
        "| Median in first / last tenth | Trends missing / refusals | A day of trends, p99 ms "
        "| CPU for a bed, µs/s: API + archiver + workers + store "
        "| Cores busy, with the generator / taken by the host "
        "| Workers' memory, MB | Store for a bed, MB | Disk writes for a bed, kB/s |"
    )
    print("|---" * 13 + "|")
    if asked.against:
        with tempfile.TemporaryDirectory() as folder:
            tree = subprocess.run(["git", "archive", asked.against], capture_output=True, check=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
            with mock.patch.dict(os.environ, PYTHONPATH=f"{folder}/streaming:{folder}/service"):
                measure(asked, asked.against, OriginalInFormat1)
    # A bed that is played fast keeps more for a while. These are what a live one keeps.
    measure(asked, "this", Original, retention=RECENT_S)


if __name__ == "__main__":
    main()
