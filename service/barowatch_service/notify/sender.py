"""What the three protocols have in common."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence

from barowatch_service.store.records import AlertMessage

TEST_KIND = "test"


class DeliveryError(Exception):
    """The receiver has not confirmed a message. `pause_s` is how long it asked to be left alone."""

    def __init__(self, reason: str, pause_s: float = 0) -> None:
        super().__init__(reason)
        self.pause_s = pause_s


class Sender(ABC):
    @abstractmethod
    async def send(self, alert: AlertMessage) -> None:
        """Returns once the receiver has confirmed it, or raises `DeliveryError`."""

    @abstractmethod
    async def refresh(self, open_alerts: Sequence[AlertMessage]) -> None:
        """Remind a receiver that may have forgotten them of the alerts that are still open."""

    @abstractmethod
    async def close(self) -> None: ...


def fingerprint(*parts: object) -> str:
    """An id that is the same on every attempt, and short enough for MSH-10."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def message_id(alert: AlertMessage) -> str:
    return fingerprint(alert.id, alert.state, alert.time)


def sentence(alert: AlertMessage) -> str:
    return f"SIMULATED: {alert.message}" if alert.simulated else alert.message


def cause_of(error: Exception, timeout_s: float) -> str:
    if isinstance(error, TimeoutError):
        return f"no confirmation within {timeout_s:g} s"
    return str(error)[:300] or type(error).__name__
