"""A small client of a running service: send samples, and follow the live stream."""

from barowatch_service.client.client import Client
from barowatch_service.client.errors import ClientError, RefusedError, UnavailableError

__all__ = ["Client", "ClientError", "RefusedError", "UnavailableError"]
