"""The point-process filter, live."""

from barowatch.pointprocess.settings import PointProcessSettings
from barowatch.stage import Second, Stage


class PointProcess(Stage):
    def __init__(self, settings: PointProcessSettings) -> None:
        self.settings = settings

    def step(self, second: Second) -> None:
        pass
