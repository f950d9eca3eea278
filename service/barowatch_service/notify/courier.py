"""Takes one receiver's alerts from the log to its outbox, and from there to the receiver."""

import asyncio
import logging
import random
import time
from contextlib import suppress

from prometheus_client import Counter, Gauge

from barowatch_service.notify.outbox import LEASE_S, Delivery, Outbox
from barowatch_service.notify.sender import DeliveryError, Sender
from barowatch_service.notify.settings import Receiver
from barowatch_service.store import journal
from barowatch_service.store.connection import Store
from barowatch_service.store.records import AlertMessage

MAX_WAITING = 10_000  # more than these wait in the alert log instead
RECENT_S = 600  # a new receiver hears of the open alerts, and of those that were cleared this recently

DELIVERIES = Counter("barowatch_deliveries", "Attempts to deliver an alert", ["receiver", "outcome"])
WAITING = Gauge("barowatch_deliveries_waiting", "Alert messages not yet delivered", ["receiver"])

log = logging.getLogger(__name__)


class Courier:
    """A message that keeps failing holds up only the later messages of its own alert."""

    def __init__(self, store: Store, receiver: Receiver, outbox: Outbox, sender: Sender) -> None:
        self._store, self._receiver, self._outbox, self._sender = store, receiver, outbox, sender
        self._name = outbox.status.name
        self._arrived = asyncio.Event()
        self._paused_until = self._refresh_due = 0.0

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_lease())
            tasks.create_task(self._collect())
            tasks.create_task(self._deliver())

    async def _keep_lease(self) -> None:
        while True:
            WAITING.labels(self._name).set(self._outbox.status.waiting)
            await asyncio.sleep(LEASE_S / 5)
            await self._outbox.renew()

    async def _collect(self) -> None:
        outbox = self._outbox
        if outbox.cursor is None:
            await self._catch_up()
        await outbox.save_status()
        while outbox.cursor:
            self._arrived.set()
            if outbox.status.waiting >= MAX_WAITING:
                await asyncio.sleep(1)
            elif entries := await journal.read_alerts(self._store, outbox.cursor, block_s=1):
                await outbox.add(self._wanted(entries), entries[-1][0])

    async def _catch_up(self) -> None:
        cursor = "0-0"
        alerts: dict[str, list[Delivery]] = {}
        while entries := await journal.read_alerts(self._store, cursor, block_s=0):
            cursor = entries[-1][0]
            for delivery in self._wanted(entries):
                alerts.setdefault(delivery.alert.id, []).append(delivery)
                if delivery.alert.state == "cleared" and delivery.age_s > RECENT_S:
                    del alerts[delivery.alert.id]
        await self._outbox.add([delivery for lane in alerts.values() for delivery in lane], cursor)

    def _wanted(self, entries: list[tuple[str, AlertMessage]]) -> list[Delivery]:
        wants = self._receiver.wants
        return [Delivery(at, alert) for at, alert in entries if wants(alert.bed, alert.kind, alert.priority)]

    async def _deliver(self) -> None:
        while True:
            self._arrived.clear()
            heads = (lane[0] for lane in self._outbox.waiting.values())
            delivery = min(heads, key=lambda delivery: delivery.due, default=None)  # so new ones go first
            due = min(delivery.due, self._refresh_due) if delivery else self._refresh_due
            if (wait_s := max(due, self._paused_until) - time.monotonic()) > 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(wait_s, self._receiver.refresh_s)):
                        await self._arrived.wait()
            elif delivery and delivery.due <= self._refresh_due:
                await self._attempt(delivery)
            else:
                await self._refresh()

    async def _attempt(self, delivery: Delivery) -> None:
        status, receiver = self._outbox.status, self._receiver
        delivery.attempts += 1
        try:
            await self._sender.send(delivery.alert)
        except DeliveryError as error:
            self._failed(error, delivery.alert.id)
            wait_s = min(receiver.first_retry_s * 2 ** min(delivery.attempts - 1, 30), receiver.max_retry_s)
            delivery.due = time.monotonic() + wait_s * random.uniform(0.8, 1)
            outcome = "abandoned" if delivery.age_s > receiver.give_up_after_s else "waiting"
            status.abandoned += outcome == "abandoned"
        else:
            status.error, status.last_success, outcome = None, time.time(), "delivered"
            status.delivered += 1
        DELIVERIES.labels(self._name, "failed" if outcome == "waiting" else outcome).inc()
        status.note(delivery, status.error, outcome)
        await (self._outbox.save_status() if outcome == "waiting" else self._outbox.remove(delivery))

    async def _refresh(self) -> None:
        outbox = self._outbox
        try:
            await self._sender.refresh(
                [alert for alert in outbox.open.values() if alert.id not in outbox.waiting]
            )
        except DeliveryError as error:
            self._failed(error, "a reminder of the open alerts")
            await outbox.save_status()
        else:
            if outbox.status.error and not outbox.waiting and outbox.open:
                outbox.status.error = None
                await outbox.save_status()
        self._refresh_due = time.monotonic() + self._receiver.refresh_s

    def _failed(self, error: DeliveryError, what: str) -> None:
        status = self._outbox.status
        if str(error) != status.error:  # once for an outage, not once for each attempt
            log.warning(
                "Cannot deliver %s to %s: %s", what, self._name, error, extra={"receiver": self._name}
            )
        status.error = str(error)
        status.failed_attempts += 1
        self._paused_until = time.monotonic() + error.pause_s
