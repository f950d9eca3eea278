"""TLS for the connections that Barowatch opens, and for those that it accepts."""

import ssl
from pathlib import Path


def client_context(
    ca: str | Path | None = None, cert: str | Path | None = None, key: str | Path | None = None
) -> ssl.SSLContext:
    """Trusts `ca`, or else the system's authorities. Shows `cert` to a server that asks for one."""
    return _context(ssl.Purpose.SERVER_AUTH, ca, cert, key)


def server_context(cert: Path, key: Path | None, client_ca: Path | None = None) -> ssl.SSLContext:
    """With `client_ca`, a client needs a certificate from that authority."""
    context = _context(ssl.Purpose.CLIENT_AUTH, client_ca, cert, key)
    if client_ca:
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def _context(
    purpose: ssl.Purpose, ca: str | Path | None, cert: str | Path | None, key: str | Path | None
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(purpose, cafile=ca)
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        files = " or ".join(str(file) for file in (ca, cert, key) if file)
        raise OSError(f"cannot load {files} as PEM: {error}") from None
    return context
