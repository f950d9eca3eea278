"""Sending and following, with as many reconnections as it takes."""

import logging
import math
import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlencode, urlsplit

import msgspec

from barowatch import Block
from barowatch_service.client.errors import RefusedError, UnavailableError
from barowatch_service.client.links import Address, HttpLink, Link, MllpLink, WebSocketLink, sorted_failures
from barowatch_service.tls import client_context

FIRST_WAIT_S, LONGEST_WAIT_S = 0.1, 3.0
_LINKS: dict[str, Callable[[Address], Link]] = {"ws": WebSocketLink, "http": HttpLink, "mllp": MllpLink}

log = logging.getLogger(__name__)


class Client:
    """Talks to the service at `url`, whose scheme chooses how samples travel: ws, http or mllp, or these
    with an s for TLS. `ca` is the authority to trust; `cert` and `key` are for a server that wants them.

    Through an outage it keeps trying for `patience_s`, by default for ever, and then raises
    `UnavailableError`. One thread may send while others follow.
    """

    def __init__(
        self,
        url: str = "ws://127.0.0.1:8000",
        *,
        token: str | None = None,
        ca: str | Path | None = None,
        cert: str | Path | None = None,
        key: str | Path | None = None,
        patience_s: float = math.inf,
    ) -> None:
        parts = urlsplit(url)
        self._protocol = parts.scheme if parts.scheme in _LINKS else parts.scheme.removesuffix("s")
        if self._protocol not in _LINKS or not parts.hostname or parts.port == 0:
            raise ValueError(
                "the URL must be ws://, http:// or mllp://HOST:PORT, or wss://, https:// or mllps://"
            )
        secure = parts.scheme != self._protocol
        if (ca or cert) and not secure:
            raise ValueError(f"a CA or a certificate needs a URL that begins with {parts.scheme}s://")
        if token and not (token.isascii() and token.strip().isprintable()):
            raise ValueError("the token must be one line of ASCII text")
        headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._address = Address(parts, client_context(ca, cert, key) if secure else None, headers)
        self._link = _LINKS[self._protocol](self._address)
        self.patience_s = patience_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close()

    def send(self, bed: str, *blocks: Block | Mapping[str, Any], patient: str | None = None) -> None:
        """Returns once the blocks are stored. A `patient` other than the last one starts a new stay."""
        checked = [block if isinstance(block, Block) else Block(**block) for block in blocks]
        self._persist(lambda: self._link.send(bed, checked, patient))  # the service drops what it has already

    def set_context(self, bed: str, **context: object) -> None:
        """Change these keys of what the service knows about the patient."""
        self._needs_the_api("set the context")
        link = HttpLink(self._address)
        try:
            self._persist(lambda: link.request("PUT", bed, "context", context))
        finally:
            link.close()

    def follow(
        self, beds: Iterable[str] = (), topics: Iterable[str] = (), after: str | None = None
    ) -> Iterator[dict[str, Any]]:
        """The live messages, without end. After a broken connection it resumes from the last cursor."""
        self._needs_the_api("follow the live stream")
        topics = _listed(topics) or ["trends", "alerts"]
        # A status comes first, with a cursor: so even a stream that has been quiet so far can be resumed.
        chosen = {"bed": _listed(beds), "topics": ",".join([*topics, "status"])}
        outage, store = _Outage(self.patience_s), "ok"
        while True:
            query = urlencode(chosen | ({"after": after} if after else {}), doseq=True)
            try:
                with sorted_failures(), self._address.open_websocket(f"/v1/live?{query}") as socket:
                    while True:
                        message = msgspec.json.decode(socket.recv())
                        after, outage = message.get("cursor") or after, _Outage(self.patience_s)
                        if message["type"] != "status" or "status" in topics or message["store"] != store:
                            store = message.get("store", store)
                            yield message
            except UnavailableError as error:
                outage.wait(error)

    def _persist(self, attempt: Callable[[], None]) -> None:
        outage = _Outage(self.patience_s)
        while True:
            try:
                with sorted_failures():
                    return attempt()
            except UnavailableError as error:
                outage.wait(error)

    def _needs_the_api(self, action: str) -> None:
        if self._protocol == "mllp":
            raise RefusedError(f"HL7 cannot {action}; use a ws:// or http:// URL")


class _Outage:
    def __init__(self, patience_s: float) -> None:
        self._patience_s, self._wait_s = patience_s, FIRST_WAIT_S
        self._began: float | None = None

    def wait(self, error: UnavailableError) -> None:
        """Sleep before the next attempt, or raise `error` if patience has run out."""
        if self._began is None:
            self._began = time.monotonic()
            log.log(logging.INFO if error.retry_after else logging.WARNING, "%s; trying again", error)
        if (left_s := self._began + self._patience_s - time.monotonic()) <= 0:
            raise error
        time.sleep(min(left_s, error.retry_after or self._wait_s * random.uniform(0.5, 1)))
        self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)


def _listed(names: Iterable[str]) -> list[str]:
    return names.split(",") if isinstance(names, str) else list(names)
