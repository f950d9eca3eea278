"""The connection, against Redis as sites run it."""

import asyncio
import contextlib
import re
import signal
import time
from pathlib import Path

import pytest
from redis.crc import key_slot

import barowatch_service
from barowatch_service.config import ConfigError
from barowatch_service.store import requirements
from barowatch_service.store.connection import Script, Store, StoreUnavailable
from tests.support import stores

_SET = Script("#!lua\nreturn redis.call('SET', KEYS[1], 1)")


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with stores.RedisServer(tmp_path_factory.mktemp("connection")) as server:
        yield server


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("resetchannels", r"PUBLISH, SUBSCRIBE.*&barowatch:\*"),
        ("-xadd -time", r"XADD, TIME, .*\+xadd \+time"),
        ("resetkeys ~other:*", r"~barowatch:\*"),
        ("-info", "'info' command"),
        ("-evalsha", "'evalsha' command"),
    ],
)
async def test_a_missing_right_is_named_at_the_start(redis, change, named):
    url = redis.user(f"{requirements.least_acl()} {change}")
    with pytest.raises(ConfigError, match=named):
        await Store(url).check()


async def test_a_right_that_is_withdrawn_later_fails_the_health_check(redis):
    store = Store(redis.user(requirements.least_acl()))
    await store.check()
    redis.user(f"{requirements.least_acl()} resetchannels")
    with pytest.raises(StoreUnavailable, match=r"(?i)channel|publish"):
        await store.check()
    await store.close()


async def test_a_policy_that_evicts_is_named_at_the_start(tmp_path):
    with (
        stores.RedisServer(tmp_path, "--maxmemory-policy", "volatile-lru") as evicting,
        pytest.raises(ConfigError, match=r"volatile-lru.*noeviction"),
    ):
        await Store(evicting.url).check()


def test_the_least_acl_is_the_documented_one_and_covers_every_command_in_the_source(redis):
    source = Path(barowatch_service.__file__).parent
    manual = (Path(__file__).parents[3] / "docs" / "operations.md").read_text()
    assert requirements.least_acl() in " ".join(manual.replace("\\\n", "").replace("'", "").split())
    text = "".join(
        path.read_text()
        for pattern in ("*.py", "*.lua")
        for path in source.rglob(pattern)
        if path.name not in ("cluster.py", "config.py", "requirements.py")
        and path.parent.name not in ("recordings", "text")
    )
    text = re.sub(r'self\._ask\("(PING|DBSIZE)"\)', "", text)  # how the embedded store is supervised
    known = {name.decode().upper() for name in redis.client.command_list()}
    used = set(re.findall(r"""["']([A-Z]+)["']""", text)) & known | {"SUBSCRIBE"}
    used.discard("BGREWRITEAOF")  # sent to the embedded store only
    assert len(used) > 30 and used <= set(re.findall(r"\+(\w+)", requirements.least_acl().upper()))


async def test_a_hung_node_holds_up_no_other_and_its_replica_is_found(tmp_path):
    lines = ["cluster-node-timeout 3000", "cluster-require-full-coverage no"]
    on = {key_slot(key.encode()) * 3 // stores.SLOTS: key for key in map("barowatch:{}".format, range(20))}
    with stores.cluster(tmp_path, replicas=1, lines=lines) as nodes:
        urls = [node.user(f"{requirements.least_acl()} +asking +cluster|slots +ping") for node in nodes]
        store = Store(urls[0])
        await store.run([_SET([key]) for key in on.values()])
        nodes[0].process.send_signal(signal.SIGSTOP)
        waits = []
        while True:
            began = time.monotonic()
            hung, *healthy = await store.attempt([_SET([on[node]]) for node in range(3)])
            waits.append(time.monotonic() - began)
            assert healthy == [b"OK"] * 2
            if hung == b"OK":
                break
            assert len(waits) < 1000
            await asyncio.sleep(0.05)
        assert sorted(waits)[len(waits) // 2] < 0.5 and max(waits) < 4  # not the timeout of a command
        assert nodes[3].client.info("replication")["role"] == "master"
        await store.check()
        await store.close()


async def test_keys_are_followed_while_their_slot_moves_and_after(tmp_path):
    with stores.cluster(tmp_path, 2) as nodes:
        slot = key_slot(b"barowatch:{a}")
        source, target = (node.client for node in (nodes if slot < stores.SLOTS // 2 else nodes[::-1]))
        source_id, target_id = (node.execute_command("CLUSTER", "MYID") for node in (source, target))
        store = Store(nodes[0].url)
        await store.check()
        target.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        source.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        await store.call(*_SET(["barowatch:{a}"]))
        for node in (target, source):
            node.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target_id)
        assert await store.call("GET", "barowatch:{a}") == target.get("barowatch:{a}") == b"1"
        await store.close()


@pytest.mark.parametrize("fate", ["demoted", "hung"])
async def test_one_failure_moves_every_connection_to_a_primary_that_has_moved(tmp_path, fate):
    with stores.replicated(tmp_path) as (old, new), contextlib.closing(stores.MovableAddress(old)) as address:
        store = Store(address.url)
        await store.check()
        await asyncio.gather(*(store.call("BLPOP", "nothing", 0.1) for _ in range(10)))  # fills the pool
        new.client.replicaof("NO", "ONE")
        address.target = new
        old.client.replicaof("127.0.0.1", new.port) if fate == "demoted" else old.process.send_signal(
            signal.SIGSTOP
        )
        with pytest.raises(StoreUnavailable):
            await store.call(*_SET(["a"]))
        assert await asyncio.gather(*(store.call(*_SET(["a"])) for _ in range(10))) == [b"OK"] * 10
        await store.close()
