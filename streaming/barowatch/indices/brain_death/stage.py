"""Spectra and baroreflex activity against the patient's baseline (Conci 2001)."""

from barowatch.indices.brain_death.settings import BrainDeathSettings
from barowatch.stage import Second, Stage


class BrainDeath(Stage):
    def __init__(self, settings: BrainDeathSettings) -> None:
        self.settings = settings

    def step(self, second: Second) -> None:
        pass
