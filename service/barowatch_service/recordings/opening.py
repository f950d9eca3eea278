"""From the name of a recording to the reader of its format."""

import gzip
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from barowatch_service.recordings.errors import RecordingError, failing_as
from barowatch_service.recordings.formats import edf, icmplus, npz, vital, wfdb
from barowatch_service.recordings.options import ReadOptions
from barowatch_service.recordings.recording import Recording
from barowatch_service.recordings.source import Source

PHYSIONET = "physionet:"

_COMPRESSED = (".gz", ".bz2", ".xz")
_EDF_START = re.compile(rb"0 {7}.{160}\d\d\D\d\d\D..\d\d\D\d\d\D\d\d", re.DOTALL)


def open_recording(name: str | Path, options: ReadOptions | None = None) -> Recording:
    """Raises `RecordingError`, here or while the samples are read."""
    options = options or ReadOptions()
    with failing_as("a recording"):
        kind, open_source = _reader(str(name), options)
    with failing_as(kind):
        return Recording(open_source(), options)


def stem(name: str | Path) -> str:
    """The name of a recording without its folder and its endings."""
    path = Path(name)
    if path.suffix.lower() in _COMPRESSED:
        path = path.with_suffix("")
    return path.name if _has_header(path) else path.stem


def _has_header(path: Path) -> bool:
    try:
        return Path(f"{path}.hea").is_file()
    except OSError:
        return False


def _reader(name: str, options: ReadOptions) -> tuple[str, Callable[[], Source]]:
    if name.startswith(PHYSIONET):
        from barowatch_service.recordings.physionet import Folder

        folder = Folder(name.removeprefix(PHYSIONET), options.physionet_url)
        return "WFDB", partial(wfdb.open_source, folder.record, folder.locate)
    path = Path(name)
    record = path.with_suffix("") if path.suffix in (".hea", ".dat", ".mat") else path
    if _has_header(record):
        return "WFDB", partial(wfdb.open_source, record.name, record.parent.joinpath)
    if path.is_dir():
        raise RecordingError("this is a folder; name the recordings in it")
    if not path.exists():
        raise RecordingError(f"no such file. A record on PhysioNet is named like {PHYSIONET}mitdb/100")
    if not path.is_file():
        raise RecordingError("this is not a regular file, and a recording is read more than once")
    return _reader_by_content(path, options)


def _reader_by_content(path: Path, options: ReadOptions) -> tuple[str, Callable[[], Source]]:
    with path.open("rb") as file:
        start = file.read(256)
    suffix = path.suffix.lower()
    if start.startswith(b"\x89HDF") or suffix in (".h5", ".hdf5"):
        return "ICM+ HDF5", partial(icmplus.open_source, path)
    if _EDF_START.match(start) or suffix == ".edf":
        return "EDF", partial(edf.open_source, path)
    if suffix == ".npz":
        return "a NumPy archive", partial(npz.open_source, path, options)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise RecordingError("this is a spreadsheet or a zip archive; save it as CSV, or unpack it")
    if start.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            if unpacked.read(len(vital.MAGIC)) == vital.MAGIC and suffix != ".gz":
                return "a Vital Recorder file", partial(vital.open_source, path)
    if suffix == ".vital":
        raise RecordingError("this is not a Vital Recorder file: it does not begin like one")
    from barowatch_service.recordings import text

    return "text", partial(text.open_source, path, options)
