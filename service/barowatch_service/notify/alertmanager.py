"""Alerts for Prometheus Alertmanager."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec

from barowatch_service.notify.http import HttpSender
from barowatch_service.notify.sender import TEST_KIND, sentence
from barowatch_service.store.records import AlertMessage

PATH = "/api/v2/alerts"
# Left alone, Alertmanager resolves an alert within minutes, and an outage here would look like recovery.
FIRES_FOR_S = 86400
TEST_FIRES_FOR_S = 120  # outlasts the usual group_wait, so that someone is notified


class AlertmanagerSender(HttpSender):
    async def send(self, alert: AlertMessage) -> None:
        await self.refresh([alert])

    async def refresh(self, open_alerts: Sequence[AlertMessage]) -> None:
        if open_alerts:
            url = self._receiver.url.get_secret_value().rstrip("/").removesuffix(PATH) + PATH
            await self._post(url, msgspec.json.encode([_item(alert) for alert in open_alerts]))


def _item(alert: AlertMessage) -> dict[str, Any]:
    now = time.time()
    lasts_s = TEST_FIRES_FOR_S if alert.kind == TEST_KIND else FIRES_FOR_S
    labels = {"alertname": alert.kind, "bed": alert.bed, "priority": alert.priority, "id": alert.id}
    return {
        "labels": labels | {"source": "barowatch"} | ({"simulated": "true"} if alert.simulated else {}),
        "annotations": {
            "summary": sentence(alert),
            "state": alert.state,
            "evidence": msgspec.json.encode(alert.evidence).decode(),
        },
        "startsAt": datetime.fromtimestamp(min(alert.raised_at, now), UTC),  # a monitor's clock may be ahead
        "endsAt": datetime.fromtimestamp(now if alert.state == "cleared" else now + lasts_s, UTC),
    }
