"""Recordings in files, read in pieces as the blocks that a gateway would have sent."""

from barowatch_service.recordings.errors import RecordingError
from barowatch_service.recordings.opening import open_recording
from barowatch_service.recordings.options import ReadOptions
from barowatch_service.recordings.recording import Recording

__all__ = ["ReadOptions", "Recording", "RecordingError", "open_recording"]
