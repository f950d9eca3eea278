"""The registry, the log and their upkeep, on a real Redis with the worker's turns taken by hand."""

import asyncio
from functools import partial
from random import Random

import pytest

from barowatch import Block
from barowatch_service.config import Config
from barowatch_service.ingest.intake import Refused
from barowatch_service.runtime import Runtime
from barowatch_service.stays import upkeep
from barowatch_service.store import beds, inputs, journal, keys, log, registry, workers
from barowatch_service.store.connection import Store
from barowatch_service.store.records import ClockChange, Stay
from barowatch_service.worker import recorder
from barowatch_service.worker.ownership import Ownership
from tests.support import ward
from tests.support.stores import RedisServer

SENT = ward.messages(900, each_s=10)


@pytest.fixture
async def runtime(tmp_path):
    with RedisServer(tmp_path) as redis:
        config = Config(data_dir=tmp_path, redis_url=redis.url, retention={"reopen_s": 0.001})
        yield (running := Runtime(config, Store(redis.url)))
        await running.store.close()


@pytest.fixture
def hold(monkeypatch):
    return lambda seconds: monkeypatch.setattr(log, "hold_s", lambda _: seconds)


async def play(runtime, sent, bed="a", **context):
    for blocks in sent:
        await runtime.intake.submit(bed, blocks, context=context)
    await work(runtime, stay := (await beds.read(runtime.store, bed)).id)
    return stay


async def work(runtime, stay):
    """Process all of the stay's input, and save a snapshot."""
    store = runtime.store
    ownership = Ownership(store, runtime.config, "worker", workers.Report())
    bed = await ownership.adopt(stay)
    bed.receive(await store.call(*bed.read(1000)))
    while bed.inbox:
        await journal.relay(store, runtime.config.retention, [(stay, await ownership.write(bed.take_turn()))])
        bed.committed, (bed.relayed,) = max(bed.committed, bed.fed), await journal.relayed(store, [stay])
    await asyncio.sleep(0.002)  # trimming goes by whole milliseconds
    await ownership.write(bed.save())
    if not (state := await beds.read_stay(store, stay)).needs_worker:
        await ownership.retire(state)


async def whole_log(runtime, stay, after=log.START):
    pages = [await log.read(runtime.store, stay, after, count=200)]
    while pages[-1].more:
        pages.append(await log.read(runtime.store, stay, pages[-1].position, count=200))
    return [item for page in pages for item in page.items], pages[-1].position, pages[0].lost


def starts(items):
    return [(item.blocks[0].start, item.epoch, item.late) for item in items if isinstance(item, log.Samples)]


async def test_the_log_has_each_message_once_with_its_epoch_and_whether_it_came_late(runtime, hold):
    hold(3600)
    live, backfill, set_back = [*SENT[:3], *SENT[9:12]], SENT[3:9], ward.shifted(SENT[13:17], -1000)
    stay = await play(runtime, [*live, live[-1], *backfill, SENT[12], *set_back])
    items, _, lost = await whole_log(runtime, stay)
    parts = (live, 0, False), (backfill, 0, True), (SENT[12:13], 0, False), (set_back, 1, False)
    assert starts(items) == [(blocks[0].start, epoch, late) for part, epoch, late in parts for blocks in part]
    assert isinstance(items[0], Stay) and not lost
    assert [item.epoch for item in items if isinstance(item, ClockChange)] == [1]


async def test_nothing_is_trimmed_until_it_is_archived(runtime, hold):
    hold(3600)
    stay = await play(runtime, SENT[:70])
    items, position, lost = await whole_log(runtime, stay)
    assert (len(starts(items)), lost) == (70, False)
    assert [state.unarchived_signal_s for state in await log.waiting(runtime.store)] == [700]

    await log.mark_archived(runtime.store, stay, position)
    await log.mark_archived(runtime.store, stay, log.START)
    assert not await log.waiting(runtime.store)
    await play(runtime, SENT[70:])
    items, _, lost = await whole_log(runtime, stay, position)
    assert (len(starts(items)), lost) == (20, False)
    assert await runtime.store.call("XLEN", keys.of_stay(stay, "input")) < 30


async def test_an_archive_that_outlasts_its_buffer_is_told_of_the_loss(runtime, hold):
    hold(0.001)
    _, _, lost = await whole_log(runtime, await play(runtime, SENT[:70]))
    assert lost


async def test_a_transfer_whose_writer_died_is_finished_by_the_next_message_or_the_watchdog(runtime):
    stay = await play(runtime, SENT[:1])

    async def half_a_transfer(to):
        transaction = registry.Transaction(runtime.store, "nurse")
        await transaction.place(await transaction.get(stay), to, firm=True)
        assert await transaction.commit(registry.UNLIMITED) == [stay]

    await half_a_transfer("b")
    assert await play(runtime, SENT[1:2], "b") == stay
    await half_a_transfer("c")
    await upkeep.sweep(runtime)
    assert [state.bed for state in await beds.read_all(runtime.store)] == ["c"]


async def test_processes_that_meet_a_new_patient_at_once_begin_one_stay(runtime):
    others = [Runtime(runtime.config, runtime.store) for _ in range(5)]
    await asyncio.gather(*(other.intake.submit("a", SENT[0], context={"patient": "p"}) for other in others))
    assert len(await registry.everything(runtime.store)) == 1


