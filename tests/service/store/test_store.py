"""The store's own promises, on a real Redis."""

import asyncio
import struct

import numpy as np
import pytest

from barowatch import Alert, Context
from barowatch_service.config import Config
from barowatch_service.ingest.intake import Intake
from barowatch_service.store import alerts, beds, inputs, journal, keys, series, workers
from barowatch_service.store.beds import Write
from barowatch_service.store.connection import Store, StoreUnavailable
from barowatch_service.store.records import View
from barowatch_service.worker import watchdog
from barowatch_service.worker.ownership import Ownership
from tests.support import ward
from tests.support.stores import RedisServer

CONFIG = Config()


@pytest.fixture
async def store(tmp_path):
    with RedisServer(tmp_path) as redis:
        yield (connected := Store(redis.url))
        await connected.close()


async def submit(store, sent, **more):
    for blocks in sent:
        await Intake(store, CONFIG).submit("a", blocks, **more)


async def stay_of(store):
    return (await beds.read(store, "a")).id


async def adopted(store, worker):
    ownership = Ownership(store, CONFIG, worker, workers.Report())
    bed = await ownership.adopt(await stay_of(store))
    bed.receive(await store.call(*bed.read(100)))
    return ownership, bed


async def test_an_error_takes_the_place_of_one_reply_alone(store):
    before, error, after = await store.attempt([("SET", "a", "é"), ("HGET", "a", "b"), ("GET", "a")])
    assert (before, type(error), after) == (True, StoreUnavailable, "é".encode())


async def test_the_reply_to_a_cancelled_call_never_reaches_the_next_one(store):
    await store.call("SET", "a", 1)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(store.call("BLPOP", "nothing", 0.5), 0.05)
    assert await store.call("GET", "a") == b"1"


async def test_the_fence_refuses_a_former_owner_and_a_repeated_write(store):
    await submit(store, ward.messages(10))
    (_, former), (_, present) = await adopted(store, "former"), await adopted(store, "present")
    assert await store.call(*former.take_turn().write.command()) is None
    assert not await store.call("EXISTS", keys.of_stay(present.id, "trends"))
    write = present.take_turn().write.command()
    assert await store.call(*write)
    assert await store.call(*write) is None


async def test_a_new_patient_hides_the_last_one_before_any_worker_has_noticed(store):
    await submit(store, ward.messages(10), context={"patient": "first", "coma": True})
    ownership, bed = await adopted(store, "worker")
    await ownership.write(bed.take_turn())
    assert (await beds.read(store, "a")).view.trend
    await submit(store, ward.messages(1), context={"patient": "second"})
    state = await beds.read(store, "a")
    assert state.view == View(stay=state.stay, bed="a", origin="a", context=Context(patient="second"))


async def test_a_crowded_worker_keeps_values_current_and_details_within_five_seconds(store):
    sent = ward.messages(32)
    await submit(store, sent[:10])
    ownership, bed = await adopted(store, "worker")

    async def view():
        bed.receive(await store.call(*bed.read(100)))
        assert await ownership.write(bed.take_turn()) is not None
        bed.committed, bed.crowded = bed.fed, True
        return (await beds.read(store, "a")).view

    bed.inbox.clear()
    await view()
    lags = []
    for blocks in sent[10:]:
        await submit(store, [blocks])
        seen = await view()
        assert (seen.newest, seen.trend.time) == (blocks[0].end, blocks[0].end)
        lags.append(seen.newest - seen.signals[0]["newest"])
    assert set(lags) == {0, 1, 2, 3, 4} and lags[-1]
    await store.call(*inputs.command(bed.id, "idle"))
    assert (await view()).signals[0]["newest"] == sent[-1][0].end


async def test_events_are_relayed_once_and_in_order_whoever_relays_them(store):
    await submit(store, ward.messages(1))
    stay = await stay_of(store)
    first = await store.call(*Write(stay, events=[("signal", b"1")]).command())  # its writer then stalls
    await journal.publish(store, CONFIG.retention, Write(stay, events=[("signal", b"2")]))
    await journal.relay(store, CONFIG.retention, [(stay, first)])
    assert [event.body for event in await journal.read(store, (0, 0))] == [b"1", b"2"]


async def test_a_clinical_alert_outlives_the_loss_of_the_engine_until_it_is_acknowledged(store):
    await submit(store, ward.messages(10))
    ownership, bed = await adopted(store, "worker")
    await ownership.write(bed.take_turn())
    alert = alerts.message("a", bed.view, Alert("icp_plateau-1", "icp_plateau", 1, "raised", "high", "", {}))
    await alerts.change(store, CONFIG.retention, bed.id, lambda _, ledger: ledger.apply(alert))
    await store.call("SET", keys.of_stay(bed.id, "snapshot"), "rubbish")
    await adopted(store, "worker")

    async def watched(edit=lambda *_: None):
        await alerts.change(store, CONFIG.retention, bed.id, edit)
        return await alerts.change(store, CONFIG.retention, bed.id, watchdog.tidy_after_restart)

    assert alert.id in await watched()
    assert alert.id not in await watched(lambda _, ledger: ledger.acknowledge(alert, "nurse"))


async def test_calls_for_one_bed_keep_their_order(store):
    intake, sent = Intake(store, CONFIG), ward.messages(20)
    positions = await asyncio.gather(*(intake.submit("a", blocks) for blocks in sent))
    assert positions == sorted(set(positions))


def test_a_worker_that_joins_takes_a_fair_share_and_moves_no_other_bed():
    names = [f"bed-{number}" for number in range(900)]
    moved = [
        workers.owner(bed, "abc") for bed in names if workers.owner(bed, "abc") != workers.owner(bed, "ab")
    ]
    assert set(moved) == {"c"} and 250 < len(moved) < 350


def test_rows_with_another_releases_metrics_stay_readable():
    layouts = series.Layouts() | {7: ("retired", "hr")}
    _, values, _ = series.table([struct.pack("<dI2f", 1, 7, 5, 60)], ["hr", "brs"], layouts)
    np.testing.assert_equal(values, [[60, np.nan]])
