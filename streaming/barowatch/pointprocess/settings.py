"""Settings of this analysis."""

from dataclasses import dataclass
from typing import Literal, get_args

Model = Literal["univariate", "bilinear", "differenced"]  # equations 2, 3 and 4 of Chen 2011
MODELS = get_args(Model)


@dataclass(frozen=True, kw_only=True)
class PointProcessSettings:
    model: Model = "bilinear"
    memory_s: float = 400.0  # how long the gains remember a steady patient; a clear change cuts it short

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise ValueError(f"model must be one of {', '.join(MODELS)}, not {self.model!r}")
        if not 60 <= self.memory_s <= 3600:
            raise ValueError(f"memory_s must be 60 to 3600 seconds, not {self.memory_s}")
