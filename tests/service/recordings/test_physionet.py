"""Against a server of our own that is laid out like PhysioNet."""

from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest

from barowatch_service.recordings import RecordingError
from tests.support.files import assert_samples, read

SAMPLES = np.arange(500, 1500, dtype="<i2")


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/content/db/":
            return super().do_GET()
        self.send_response(302)
        self.send_header("Location", "/content/db/1.0.2/")
        return self.end_headers()


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "content/db/1.0.2").mkdir(parents=True)
    (folder := tmp_path / "files/db/1.0.2/p00").mkdir(parents=True)
    (folder / "r.hea").write_text("r 1 100 1000\nr.dat 16 10/mmHg 16 0 0 0 0 ABP\n")
    (folder / "r.dat").write_bytes(SAMPLES.tobytes())
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        Thread(target=server.serve_forever, args=(0.02,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("name", ["physionet:db/p00/r", "physionet:db/1.0.2/p00/r.hea"])
def test_a_record_is_downloaded_once(mirror, tmp_path, name):
    assert_samples(read(name, physionet_url=mirror)["ABP"], SAMPLES / 10)
    (tmp_path / "files/db/1.0.2/p00/r.dat").unlink()
    assert_samples(read(name, physionet_url=mirror)["ABP"], SAMPLES / 10)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("db/p00/none", "404"), ("other/r", "404"), ("db/../r", "name is like"), ("db", "name is like")],
)
def test_a_wrong_name_gets_its_cause(mirror, name, cause):
    with pytest.raises(RecordingError, match=cause):
        read(f"physionet:{name}", physionet_url=mirror)
