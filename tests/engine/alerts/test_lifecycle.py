from types import SimpleNamespace

from barowatch.alerts.lifecycle import Alarm
from barowatch.readings import Readings

CLOCK = 1000


def life(*spells):
    """The alerts from judgements given as (present, seconds)."""
    alarm = Alarm("icp_plateau", "high", onset_s=10, clear_s=20)
    second = SimpleNamespace(time=0, clock=CLOCK, readings=Readings(), events=[])
    for present, seconds in spells:
        for _ in range(seconds):
            second.time += 1
            alarm.update(second, present, lambda: ("Seen.", {"value": 41}))
    return second.events


def changes(*spells):
    return [(alert.state, alert.time - CLOCK) for alert in life(*spells)]


def test_it_is_raised_after_its_onset_delay_and_cleared_after_its_own():
    assert changes((True, 30), (False, 30)) == [("raised", 10), ("cleared", 50)]


def test_a_flickering_condition_neither_raises_nor_clears():
    assert changes(*[(True, 9), (False, 1)] * 10) == []
    assert changes((True, 10), *[(False, 19), (True, 1)] * 10) == [("raised", 10)]


def test_blindness_clears_nothing():
    assert changes((True, 10), (False, 19), (None, 10_000), (False, 19)) == [("raised", 10)]


def test_a_short_blind_spell_only_pauses_the_onset():
    assert changes((True, 6), (None, 5), (True, 4)) == [("raised", 15)]
    assert changes((True, 6), (None, 60), (True, 9)) == []


def test_an_episode_keeps_its_id_and_evidence():
    raised, cleared, again = life((True, 10), (False, 20), (True, 10))
    assert raised.id == cleared.id != again.id
    assert raised.evidence["value"] == cleared.evidence["value"] == 41
    assert "signal_quality" in raised.evidence
