"""What every request passes before it reaches a route."""

import contextlib

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketDisconnect

from barowatch_service.access.gate import Gate
from barowatch_service.access.tokens import digest
from barowatch_service.api.problems import Problem

SUBPROTOCOL = "barowatch"
POLICY_VIOLATION = 1008  # a WebSocket close code
_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"referrer-policy", b"no-referrer")]


class Guard:
    """Refuses foreign Host and Origin headers, and leaves the caller's token, or None, in the scope."""

    def __init__(self, app: ASGIApp, gate: Gate) -> None:
        self._app, self._gate = app, gate

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        if problem := self._foreign(headers):
            return await problem.response()(scope, receive, send)
        sha256 = digest(_secret(headers, scope))
        scope["token"] = self._gate.admit(sha256)
        if scope["type"] == "websocket":
            watched = _WatchedSocket(self._gate, sha256, scope, receive, send)
            return await self._app(scope, watched.receive, watched.send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        return await self._app(scope, receive, send_with_headers)

    def _foreign(self, headers: Headers) -> Problem | None:
        host, origin = headers.get("host", "localhost"), headers.get("origin")
        if not self._gate.knows_host(host):
            return Problem(
                403, "the Host header names another site; if it is this one, set access.allowed_hosts"
            )
        if origin is not None and not self._gate.knows_origin(origin, host):
            return Problem(
                403, "the Origin header names another site; to allow it, set access.allowed_origins"
            )
        return None


def _secret(headers: Headers, scope: Scope) -> str:
    """A browser cannot set a WebSocket's headers, so it offers the token as a subprotocol."""
    scheme, _, secret = headers.get("authorization", "").partition(" ")
    offered = (name for name in scope.get("subprotocols", ()) if name.startswith("bearer."))
    return secret.strip() if scheme.lower() == "bearer" else next(offered, "").removeprefix("bearer.")


class _WatchedSocket:
    """A WebSocket that passes no further message once its token has been revoked."""

    def __init__(self, gate: Gate, sha256: str, scope: Scope, receive: Receive, send: Send) -> None:
        self._gate, self._sha256, self._scope, self._receive, self._send = gate, sha256, scope, receive, send

    async def receive(self) -> Message:
        message = await self._receive()
        if message["type"] == "websocket.receive" and self._revoked():
            await self._close()
            return {"type": "websocket.disconnect", "code": POLICY_VIOLATION}
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "websocket.send" and self._revoked():
            await self._close()
            raise WebSocketDisconnect(POLICY_VIOLATION)
        if message["type"] == "websocket.accept" and SUBPROTOCOL in self._scope["subprotocols"]:
            message["subprotocol"] = SUBPROTOCOL
        await self._send(message)

    def _revoked(self) -> bool:
        return bool(self._gate.admit(self._sha256) != self._scope["token"])

    async def _close(self) -> None:
        with contextlib.suppress(RuntimeError, OSError):  # it is closed already
            await self._send({"type": "websocket.close", "code": POLICY_VIOLATION, "reason": "token revoked"})
