"""One socket to Redis.

redis-py finds the server, sets up TLS and logs in. Then the socket is taken over, and hiredis packs the
commands and parses the replies: the client's layers cost more for each command than the server does.
"""

import asyncio
from collections.abc import Sequence
from typing import Any, Self

import hiredis
from redis import exceptions
from redis.asyncio.connection import DefaultParser

Argument = str | bytes | int | float
Command = tuple[Argument, ...]

READ_BYTES = 2**20


class Link:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._parser = hiredis.Reader(exceptions.InvalidResponse, DefaultParser.parse_error)

    @classmethod
    async def open(cls, pool: Any) -> Self:
        connection = pool.make_connection()
        await connection.connect()
        link = cls(connection._reader, connection._writer)
        connection._reader = connection._writer = None  # or it would close them when it is collected
        return link

    @property
    def is_open(self) -> bool:
        return not (self._reader.at_eof() or self._writer.is_closing())

    def close(self) -> None:
        self._writer.transport.abort()

    def send(self, commands: Sequence[Command]) -> None:
        self._writer.write(b"".join(map(hiredis.pack_command, commands)))

    async def receive(self, at_least: int) -> list[Any]:
        """The replies that have come. A command's error takes the place of its reply."""
        replies = list[Any]()
        while len(replies) < at_least:
            if not (data := await self._reader.read(READ_BYTES)):
                raise exceptions.ConnectionError("it has closed the connection")
            self._parser.feed(data)
            while (reply := self._parser.gets()) is not False:
                if isinstance(reply, exceptions.ConnectionError):  # it is still loading, or wants a login
                    raise reply
                replies.append(reply)
        return replies
