"""TLS for the connections that Barowatch opens."""

import ssl
from pathlib import Path


def client_context(
    ca: str | Path | None = None, cert: str | Path | None = None, key: str | Path | None = None
) -> ssl.SSLContext:
    """Trusts `ca`, or else the system's authorities. Shows `cert` to a server that asks for one."""
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        files = " or ".join(str(file) for file in (ca, cert, key) if file)
        raise OSError(f"cannot load {files} as PEM: {error}") from None
    return context
