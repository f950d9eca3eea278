"""The technical alerts that the engine cannot raise: it has no clock, and may itself have stopped.

Every role runs the watchdog, and they take turns, so it works while any one of them does.
"""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from barowatch import Alert
from barowatch.alerts.lifecycle import TECHNICAL_KINDS
from barowatch_service.config import Watch
from barowatch_service.runtime import Runtime
from barowatch_service.stays import handling, upkeep
from barowatch_service.store import alerts, beds, journal, keys
from barowatch_service.store.alerts import FEED_RESUMED, Ledger
from barowatch_service.store.beds import BedState, Write
from barowatch_service.store.connection import Script, StoreUnavailable
from barowatch_service.store.handling import Handling
from barowatch_service.store.inputs import Id, parse_id
from barowatch_service.store.records import AlertMessage, View

PERIOD_S = 2.0
RESTART_SHOWN_S = 300  # the longest of the usual windows has filled again by then
BEDS_AT_ONCE = 50  # keeps the event loop and the store free for others in between

_SILENT, _DELAYED, _RESTARTED = "signal_lost-feed", "processing_delayed", "analysis_restarted"
_CONFLICT = "feed_conflict-patient"
_NOT_THE_ENGINES = (_SILENT, _DELAYED, _CONFLICT, "archive_delayed")
_TURN = Script("#!lua flags=allow-oom\nreturn redis.call('SET', KEYS[1], 1, 'NX', 'PX', ARGV[1])")

Quiet = list[tuple[bytes, float]]  # the gateway of each bed that has fallen silent, and for how many seconds


@dataclass(slots=True)
class _Visit:
    due_at: float = 0.0  # among many stays, one that is in order is passed over until then
    unread_at: float = 0.0  # when it was last out of reach, on a node of a cluster that was down


async def watch(runtime: Runtime) -> None:
    """Time in which the service or its store was down is not held against a feed or a worker."""
    limits = runtime.config.watch
    period_s = min(PERIOD_S, limits.silent_after_s / 2, limits.delayed_after_s / 2)
    up_since, visits = time.monotonic(), defaultdict[str, _Visit](_Visit)
    while True:
        await asyncio.sleep(period_s)
        try:
            if await runtime.store.call(*_TURN([keys.shared("watch")], [max(1, round(period_s * 900))])):
                await _inspect(runtime, up_since, visits)
        except StoreUnavailable:
            up_since = time.monotonic()


async def _inspect(runtime: Runtime, up_since: float, visits: defaultdict[str, _Visit]) -> None:
    store, limits, now = runtime.store, runtime.config.watch, time.monotonic()
    names, states, relayed = await beds.ids(store), list[BedState](), dict[str, Id]()
    for name in visits.keys() - names:
        del visits[name]
    if len(names) > BEDS_AT_ONCE:
        names = [name for name in names if visits[name].due_at <= now]
    for first in range(0, len(names), BEDS_AT_ONCE):
        states += await beds.read_reachable(store, some := names[first : first + BEDS_AT_ONCE])
        relayed |= dict(zip(some, await journal.relayed(store, some), strict=True))
    for name in set(names) - {state.id for state in states}:
        visits[name].unread_at = time.monotonic()
    for state in states:
        visits[state.id].due_at = now + _safe_for_s(state, limits)
    quiet = [
        (state.fields["sender"], state.silent_s)
        for state in states
        if state.stay and state.silent_s > limits.silent_after_s / 2 and not state.handling.standby
    ]
    for number, state in enumerate(states):
        up_s = time.monotonic() - max(up_since, visits[state.id].unread_at)
        judge = partial(_judge, limits=limits, up_s=up_s, quiet=quiet)
        await _inspect_stay(
            runtime, state, judge, unrelayed=parse_id(state.fields["news"] or None) > relayed[state.id]
        )
        if up_s > limits.silent_after_s:
            await upkeep.inspect(runtime, state)
        if not number % BEDS_AT_ONCE:
            await asyncio.sleep(0)
    with contextlib.suppress(StoreUnavailable):  # one node's stays may be out of reach
        await upkeep.sweep(runtime)


def _safe_for_s(state: BedState, limits: Watch) -> float:
    """Short enough that a lost feed or a stopped worker is reported as early as it otherwise would be."""
    if state.fields["follows"] or state.all_open_alerts or state.handling != Handling():
        return 0.0
    return min(limits.silent_after_s / 2 - state.silent_s, limits.delayed_after_s - (state.waiting_s or 0))


async def _inspect_stay(
    runtime: Runtime, state: BedState, judge: Callable[[BedState, Ledger], None], *, unrelayed: bool
) -> None:
    """Writes only if something has changed, or if a writer has died before it relayed its events."""
    store, retention = runtime.store, runtime.config.retention
    if state.stay and not state.fields["handling"]:
        standby = await handling.standby_left_in(store, state)
        await alerts.change(store, retention, state.id, partial(handling.inherit, standby=standby))
    judge(state, Ledger(state, trial := Write(state.id), retention))
    if trial.fields or trial.commands or unrelayed:
        await alerts.change(store, retention, state.id, judge)


