"""Real Redis servers on loopback: alone, as a cluster, and under Sentinel."""

import contextlib
import subprocess

import redis

from tests.support import needs
from tests.support.service import free_port, wait_for

SLOTS = 16384


class RedisServer:
    def __init__(self, directory, *options, lines=(), password=None):
        directory.mkdir(parents=True, exist_ok=True)
        self.port, self.directory = free_port(), directory
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, protocol=2)
        settings = [f"port {self.port}", "bind 127.0.0.1", 'save ""', "appendonly yes", *lines]
        settings.append("auto-aof-rewrite-percentage 0")
        settings.append("appendfsync no")  # with "everysec", a kill can lose writes that wait for the disk
        (directory / "redis.conf").write_text(
            "\n".join(settings + [f"requirepass {password}"] * bool(password))
        )
        self._command = [needs.program("redis-server"), "./redis.conf", *map(str, options)]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=self.directory, stdout=subprocess.DEVNULL)
        wait_for(self._answers)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self):
        assert self.process.poll() is None, "redis-server has ended"
        with contextlib.suppress(redis.ConnectionError):
            return self.client.ping()
        return False


@contextlib.contextmanager
def cluster(directory, size=3):
    with contextlib.ExitStack() as stack:
        buses = [free_port() for _ in range(size)]
        nodes = [
            stack.enter_context(
                RedisServer(directory / f"node-{bus}", "--cluster-enabled", "yes", "--cluster-port", bus)
            )
            for bus in buses
        ]
        for i, node in enumerate(nodes):
            node.client.execute_command(
                "CLUSTER", "ADDSLOTSRANGE", i * SLOTS // size, (i + 1) * SLOTS // size - 1
            )
            node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
        wait_for(lambda: all(b"state:ok" in node.client.execute_command("CLUSTER", "INFO") for node in nodes))
        yield nodes


@contextlib.contextmanager
def sentinel_group(directory):
    """The group's URL, its primary and its replica."""
    with contextlib.ExitStack() as stack:
        primary = stack.enter_context(RedisServer(directory / "primary", "--repl-diskless-sync-delay", 0))
        replica = stack.enter_context(
            RedisServer(directory / "replica", "--replicaof", "127.0.0.1", primary.port)
        )
        wait_for(lambda: replica.client.info("replication")["master_link_status"] == "up")
        lines = [
            f"sentinel monitor ward 127.0.0.1 {primary.port} 1",
            "sentinel down-after-milliseconds ward 2000",
        ]
        sentinel = stack.enter_context(RedisServer(directory / "sentinel", "--sentinel", lines=lines))
        wait_for(lambda: [item for item in sentinel.client.sentinel_slaves("ward") if item["master-port"]])
        yield f"redis+sentinel://127.0.0.1:{sentinel.port}/ward", primary, replica
