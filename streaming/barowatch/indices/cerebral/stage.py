"""Plateau waves (Shahsavari 2011) and autoregulation (Panerai 1996)."""

from barowatch.indices.cerebral.settings import CerebralSettings
from barowatch.stage import Second, Stage


class Cerebral(Stage):
    def __init__(self, settings: CerebralSettings) -> None:
        self.settings = settings

    def step(self, second: Second) -> None:
        pass
