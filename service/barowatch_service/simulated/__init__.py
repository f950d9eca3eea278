"""Writes a simulated patient to disk: the recording, and the truth beside it."""
