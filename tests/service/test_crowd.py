"""Above 50 stays the archiver, the watchdog and the workers all save work. Nothing may be lost by that."""

import json
from itertools import chain

from barowatch_service import children
from barowatch_service.config import Config
from tests.support import ward
from tests.support.archive import archived_blocks, described
from tests.support.service import Service, as_json, wait_for

BEDS = [f"bed-{number}" for number in range(54)]
ARCHIVER = "archive.process"


def test_among_many_beds_a_lost_feed_is_reported_and_a_killed_archiver_loses_nothing(tmp_path):
    sent, seconds = ward.messages(300), dict.fromkeys(BEDS, 0)
    settings = {"archive": {"write_every_s": 6, "min_free_gb": 0}, "watch": {"silent_after_s": 5}}
    with Service(tmp_path, **settings) as service, service.socket("/v1/ingest") as ingest:

        def send_until(beds, condition):
            def step():
                for bed in beds:
                    ingest.send(json.dumps({"bed": bed, "blocks": as_json(sent[seconds[bed]])}))
                    seconds[bed] += 1
                assert all("ack" in ingest.recv() for _ in beds)
                return condition()

            return wait_for(step, pause_s=0.4)

        (first,) = send_until(BEDS, lambda: service.children(ARCHIVER))
        send_until(BEDS, lambda: any(tmp_path.glob("data/archive/stays/*/samples")))
        first.kill()
        alerts = send_until(BEDS[1:], lambda: service.get("/v1/alerts"))
        assert [(alert["bed"], alert["kind"]) for alert in alerts] == [(BEDS[0], "signal_lost")]
        stays = {bed["bed"]: tmp_path / "data/archive/stays" / bed["stay"] for bed in service.get("/v1/beds")}
        for bed in BEDS[::9]:
            whole = described(chain(*sent[: seconds[bed]]))
            wait_for(lambda bed=bed, whole=whole: archived_blocks(stays[bed]) == whole, pause_s=0.4)
        (second,) = service.children(ARCHIVER)
    assert second != first and not second.is_running()


def test_a_child_gets_the_archive_with_its_secret():
    config = Config(archive={"location": "s3://icu", "s3_access_key": "key", "s3_secret_key": "secret"})
    assert Config(**json.loads(children.settings_for(config, "unix:///store"))).archive == config.archive
