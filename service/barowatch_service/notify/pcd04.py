"""Alerts as IHE PCD-04 (Report Alert) over MLLP, for a hospital's alert manager."""

import time
from collections.abc import Awaitable, Callable, Sequence
from urllib.parse import urlsplit

from barowatch.alerts.lifecycle import TECHNICAL_KINDS
from barowatch_service.hl7.codes import OWN_SYSTEM
from barowatch_service.hl7.connection import MllpConnection
from barowatch_service.hl7.encoder import APPLICATION, header, patient_and_bed
from barowatch_service.hl7.message import Hl7Error, escape, segment
from barowatch_service.hl7.times import write_time
from barowatch_service.notify.sender import DeliveryError, Sender, cause_of, fingerprint, message_id, sentence
from barowatch_service.notify.settings import Receiver
from barowatch_service.store.records import AlertMessage
from barowatch_service.tls import client_context

Locate = Callable[[str], Awaitable[str | None]]  # PV1-3 as the bed's gateway last gave it

_PROFILE = "IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO"
_ALARM = "196616^MDC_EVT_ALARM^MDC"
_PHASES = {"raised": "start", "acknowledged": "update", "cleared": "end"}
_PRIORITIES = {"low": "PL", "medium": "PM", "high": "PH"}


class Pcd04Sender(Sender):
    def __init__(self, receiver: Receiver, locate: Locate) -> None:
        self._receiver, self._locate = receiver, locate
        url = urlsplit(receiver.url.get_secret_value())
        tls = client_context(receiver.ca, receiver.cert, receiver.key) if url.scheme == "mllps" else None
        self._connection = MllpConnection(url.hostname or "", url.port, tls, receiver.timeout_s)
        self._reminded_on = 0  # the connection on which the manager last heard of every open alert

    async def send(self, alert: AlertMessage) -> None:
        await self._report(alert, _PHASES[alert.state], message_id(alert))

    async def refresh(self, open_alerts: Sequence[AlertMessage]) -> None:
        connection = self._connection
        if not open_alerts:  # nothing can have been forgotten, now or on the connection that comes next
            self._reminded_on = connection.count + (not connection.is_open)
        elif not connection.is_open or connection.count != self._reminded_on:
            for alert in open_alerts:
                await self._report(alert, "continue", fingerprint(alert.id, time.time()))
            self._reminded_on = connection.count

    async def close(self) -> None:
        self._connection.close()

    async def _report(self, alert: AlertMessage, phase: str, control_id: str) -> None:
        receiver = self._receiver
        configured = "^".join(map(escape, receiver.locations.get(alert.bed, "").split("^")))
        location = configured or await self._locate(alert.bed) or f"^^{escape(alert.bed)}"
        text = (
            header("ORU^R40^ORU_R40", control_id, _PROFILE, (receiver.application, receiver.facility))
            + patient_and_bed(alert.patient, location)
            + _order(alert, phase, control_id)
            + _observations(alert, phase)
        )
        try:
            await self._connection.send(text.encode(), control_id)
        except (Hl7Error, OSError) as error:
            raise DeliveryError(cause_of(error, receiver.timeout_s)) from None


def _order(alert: AlertMessage, phase: str, control_id: str) -> str:
    """The first message's OBR-3 names the alert, and every later one refers to it in OBR-29."""
    name = fingerprint(alert.id)
    fields = {1: 1, 3: f"{name}^{APPLICATION}", 4: _ALARM, 7: write_time(time.time())}
    if phase != "start":
        fields |= {3: f"{control_id}^{APPLICATION}", 29: f"^{name}&{APPLICATION}"}
    return segment("OBR", fields)


def _observations(alert: AlertMessage, phase: str) -> str:
    technical = alert.kind in TECHNICAL_KINDS
    priority, kind, text = _PRIORITIES[alert.priority], "ST" if technical else "SA", escape(sentence(alert))
    acknowledged = alert.acknowledged_at is not None
    rows = [
        ("CWE", _ALARM, f"{alert.kind}^{text}^{OWN_SYSTEM}")
        if technical
        else ("ST", f"{alert.kind}^{alert.kind.replace('_', ' ')}^{OWN_SYSTEM}", text),
        ("CWE", "68480^MDC_ATTR_ALERT_SOURCE^MDC", f"barowatch^Barowatch^{OWN_SYSTEM}"),
        ("ST", "68481^MDC_ATTR_EVENT_PHASE^MDC", phase),
        ("ST", "68482^MDC_ATTR_ALARM_STATE^MDC", "inactive" if phase == "end" else "active"),
        (
            "ST",
            "68483^MDC_ATTR_ALARM_INACTIVATION_STATE^MDC",
            "alert-acknowledged" if acknowledged else "enabled",
        ),
        ("ST", "68484^MDC_ATTR_ALARM_PRIORITY^MDC", priority),
        ("ST", "68485^MDC_ATTR_ALERT_TYPE^MDC", kind),
    ]
    event = {8: f"{priority}~{kind}", 14: write_time(alert.time)}
    return "".join(
        segment(
            "OBX", {1: n, 2: form, 3: code, 4: f"1.1.1.1.{n}", 5: value, 11: "R"} | (event if n == 1 else {})
        )
        for n, (form, code, value) in enumerate(rows, 1)
    )
