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