def _judge(state: BedState, ledger: Ledger, *, limits: Watch, up_s: float, quiet: Quiet) -> None:
    if not state.stay:
        return
    handling.expire(state, ledger, limits)
    silent, delayed = (_open(ledger, state.stay, name) for name in (_SILENT, _DELAYED))
    waiting_s = state.waiting_s or 0.0
    if silent and state.fields["heard"].decode() not in silent.id:
        ledger.clear(silent, state.view.newest, FEED_RESUMED)
    elif not (silent or ledger.handling.standby) and min(state.silent_s, up_s) > limits.silent_after_s:
        _report_silence(state, ledger, limits, quiet)
    if delayed and waiting_s < limits.delayed_after_s / 4:
        ledger.clear(delayed, state.view.newest, "processing has caught up")
    elif not delayed and min(waiting_s, up_s) > limits.delayed_after_s:
        _report_delay(state, ledger, limits)
    if (conflict := _open(ledger, state.stay, _CONFLICT)) and not upkeep.has_conflict(state):
        ledger.clear(conflict, state.view.newest, "the other id is no longer sent")
    elif not conflict and upkeep.has_conflict(state):
        _report_conflict(state, ledger)
    if ledger.open:
        tidy_after_restart(state, ledger)


def _report_silence(state: BedState, ledger: Ledger, limits: Watch, quiet: Quiet) -> None:
    sentence = (
        f"No samples have come from this bed for {limits.silent_after_s:g} s, so the values shown are out of "
        "date. Check the patient, then the monitor and its gateway."
    )
    thresholds = {"silent_after_s": limits.silent_after_s}
    silent_s, gateway = state.silent_s, state.fields["sender"]
    together = sum(
        sender == gateway and abs(other_s - silent_s) < limits.silent_after_s / 2 for sender, other_s in quiet
    )
    evidence = {"signal": "feed", "silent_s": round(silent_s, 1), "thresholds": thresholds}
    evidence |= {"gateway": gateway.decode(), "silent_beds": max(1, together)}
    name = f"{_SILENT}-{state.fields['heard'].decode()}"
    _raise(ledger, state, state.view, name, sentence, evidence, later_s=silent_s)


def _report_delay(state: BedState, ledger: Ledger, limits: Watch) -> None:
    sentence = (
        f"Samples of this bed have waited more than {limits.delayed_after_s:g} s to be processed, so its "
        "values and alerts are late. Check that the workers are running and have enough cores."
    )
    thresholds = {"delayed_after_s": limits.delayed_after_s}
    evidence = {"waiting_s": state.waiting_s, "backlog_s": state.backlog_s, "thresholds": thresholds}
    _raise(ledger, state, state.view, f"{_DELAYED}-{state.now_ms}", sentence, evidence)


def _report_conflict(state: BedState, ledger: Ledger) -> None:
    sentence = (
        "Samples come to this bed under two patient ids. The present stay goes on, and the other id's "
        "samples are not used. Check the monitors' ids; if both mean this patient, give the stay the "
        "other id."
    )
    evidence = {"subject": "patient", "patients": [state.context.patient, state.fields["rival"].decode()]}
    _raise(ledger, state, state.view, f"{_CONFLICT}-{state.now_ms}", sentence, evidence)


def report_restart(ledger: Ledger, *, state: BedState, view: View, state_lost: bool) -> None:
    if not view.stay:
        return
    if earlier := _open(ledger, view.stay, _RESTARTED):
        if earlier.evidence["state_lost"] or not state_lost:
            return
        ledger.clear(earlier, view.newest, "the analysis was restarted again")
    sentence = (
        "The analysis of this bed was restarted, and its baselines are lost. It no longer follows the "
        "clinical alerts that were open; they stay until acknowledged. Report this fault."
        if state_lost
        else "The analysis of this bed failed on a block of samples, and was restarted without that block. "
        "Baselines and alerts are kept. Report this fault."
    )
    evidence = {"state_lost": state_lost, "restarted_at": state.now_ms / 1000}
    _raise(ledger, state, view, f"{_RESTARTED}-{state.now_ms}", sentence, evidence)


def tidy_after_restart(state: BedState, ledger: Ledger) -> None:
    """A new engine knows nothing of the last one's alerts. A clinical one must not pass for recovery."""
    view, suffix = state.view, alerts.suffix(state.view)
    present = [alert for alert in ledger.open.values() if alert.stay == state.stay]
    for alert in present:
        if alert.kind == _RESTARTED:
            if state.now_ms / 1000 - alert.evidence["restarted_at"] > RESTART_SHOWN_S:
                ledger.clear(alert, view.newest, "the analysis is running again")
        elif view.restarts and not alert.id.endswith(suffix) and not alert.id.startswith(_NOT_THE_ENGINES):
            replaced = any(other.kind == alert.kind and other.id.endswith(suffix) for other in present)
            if replaced or alert.state == "acknowledged" or alert.kind in TECHNICAL_KINDS:
                ledger.clear(
                    alert, view.newest, "the analysis was restarted, and no longer follows this alert"
                )


def _open(ledger: Ledger, stay: str, name: str) -> AlertMessage | None:
    return next(
        (item for item in ledger.open.values() if item.stay == stay and item.id.startswith(name)), None
    )


def _raise(
    ledger: Ledger,
    state: BedState,
    view: View,
    name: str,
    sentence: str,
    evidence: dict[str, Any],
    later_s: float = 0,
) -> None:
    when = int(state.now_ms / 1000 if view.newest is None else view.newest + later_s)
    alert = Alert(name, name.partition("-")[0], when, "raised", "medium", sentence, evidence)
    ledger.apply(alerts.message(state.bed, view, alert))
