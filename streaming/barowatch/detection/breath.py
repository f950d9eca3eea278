"""Respiration at each beat, and the breathing rate."""

from barowatch.stage import Second, Stage


class Breathing(Stage):
    def step(self, second: Second) -> None:
        pass
