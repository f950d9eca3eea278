"""Which workers are alive, and whose each bed is."""

import hashlib
import secrets
import socket
from collections.abc import Iterable

import msgspec

from barowatch_service.store import keys
from barowatch_service.store.connection import Script, Store

LEASE_S = 4.0

_HEARTBEAT = Script.named("heartbeat")


class Report(msgspec.Struct, kw_only=True):
    beds: int = 0
    signal_s: float = 0.0  # processed since the worker started
    cpu_s: float = 0.0
    restarts: int = 0  # of beds
    fenced: int = 0  # writes that were refused because the bed had moved on


def new_name() -> str:
    return f"{socket.gethostname()}-{secrets.token_hex(4)}"


async def renew(store: Store, name: str, report: Report) -> dict[str, Report]:
    arguments = name, round(LEASE_S * 1000), msgspec.json.encode(report)
    return _reports(await store.call(*_HEARTBEAT([keys.WORKERS], arguments)))


async def alive(store: Store) -> dict[str, Report]:
    return _reports(await store.call(*_HEARTBEAT([keys.WORKERS])))


async def leave(store: Store, name: str) -> None:
    await store.call("HDEL", keys.WORKERS, name)


def owner(bed: str, workers: Iterable[str]) -> str:
    """Rendezvous hashing: all agree without talking, and one that joins or leaves moves only its share."""
    return max(
        workers, key=lambda worker: hashlib.blake2b(f"{worker} {bed}".encode(), digest_size=8).digest()
    )


def _reports(reply: list[list[bytes]]) -> dict[str, Report]:
    return {name.decode(): msgspec.json.decode(report, type=Report) for name, report in reply}
