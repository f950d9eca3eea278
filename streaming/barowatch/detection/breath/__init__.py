"""Respiration at each beat, and the breathing rate."""

from barowatch.detection.breath.stage import Breathing

__all__ = ["Breathing"]
