import signal
import threading

from tests.support import ward
from tests.support.receivers import WebhookReceiver
from tests.support.service import Service, wait_for

SENT = ward.messages(100, 10, lead_off=True)


def test_no_alert_is_lost_or_reordered_when_notifiers_die_or_freeze(tmp_path):
    in_flight, killed = threading.Event(), threading.Event()

    def hang(_alert):
        in_flight.set()
        killed.wait()
        return 503, {}

    watch = {"silent_after_s": 3600, "delayed_after_s": 3600}
    with WebhookReceiver(hang) as hook, Service(tmp_path, watch=watch) as service:
        with service.store() as store:
            url = f"unix://{store.connection_pool.connection_kwargs['path']}"
        notify = {"hook": hook.settings | {"first_retry_s": 0.05, "timeout_s": 600}}
        first, second, third = (
            Service(tmp_path, role="notifier", redis_url=url, notify=notify) for _ in range(3)
        )

        def status():
            return service.get("/v1/deliveries")[0]

        def delivered(count):
            wait_for(lambda: len(hook.posts) > count)  # the first post was never confirmed
            wait_for(lambda: status()["delivered"] == count)

        service.play("a", SENT[:7])  # raised before there has ever been a notifier
        with first:
            wait_for(in_flight.is_set)
            service.play("a", SENT[7:])
            wait_for(lambda: status()["waiting"] == 2)
            first.kill()
        killed.set()
        wait_for(lambda: hook.posts)
        hook.respond = lambda _alert: (204, {})
        service.play("b", SENT)  # raised and cleared while none is running

        with second:
            delivered(4)
            assert hook.posts[0].headers["webhook-id"] in {
                post.headers["webhook-id"] for post in hook.posts[1:]
            }
            second.process.send_signal(signal.SIGSTOP)
            with third:
                service.play("c", SENT)
                delivered(6)
                second.process.send_signal(signal.SIGCONT)
                service.play("d", SENT)
                delivered(8)
        assert not status()["running"]
        for bed in "abcd":
            assert hook.taken(bed) == service.get("/v1/alerts", bed=bed, changes=True)[::-1]
            assert [alert["state"] for alert in hook.taken(bed)] == ["raised", "cleared"]
