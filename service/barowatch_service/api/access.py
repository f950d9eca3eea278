"""Who is calling, and what they may do. Every route but the health checks depends on one of these."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from barowatch_service.api.problems import Problem


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    beds: frozenset[str] | None = None  # None is all of them

    def may_see(self, bed: str) -> bool:
        return self.beds is None or bed in self.beds

    def require(self, bed: str) -> None:
        if not self.may_see(bed):
            raise Problem(403, "the credentials do not cover this bed")


async def _caller(connection: HTTPConnection) -> Caller:
    return Caller("local")


Reader = Annotated[Caller, Depends(_caller)]
Ingester = Annotated[Caller, Depends(_caller)]
Operator = Annotated[Caller, Depends(_caller)]
