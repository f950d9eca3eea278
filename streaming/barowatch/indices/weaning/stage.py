"""Variability and baroreflex indices for weaning (Armañac 2020)."""

from barowatch.indices.weaning.settings import WeaningSettings
from barowatch.stage import Second, Stage


class Weaning(Stage):
    def __init__(self, settings: WeaningSettings) -> None:
        self.settings = settings

    def step(self, second: Second) -> None:
        pass