async def test_a_value_set_by_hand_wins_over_a_devices_until_it_is_withdrawn(runtime):
    async def after_device(mode):
        await runtime.intake.set_by_device("a", {"ventilation": mode}, by="ventilator")
        return (await beds.read(runtime.store, "a")).context.ventilation

    assert await after_device("assisted") == "none" and not await registry.everything(runtime.store)
    await play(runtime, SENT[:1])
    assert await after_device("assisted") == "assisted"
    await runtime.intake.submit("a", context={"ventilation": "assisted"})
    assert await after_device("controlled") == "assisted"
    await runtime.intake.submit("a", context={"ventilation": None})
    assert await after_device("controlled") == "controlled"


async def test_an_ended_stay_leaves_the_store_only_once_it_is_archived(runtime, hold):
    hold(3600)
    stay = await play(runtime, SENT[:2])
    await runtime.stays.discharge("a", by="nurse")
    await work(runtime, stay)

    async def kept_after_sweep():
        await asyncio.sleep(0.01)
        await upkeep.sweep(runtime)
        return {key.rpartition(b":")[2] for key in await runtime.store.call("KEYS", keys.of_stay(stay, "*"))}

    assert {b"snapshot", b"input", b"trends"} < await kept_after_sweep()
    for left in ({b"state", b"outbox"}, {b"state"}):
        await log.mark_archived(runtime.store, stay, (await whole_log(runtime, stay))[1])
        assert await kept_after_sweep() == left
    with pytest.raises(Refused, match="too long ago"):
        await runtime.stays.reopen(stay, by="nurse")


async def test_erasing_leaves_nothing_of_the_patient_and_all_of_the_next(runtime):
    stay = await play(runtime, ward.messages(50, each_s=10, lead_off=True), patient="Quixley")
    await runtime.stays.add_note(stay, 1, "Quixley", by="nurse")
    with pytest.raises(Refused, match="open"):
        await runtime.stays.erase(stay, by="officer")
    following = await play(runtime, SENT[5:7], patient="next")
    await work(runtime, stay)
    await runtime.stays.erase(stay, by="officer")

    call, readers = runtime.store.call, {b"hash": ("HGETALL",), b"stream": ("XRANGE", "-", "+")}
    everything = ""
    for key in await call("KEYS", "*"):
        command, *arguments = readers.get(await call("TYPE", key), ("DUMP",))
        everything += f"{key} {await call(command, key, *arguments)}"
    assert "Quixley" not in everything and "signal_lost" not in everything and following in everything
    assert everything.count(stay) == 3  # the audit record, and the word of its end in two logs


@pytest.mark.parametrize("seed", range(3))
async def test_whatever_happens_each_bed_has_one_stay_and_no_sample_goes_uncounted(runtime, seed):
    random, store, stays = Random(seed), runtime.store, runtime.stays
    bed, patient = partial(random.choice, "abc"), partial(random.choice, "PQR")
    sent, known = set(), ["0-none"]
    changes = [
        lambda: stays.transfer(bed(), bed(), by="", merge=random.random() < 0.3),
        lambda: stays.swap(bed(), bed(), by=""),
        lambda: stays.admit(bed(), patient(), by=""),
        lambda: stays.discharge(bed(), by=""),
        lambda: stays.reopen(random.choice(known), by="", bed=bed()),
        lambda: stays.rename(random.choice(known), patient(), by=""),
    ]
    for step in range(150):
        start = ward.START + 5 * step - random.choice([0, 0, 0, 5, 300])
        block = Block(signal="resp", rate=1, unit="", start=start, values=[step] * 5)
        sent.add(step)
        together = [runtime.intake.submit(bed(), [block], context={"patient": random.choice([None, *"PQR"])})]
        together += [random.choice(changes)() for _ in range(random.choice([0, 0, 1, 2]))]
        stored, *outcomes = await asyncio.gather(*together, return_exceptions=True)
        assert not isinstance(stored, Exception)
        assert all(isinstance(each, Refused | Stay | None) for each in outcomes), outcomes

        records = await registry.everything(store)
        states = await beds.read_many(store, known := [stay.stay for stay in records])
        present = sorted((stay.bed, stay.stay) for stay in records if stay.ended_at is None)
        assert present == sorted((state.bed, state.id) for state in states if not state.ended)
        assert present == [(name, state.id) for name in "abc" if (state := await beds.read(store, name)).id]
        known = known or ["0-none"]

    for stay in known:
        for entry in inputs.entries(await store.call(*inputs.read(stay, (0, 0), 1000))):
            sent -= {inputs.unpack(entry.data)[0].values[0]} if entry.kind == b"samples" else set()
    assert 0 < 5 * len(sent) <= sum(sum(state.unused.values()) for state in states) < 5 * 75


@pytest.mark.parametrize(("hold_s", "fresh_ms", "kept_s"), [(0, 0, 600), (3600, 0, 180), (3600, 10**6, 600)])
async def test_with_an_archive_the_store_keeps_less_unless_it_has_only_just_come(
    runtime, hold, monkeypatch, hold_s, fresh_ms, kept_s
):
    hold(hold_s)
    monkeypatch.setattr(recorder, "FRESH_MS", fresh_ms)
    stay = await play(runtime, SENT)
    assert await runtime.store.call("ZCARD", keys.of_stay(stay, "instant")) == pytest.approx(kept_s, abs=3)
