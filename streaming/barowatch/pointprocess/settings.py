"""Settings of this analysis."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PointProcessSettings:
    pass
