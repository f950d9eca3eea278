import asyncio

from barowatch_service import config
from barowatch_service.store import embedded
from barowatch_service.store.connection import Store


async def test_a_compaction_pauses_for_no_longer_in_all_however_many_keys_there_are(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded, "PACE_EVERY", 1)
    async with embedded.embedded_store(tmp_path, config.Store()) as url, asyncio.timeout(60):
        store = Store(url)
        await store.run([("SET", number, 1) for number in range(30_000 - 1)])  # and the format's key
        while (await store.call("CONFIG", "GET", "rdb-key-save-delay"))[1] != b"3000":
            await asyncio.sleep(0.1)
        assert await store.call("DBSIZE") * 3000 == embedded.COMPACTION_US
        await store.close()
