import json
import tarfile

import pytest

from tests.faults import old_store
from tests.support.service import Service

ARCHIVES = sorted(old_store.FOLDER.glob("*.tar.xz"))


def holds(new, old):
    """Later releases may add fields."""
    if isinstance(old, dict):
        return all(holds(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_there_is_a_store_to_open():
    assert ARCHIVES


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_the_store_of_an_earlier_release_opens_and_its_stay_goes_on(tmp_path, archive):
    with tarfile.open(archive) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (path := tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.extractfile(member).read())
    with Service(tmp_path, **old_store.SETTINGS) as service:
        for query, answer in json.loads((tmp_path / "answers.json").read_text()).items():
            assert holds(service.get(query), answer), query
        summary = service.play(old_store.BED, old_store.signal()[old_store.SECONDS :])
        (alert,) = service.get("/v1/alerts")  # a snapshot that did not restore would add another
    assert alert["state"] == "cleared" and alert["acknowledged_by"] and summary["values"]["hr"]
