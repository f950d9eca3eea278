"""Every error that the client raises on purpose."""

from barowatch import BarowatchError


class ClientError(BarowatchError):
    """The root of the client's errors."""


class RefusedError(ClientError):
    """Trying again would not help: bad samples, a bad token, a certificate that is not trusted."""


class UnavailableError(ClientError):
    """The service cannot be reached or cannot keep up. `retry_after` is its own advice, in seconds."""

    def __init__(self, reason: str, retry_after: float = 0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after
