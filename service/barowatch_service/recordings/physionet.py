"""Open-access PhysioNet records, by name. Their files are downloaded once, as they are needed."""

import os
import re
import tempfile
from pathlib import Path

import httpx

from barowatch_service.recordings.errors import RecordingError, quoted

_PART = re.compile(r"\w[\w.-]*", re.ASCII)
_VERSION = re.compile(r"\d+(\.\d+)+")
_TIMEOUT_S = 30.0


class Folder:
    """The folder on PhysioNet that holds `database[/version][/folder...]/record`."""

    def __init__(self, name: str, url: str) -> None:
        parts = name.strip("/").removesuffix(".hea").split("/")
        if len(parts) < 2 or not all(map(_PART.fullmatch, parts)):
            raise RecordingError("a PhysioNet name is like physionet:mitdb/100 or physionet:mitdb/1.0.0/100")
        self._url = url.rstrip("/")
        *self._parts, self.record = parts
        if not _VERSION.fullmatch(parts[1]):
            self._parts.insert(1, self._latest_version(parts[0]))
        cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "barowatch-recordings"
        self._cache = cache.joinpath(re.sub(r"\W+", "_", self._url), *self._parts)

    def locate(self, name: str) -> Path:
        if not _PART.fullmatch(name):
            raise RecordingError(f"the header names {quoted(name)}, which is not a file in its folder")
        path = self._cache / name
        if not path.exists():
            self._cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._cache) as scratch:  # never leave half a file
                self._download("/".join(["files", *self._parts, name]), Path(scratch, name))
                Path(scratch, name).replace(path)
        return path

    def _latest_version(self, database: str) -> str:
        """A database's page redirects to that of its latest version."""
        version = self._download(f"content/{database}/", Path(os.devnull)).path.rstrip("/").rpartition("/")[2]
        if not _VERSION.fullmatch(version):
            raise RecordingError(
                f"give the version of {database}, as in physionet:{database}/1.0.0/{self.record}"
            )
        return version

    def _download(self, path: str, target: Path) -> httpx.URL:
        url = f"{self._url}/{path}"
        try:
            with httpx.stream("GET", url, follow_redirects=True, timeout=_TIMEOUT_S) as response:
                if not response.is_success:
                    raise RecordingError(f"{url} answered {response.status_code} {response.reason_phrase}")
                with target.open("wb") as file:
                    file.writelines(response.iter_bytes())
                return response.url
        except httpx.HTTPError as error:
            raise RecordingError(f"cannot download {url}: {error}") from error
