"""Alerts as Standard Webhooks."""

from collections.abc import Sequence
from datetime import UTC, datetime

import msgspec
from standardwebhooks import Webhook

from barowatch_service.notify.http import HttpSender
from barowatch_service.notify.sender import message_id
from barowatch_service.store.records import AlertMessage


class WebhookSender(HttpSender):
    async def send(self, alert: AlertMessage) -> None:
        assert self._receiver.secret
        body, name, now = msgspec.json.encode(alert), f"msg_{message_id(alert)}", datetime.now(UTC)
        secrets = self._receiver.secret.get_secret_value().split()
        headers = {
            "webhook-id": name,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": " ".join(Webhook(key).sign(name, now, body.decode()) for key in secrets),
        }
        await self._post(self._receiver.url.get_secret_value(), body, headers)

    async def refresh(self, open_alerts: Sequence[AlertMessage]) -> None:
        """A webhook carries changes only."""
