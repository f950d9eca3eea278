"""The state of each bed's stay, and the one way to change it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import msgspec

from barowatch import Context
from barowatch_service.store import keys
from barowatch_service.store.connection import Argument, Command, Script, Store
from barowatch_service.store.handling import Handling
from barowatch_service.store.inputs import Id, format_id, parse_id
from barowatch_service.store.records import AlertMessage, PackedTrend, View

READ_AT_ONCE = 50  # keeps the event loop and the store free for others in between

_READ, _WRITE, _ENLIST = Script.named("read"), Script.named("write"), Script.named("enlist")
_FIELDS = (
    # Copied from the stay's record in the registry. `arrived` and `ended` are in ms.
    *("version", "bed", "ids", "origin", "arrived", "ended", "follows", "merged"),
    # Written on ingest: the span of its samples, and when (ms) and how much (ms of signal) it was sent.
    *("first", "last", "simulated", "context", "manual", "sender", "heard", "queued"),
    # Likewise, about samples that were set aside.
    *("unused", "challenger", "held_from", "rival", "conflict", "conflict_queued"),
    # Written by the worker that owns the stay; `saved` is the position of its snapshot.
    *("owner", "position", "done", "saved", "strikes", "view", "newest", "trend"),
    # Written by any role: the alerts, and the ids of the last event and the last entry in the outbox.
    *("open", "handling", "suspended", "news", "logged"),
    # How far the archive reaches, and the id before which the log was trimmed without it.
    *("archived", "archived_input", "archived_queued", "lost"),
)
_FIELD_LIST = msgspec.json.encode(_FIELDS)
_ABSENT = [0, None, None, *[None] * len(_FIELDS)]
_VIEW, _TREND = msgspec.msgpack.Decoder(View), msgspec.msgpack.Decoder(PackedTrend | None)
_ALERTS = msgspec.json.Decoder(list[AlertMessage])


class BedState:
    """A stay as stored. `id` names its keys; `stay` is the same, but only while open and with samples."""

    def __init__(self, stay: str, reply: list[Any]) -> None:
        now, waiting, unarchived, *values = reply
        self.id = stay
        self.now_ms: int = now  # on the store's clock
        self.fields: dict[str, bytes] = {
            name: value or b"" for name, value in zip(_FIELDS, values, strict=True)
        }
        self.bed, self.ended = self.fields["bed"].decode(), bool(self.fields["ended"])
        self.first, self.last = (
            float(at) if (at := self.fields[name]) else None for name in ("first", "last")
        )
        self.stay = stay if self.first is not None and not self.ended else None
        self.waiting_s, self.unarchived_s = (  # the age of the oldest such entry, if there is one
            max(0, now - parse_id(oldest)[0]) / 1000 if oldest else None for oldest in (waiting, unarchived)
        )

    def number(self, name: str) -> int:
        return int(self.fields[name] or 0)

    @property
    def needs_worker(self) -> bool:
        return self.waiting_s is not None or bool(self.bed and not self.ended)

    @property
    def simulated(self) -> bool:
        return self.fields["simulated"] == b"1"

    @property
    def silent_s(self) -> float:
        """Since it was last heard, or came into its bed."""
        return max(0, self.now_ms - max(self.number("heard"), self.number("arrived"))) / 1000

    @property
    def backlog_s(self) -> float:
        return (self.number("queued") - self.number("done")) / 1000

    @property
    def unarchived_signal_s(self) -> float:
        return max(0, self.number("done") - self.number("archived_queued")) / 1000

    @property
    def position(self) -> Id:
        return parse_id(self.fields["position"] or None)

    @property
    def archived(self) -> tuple[int, int, int, int]:
        return *parse_id(self.fields["archived"] or None), *parse_id(self.fields["archived_input"] or None)

    @property
    def context(self) -> Context:
        return msgspec.json.decode(self.fields["context"] or b"{}", type=Context)

    @property
    def unused(self) -> dict[str, int]:
        """Samples that were acknowledged but not analysed, by cause."""
        counts = msgspec.json.decode(self.fields["unused"] or b"{}", type=dict[str, int])
        unused, backfilled = (
            sum(signal.get(name, 0) for signal in self.view.signals)
            for name in ("unused_samples", "backfilled_samples")
        )
        counts |= {"backfill": backfilled, "unusable": unused - backfilled}
        return {cause: count for cause, count in counts.items() if count}

    @cached_property
    def view(self) -> View:
        """How far the worker has got."""
        try:
            view = _VIEW.decode(self.fields["view"])
            view.newest = float(self.fields["newest"]) if self.fields["newest"] else view.newest
            view.trend = _TREND.decode(self.fields["trend"]) if self.fields["trend"] else view.trend
        except msgspec.DecodeError:  # none yet, or damaged; the worker soon replaces it
            view = View(simulated=self.simulated, context=self.context)
        view.stay = self.id if self.first is not None else None
        view.bed, view.origin = view.bed or self.bed, self.fields["origin"].decode()
        return view

    @cached_property
    def handling(self) -> Handling:
        return msgspec.json.decode(self.fields["handling"] or b"{}", type=Handling)

    @cached_property
    def all_open_alerts(self) -> list[AlertMessage]:
        return _ALERTS.decode(self.fields["open"] or b"[]")

    @property
    def open_alerts(self) -> list[AlertMessage]:
        """None once the stay has ended, though a worker may not yet have cleared them."""
        return self.all_open_alerts if self.stay else []


@dataclass(slots=True)
class Write:
    """Changes to one stay. All are made, or, unless its state holds the `expected` fields, none.

    The reply is None, or the events in the stay's outbox, which the writer then relays to the journal.
    An event whose kind begins with `log.` is for the archive alone, and is not relayed.
    """

    stay: str
    expected: dict[str, Argument] = field(default_factory=dict)
    events: list[tuple[str, bytes]] = field(default_factory=list)
    fields: dict[str, Argument] = field(default_factory=dict)  # to set in its state, before the commands
    commands: list[Command] = field(default_factory=list)
    relayed: Id | None = None  # the journal has the events up to here
    stamp: str | None = None  # a field to set to the time
    trim: tuple[Id, int] | None = None  # the input that is still needed, and the archive's buffer in ms

    def do(self, command: str, key: str, *arguments: Argument) -> None:
        self.commands.append((command, keys.of_stay(self.stay, key), *arguments))

    def set(self, **fields: Argument) -> None:
        self.fields |= fields

    def command(self) -> Command:
        """Names go into one argument, and only values have their own: each argument costs the store time."""
        used = keys.all_of_stay(self.stay, "state", "outbox", "input")
        values: list[Argument] = [*self.expected.values(), *self.fields.values()]
        kinds, steps = [], list[Argument]()
        for kind, body in self.events:
            kinds.append(kind)
            values.append(body)
        for name, key, *arguments in self.commands:
            used.append(str(key))
            steps += name, len(arguments)
            values += arguments
        relayed = self.relayed and format_id(self.relayed)
        trim = self.trim and (format_id(self.trim[0]), self.trim[1])
        plan = (
            [*self.expected],
            [*self.fields],
            kinds,
            steps,
            relayed or False,
            self.stamp or False,
            trim or False,
        )
        return _WRITE(used, [msgspec.json.encode(plan), *values])


async def ids(store: Store, among: str = keys.ACTIVE) -> list[str]:
    """By default, every stay that needs a worker."""
    return sorted(name.decode() for name in await store.call("SMEMBERS", among))


async def enlist(store: Store, stay: str) -> None:
    await store.share(_ENLIST([keys.ACTIVE, keys.WORKERS], (stay, keys.WAKE_CHANNEL)))


def read_command(stay: str) -> Command:
    return _READ(keys.all_of_stay(stay, "state", "input", "outbox"), [_FIELD_LIST])


async def read_stay(store: Store, stay: str) -> BedState:
    return BedState(stay, await store.share(read_command(stay)))


async def read(store: Store, bed: str) -> BedState:
    """The stay in a bed. That of an empty bed has an empty `id`."""
    stay = await store.call("HGET", keys.OCCUPANTS, bed)
    state = await read_stay(store, stay.decode()) if stay else BedState("", _ABSENT)
    state.bed = bed
    return state


async def read_many(store: Store, stays: list[str]) -> list[BedState]:
    states = list[BedState]()
    for first in range(0, len(stays), READ_AT_ONCE):
        some = stays[first : first + READ_AT_ONCE]
        states += map(BedState, some, await store.run([read_command(stay) for stay in some]))
    return states


async def read_reachable(store: Store, stays: list[str]) -> list[BedState]:
    """Leaves out those on a node of a cluster that is down."""
    replies = await store.attempt([read_command(stay) for stay in stays])
    return [
        BedState(stay, reply) for stay, reply in zip(stays, replies, strict=True) if isinstance(reply, list)
    ]


async def read_all(store: Store) -> list[BedState]:
    """The open stays that have samples, by bed."""
    stays = [stay.decode() for stay in await store.call("HVALS", keys.OCCUPANTS)]
    return sorted(
        (state for state in await read_many(store, stays) if state.stay), key=lambda state: state.bed
    )
