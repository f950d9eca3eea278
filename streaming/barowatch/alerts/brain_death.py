"""A lasting, joint collapse of cardiovascular variability from the patient's own baseline (Conci 2001)."""

from dataclasses import asdict
from functools import partial
from typing import Any

from barowatch.alerts.lifecycle import Alarm
from barowatch.indices.brain_death.baseline import MINUTE_S, Level
from barowatch.indices.brain_death.settings import BrainDeathSettings
from barowatch.indices.brain_death.workings import named
from barowatch.stage import Second
from barowatch.state import Stateful

HYSTERESIS = 2.0  # a raised alert stays until a power passes its threshold by this factor
LONE_MIN_SBP_POWER = 1.0  # mmHg²: a fall of pressure alone counts only from a clear ten-second rhythm
LONE_MIN_PI_POWER = 0.3  # ms²: a heart that was steadier than this was most likely paced
LONE_BREATHING_RATIO = 0.25  # the ventilator's peak stays; a failing line would take it too
FLAT_SBP_POWER = 0.7  # mmHg²: above every patient after brain death in table 2

_STUDY = "one study of 11 comatose adults (Conci 2001)"


def can_collapse(baseline: Level, limits: BrainDeathSettings) -> bool:
    """With the heart already flat, as in the paper's patient 8, the pressure must have been lively."""
    if baseline.pi_power_10s >= limits.flat_pi_power:
        return baseline.sbp_power_10s >= limits.flat_sbp_power
    return baseline.sbp_power_10s >= LONE_MIN_SBP_POWER and baseline.pi_power_10s >= LONE_MIN_PI_POWER


def collapsed(recent: Level, baseline: Level, limits: BrainDeathSettings, *, active: bool = False) -> bool:
    ease = HYSTERESIS if active else 1.0
    if not can_collapse(baseline, limits):
        return False
    if baseline.pi_power_10s >= limits.flat_pi_power:
        pressure_ratio, most_pi = limits.pressure_ratio, limits.interval_ratio * baseline.pi_power_10s
    elif active or recent.sbp_power_resp >= LONE_BREATHING_RATIO * baseline.sbp_power_resp:
        pressure_ratio, most_pi = limits.lone_pressure_ratio, limits.flat_pi_power
    else:
        return False
    return (
        recent.pressure_power <= ease * pressure_ratio * baseline.pressure_power
        and recent.sbp_power_10s <= ease * limits.max_sbp_power
        and recent.pi_power_10s <= ease * min(most_pi, limits.max_pi_power)
        and (active or _lost_reflex(recent, baseline, limits))
    )


def flat(level: Level, limits: BrainDeathSettings, *, active: bool = False) -> bool:
    ease = HYSTERESIS if active else 1.0
    return (
        level.sbp_power_10s <= ease * FLAT_SBP_POWER
        and level.pi_power_10s <= ease * limits.flat_pi_power
        and (active or _without_reflex(level, limits.max_alpha, limits))
    )


def _lost_reflex(recent: Level, baseline: Level, limits: BrainDeathSettings) -> bool:
    """The sinus arrhythmia must have gone too: sedation leaves much of it."""
    most_alpha = max(limits.max_alpha, limits.reflex_ratio * baseline.brs_alpha)
    most_arrhythmia = max(
        limits.reflex_ratio**2 * baseline.pi_power_resp,
        limits.max_alpha**2 * recent.sbp_power_resp,
        limits.residual_arrhythmia,
    )
    return _without_reflex(recent, most_alpha, limits) and recent.pi_power_resp <= most_arrhythmia


def _without_reflex(level: Level, most_alpha: float, limits: BrainDeathSettings) -> bool:
    """The ventilator's pull on the heart can feign either estimate, so one of the two is enough."""
    return level.coherence_10s <= limits.max_coherence and (
        level.brs_alpha <= most_alpha or level.sequence_rate <= limits.max_sequence_rate
    )


class CollapseRule(Stateful):
    """One advisory, named by the context, and a low-priority note for a patient who was always flat."""

    saved = ("_in_coma", "_awake", "_depressed", "_coma", "_seen")

    def __init__(self, settings: BrainDeathSettings) -> None:
        self._settings = settings
        alarm = partial(Alarm, onset_s=settings.onset_s, clear_s=settings.clear_s)
        self._in_coma = alarm("brain_death_pattern", "high")
        self._awake = alarm("autonomic_collapse", "medium")
        self._depressed = alarm("baroreflex_depressed", "low")
        self._coma = False
        self._seen: list[list[float]] = []  # the recent level and the baseline, when last collapsed

    @property
    def _advisory(self) -> Alarm:
        return self._in_coma if self._coma else self._awake

    def follow_context(self, second: Second) -> None:
        """What was seen still stands when the coma is entered late, or ends: only its name changes."""
        if second.context.coma == self._coma:
            return
        old, self._coma = self._advisory, second.context.coma
        if old.active:
            old.withdraw(second, f"the context has changed, and it is now {self._advisory.kind}")
            self._advisory.update(second, True, self._describe_collapse, self._settings.onset_s)
        else:
            self._advisory.set_state(old.get_state())
            old.withdraw(second, "")

    def judge(self, second: Second, recent: Level | None, baseline: Level | None) -> None:
        """Once a minute; `recent` is None without good signal in steady sinus rhythm."""
        settings, advisory = self._settings, self._advisory
        present = depressed = None
        if recent and baseline:
            present = collapsed(recent, baseline, settings, active=advisory.active)
            if present:
                self._seen = [list(recent), list(baseline)]
        if recent:
            never_lively = baseline is None or not can_collapse(baseline, settings)
            depressed = never_lively and flat(recent, settings, active=self._depressed.active)
        advisory.update(second, present, self._describe_collapse, MINUTE_S)
        self._depressed.update(second, depressed, lambda: self._describe_flat(recent, baseline), MINUTE_S)

    def _describe_collapse(self) -> tuple[str, dict[str, Any]]:
        recent, baseline = map(Level._make, self._seen)
        pressure = recent.pressure_power / baseline.pressure_power
        interval = recent.pi_power_10s / baseline.pi_power_10s
        heart = f"and that of the pulse interval by {1 - interval:.1%}"
        if baseline.pi_power_10s < self._settings.flat_pi_power:
            heart = "while the pulse interval was flat already"
        meaning = (
            f"This pattern followed brain death in {_STUDY}. It is not a diagnosis"
            if self._coma
            else f"The pattern is known only from {_STUDY}"
        )
        message = (
            f"The ten-second rhythm of blood pressure has fallen by {1 - pressure:.0%} from this patient's "
            f"baseline, {heart}, with little sign of the reflex for {self._settings.onset_s / 60:.0f} "
            f"minutes or more. {meaning}, and deep sedation can look alike: examine the patient."
        )
        ratios = named({"pressure_power": pressure, "interval_power": interval})
        return message, {**self._evidence(recent, baseline), "ratio_to_baseline": ratios}

    def _describe_flat(self, recent: Level | None, baseline: Level | None) -> tuple[str, dict[str, Any]]:
        message = (
            "Blood pressure and pulse interval have shown almost no ten-second rhythm or baroreflex activity "
            "since monitoring began. That is common under sedation and in critical illness. With no livelier "
            f"baseline, the collapse described in {_STUDY} cannot be looked for."
        )
        return message, self._evidence(recent, baseline)

    def _evidence(self, recent: Level | None, baseline: Level | None) -> dict[str, Any]:
        return {
            "values": named(recent._asdict()) if recent else None,
            "baseline": named(baseline._asdict()) if baseline else None,
            "thresholds": asdict(self._settings),
        }
