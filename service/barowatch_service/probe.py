"""A container's health check: exits with 0 if the service on this machine is ready. Starts quickly."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection

TIMEOUT_S = 4


def is_ready(port: int) -> bool:
    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # its certificate is not made out to loopback
    unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
    plain = HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_S)
    for connection in (plain, HTTPSConnection("127.0.0.1", port, timeout=TIMEOUT_S, context=unchecked)):
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            continue
        finally:
            connection.close()
    return False


if __name__ == "__main__":
    sys.exit(0 if is_ready(int(os.environ.get("BAROWATCH_PORT", "8000"))) else 1)
