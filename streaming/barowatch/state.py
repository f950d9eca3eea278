"""Snapshots: a tree of named arrays and plain values, written as versioned MessagePack."""

import zlib
from functools import lru_cache
from typing import Any, ClassVar

import msgspec
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from barowatch.arrays import Records
from barowatch.errors import SnapshotError
from barowatch.migrations import FORMAT_VERSION, upgrade
from barowatch.migrations.edits import FRESH

_MAGIC = b"BWSNAP"
_ARRAY = 1  # MessagePack extension code
_ARRAY_PARTS = msgspec.msgpack.Decoder(tuple[msgspec.Raw, list[int], memoryview])  # type, shape and content


class Stateful:
    """An object that names, in `saved`, every attribute that changes while it runs.

    An attribute may be an array (structured ones too), a number, a string, None, a list or dict of those, or
    another `Stateful`, or a list or dict of them that the constructor has already filled.
    Tuples come back as lists and enums as their values. A change to what is saved needs a step in
    `barowatch.migrations`.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def get_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.saved}

    def set_state(self, state: dict[str, Any]) -> None:
        for name in self.saved:
            setattr(self, name, _restored(getattr(self, name), state[name]))


def _restored(fresh: Any, stored: Any) -> Any:
    if stored is FRESH:
        return fresh
    if fresh is None or type(fresh) in (bool, int, float, str):
        return stored
    if isinstance(fresh, Stateful):
        fresh.set_state(stored)
        return fresh
    if isinstance(fresh, dict) and any(isinstance(item, Stateful) for item in fresh.values()):
        return {key: _restored(item, stored.get(key, FRESH)) for key, item in fresh.items()}
    if isinstance(fresh, list) and any(isinstance(item, Stateful) for item in fresh):
        return [_restored(item, state) for item, state in zip(fresh, stored, strict=True)]
    if isinstance(fresh, np.ndarray) and fresh.dtype.names:
        if stored.dtype == fresh.dtype:
            return stored.view(fresh.dtype)  # Numba recognises the very same type at once
        records = np.zeros(stored.shape, fresh.dtype)
        _copy_fields(stored, records)
        return records
    return stored


def _copy_fields(source: Records, target: Records) -> None:
    """By name, at every depth: the layout in memory may differ between machines and releases."""
    for name in target.dtype.names or ():
        if target.dtype[name].base.names:
            _copy_fields(source[name], target[name])
        else:
            target[name] = source[name]


def dump(state: dict[str, Any]) -> bytes:
    body = msgspec.msgpack.encode(state, enc_hook=_encode)
    return b"".join((_MAGIC, FORMAT_VERSION.to_bytes(2), zlib.crc32(body).to_bytes(4), body))


def load(snapshot: bytes) -> dict[str, Any]:
    """The tree in today's format, whichever release wrote it."""
    if not snapshot.startswith(_MAGIC):
        raise SnapshotError("this is not a Barowatch snapshot")
    rest = memoryview(snapshot)[len(_MAGIC) :]
    version, checksum, body = int.from_bytes(rest[:2]), int.from_bytes(rest[2:6]), rest[6:]
    if not 1 <= version <= FORMAT_VERSION:
        raise SnapshotError(f"the snapshot has format {version}; this release reads up to {FORMAT_VERSION}")
    if not body or zlib.crc32(body) != checksum:
        raise SnapshotError("the snapshot is damaged: its checksum does not match")
    state: dict[str, Any] = msgspec.msgpack.decode(body, ext_hook=_decode)
    upgrade(state, version)
    return state


def _encode(value: object) -> object:
    if isinstance(value, Stateful):
        return value.get_state()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        parts = (_description(value.dtype), value.shape, value.tobytes())
        return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))
    raise TypeError(f"a {type(value).__name__} cannot go into a snapshot")


def _decode(_code: int, data: memoryview) -> object:
    description, shape, content = _ARRAY_PARTS.decode(data)
    return np.frombuffer(content, _dtype(bytes(description))).reshape(shape).copy()


# Describing the types of the records would otherwise take half the time of a snapshot or a restore.
@lru_cache(maxsize=256)
def _description(dtype: np.dtype[Any]) -> msgspec.Raw:
    return msgspec.Raw(msgspec.msgpack.encode(dtype_to_descr(dtype)))


@lru_cache(maxsize=256)
def _dtype(description: bytes) -> np.dtype[Any]:
    return descr_to_dtype(msgspec.msgpack.decode(description))
