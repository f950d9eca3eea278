"""From the name of a recording to the reader of its format."""

from pathlib import Path

from barowatch_service.recordings.errors import RecordingError, failing_as
from barowatch_service.recordings.formats import wfdb
from barowatch_service.recordings.options import ReadOptions
from barowatch_service.recordings.recording import Recording


def open_recording(name: str | Path, options: ReadOptions | None = None) -> Recording:
    """Raises `RecordingError`, here or while the samples are read."""
    options = options or ReadOptions()
    path = Path(name)
    if path.suffix in (".hea", ".dat"):
        path = path.with_suffix("")
    if not Path(f"{path}.hea").is_file():
        raise RecordingError("no such file")
    with failing_as("WFDB"):
        return Recording(wfdb.open_source(path), options)
