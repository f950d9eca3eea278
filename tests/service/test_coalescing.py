import asyncio

from barowatch_service.ingest import coalescing


async def test_connections_that_were_idle_go_together_and_a_busy_one_waits_for_nobody(monkeypatch):
    monkeypatch.setattr(coalescing, "MOST_S", 60)
    monkeypatch.setattr(coalescing, "WAIT_S_PER_BED", 60)
    monkeypatch.setattr(coalescing, "LEAST_S", 0.1)
    coalescer, log = coalescing.Coalescer(["bed"]), []

    async def connection(name, idle_s):
        async def receive():
            await asyncio.sleep(idle_s)
            log.append(f"{name} came")

        await coalescer.receive(receive())
        log.append(f"{name} went")

    async def busy():
        await asyncio.sleep(1.05)
        await connection("busy", 0)

    await asyncio.gather(connection("first", 1), connection("second", 1.2), busy())
    assert log.index("second came") < log.index("first went") == log.index("second went") - 1
    assert log.index("busy went") == log.index("busy came") + 1 < log.index("first went")


async def test_the_first_of_a_burst_go_on_before_the_last_are_let_go(monkeypatch):
    monkeypatch.setattr(coalescing, "WAIT_S_PER_BED", 60)
    coalescer, burst, log = coalescing.Coalescer(["bed"]), asyncio.Event(), []

    async def connection(number):
        await coalescer.receive(burst.wait())
        log.append(("went", number))
        await asyncio.sleep(0)
        log.append(("stored", number))

    count = 3 * coalescing.BATCH
    connections = asyncio.gather(*map(connection, range(count)))
    await asyncio.sleep(0.1)
    burst.set()
    await connections
    assert [number for what, number in log if what == "went"] == list(range(count))
    assert log.index(("stored", 0)) < log.index(("went", count - 1))
