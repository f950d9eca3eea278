"""The `access` table of the config file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, StringConstraints, model_validator

HostName = Annotated[str, StringConstraints(to_lower=True, pattern=r"^[\w.-]+$")]
Origin = Annotated[str, StringConstraints(to_lower=True, pattern=r"^https?://[^/*\s]+$")]


class AccessSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    tokens_file: Path | None = None  # by default tokens.json in the data directory
    no_auth: bool = False  # allows listening beyond loopback with no tokens
    allowed_hosts: tuple[HostName, ...] = ()  # the service's own names, such as that of a proxy before it
    allowed_origins: tuple[Origin, ...] = ()  # of other sites whose pages may use the API
    tls_cert: Path | None = None
    tls_key: Path | None = None  # unless it is in the certificate's file

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert")
        return self
