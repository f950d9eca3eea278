"""Spectra and baroreflex activity of the last ten minutes, each minute, against the patient's baseline."""

import math

import numpy as np

from barowatch.alerts.brain_death import CollapseRule
from barowatch.arrays import Floats
from barowatch.indices.brain_death import workings
from barowatch.indices.brain_death.baseline import MINUTE_S, Baseline, Level
from barowatch.indices.brain_death.sequences import Sequences, sequence_brs
from barowatch.indices.brain_death.settings import BrainDeathSettings
from barowatch.indices.brain_death.spectral import (
    INTERVAL,
    SBP,
    SLOW_HZ,
    TEN_SECOND_BAND,
    SpectralIndices,
    grid_spectra,
    on_grid,
    read_spectra,
    slow_exponents,
    slowed,
)
from barowatch.indices.spectra import GRID_HZ, Spectra
from barowatch.metrics import Reason
from barowatch.stage import Second, Stage

WINDOW_S = 600
SLOW_WINDOW_S = 3600  # for the 1/f exponents
MIN_SEGMENTS = 4  # 210 s
MIN_COVERAGE = 0.7  # the share of the splined time that has measured intervals
MAX_SCATTER = 0.07  # of the interval: about 0.2 in atrial fibrillation, under 0.05 in lively sinus rhythm
LAGS = (1, 0)  # beats: the paper's, and the vagus's at slow heart rates
NOTICE_S = 30  # how long a change of rhythm, or damping, may have gone unrecognised
STORM_MINUTES = 5
SLOT = 23
MINUTES_PER_DRAWING = 4  # the exponents are renewed as often, in another minute

_EXPONENTS = ("sbp_beta", "dbp_beta", "pi_beta")
_SPECTRAL = ("sbp_power_10s", "dbp_power_10s", "pi_power_10s", "coherence_10s", "coherence_resp", "brs_alpha")
_SEQUENCES = ("brs_sequence", "sequence_rate", "ramp_rate")
_METRICS = (*_SPECTRAL, *_SEQUENCES, *_EXPONENTS)
_MISSING: dict[str, Reason] = {
    "brs_sequence": "not_significant",
    "brs_alpha": "not_significant",
    "coherence_resp": "no_respiration",
    **dict.fromkeys(_EXPONENTS, "warming_up"),
}
_SLOW_TO_NOTICE = ("irregular_rhythm", "paced", "line_damped", "not_arterial")


class BrainDeath(Stage):
    saved = (
        "_baseline", "_rule", "_slow", "_slow_end", "_unfit", "_values", "_lacking", "_problem", "_measured",
        "_good_since", "_drawn",
    )  # fmt: skip

    def __init__(self, settings: BrainDeathSettings) -> None:
        self._settings = settings
        self._baseline = Baseline(settings)
        self._rule = CollapseRule(settings)
        self._slow = np.full((3, SLOW_WINDOW_S * SLOW_HZ), np.nan, np.float32)
        self._slow_end = 0
        self._unfit: list[list[float]] = []  # spans whose beats are left out
        self._values = dict.fromkeys(_METRICS, math.nan)
        self._lacking: Reason | None = "warming_up"  # why the last window gave no values
        self._problem: Reason | None = "no_signal"  # why none can be shown just now
        self._measured = 0
        self._good_since = 0
        self._drawn = False  # whether the last analysis had current spectra

    def step(self, second: Second) -> None:
        problem = _problem(second)
        if problem in _SLOW_TO_NOTICE:
            self._leave_out(second.time)
        changed, self._problem = problem != self._problem, problem
        if problem:
            self._good_since = second.time
        self._rule.follow_context(second)
        due = second.due(MINUTE_S, SLOT)
        if due or second.time - self._measured > MINUTE_S:
            self._measure(second, judge=due)
        elif not changed:
            return
        if reason := problem or self._lacking:
            second.readings.withhold(_METRICS, reason)
        else:
            for name, value in self._values.items():
                second.readings.set(name, value, _MISSING.get(name, "unreliable"))
            second.readings.withhold(
                [name for name in _EXPONENTS if self._values[name] <= 0], "not_significant"
            )

    def _leave_out(self, time: int) -> None:
        if self._unfit and self._unfit[-1][1] >= time - NOTICE_S:
            self._unfit[-1][1] = time
        else:
            self._unfit.append([time - NOTICE_S, time])

    def _measure(self, second: Second, judge: bool) -> None:
        self._measured = second.time
        self._unfit = [span for span in self._unfit if span[1] > second.time - WINDOW_S - MINUTE_S]
        current, steady = self._read_window(second), False
        if current:
            spectra, indices, minute = current
            if minute and judge and second.status.rhythm == "sinus":
                steady = True
                self._baseline.add(second.time, minute)
                if self._baseline.wants_spectra:
                    self._baseline.review(second.time, workings.drawn_spectra(spectra))
        if judge:
            recent = self._baseline.recent(second.time) if steady else None
            self._rule.judge(second, recent, self._baseline.level)
        if bool(current) != self._drawn or (current and second.due(MINUTES_PER_DRAWING * MINUTE_S, SLOT)):
            self._drawn = bool(current)
            shown = (spectra, indices) if current else None
            second.events.append(workings.analysis(second, self._baseline, shown, self._lacking))

    def _read_window(self, second: Second) -> tuple[Spectra, SpectralIndices, Level | None] | None:
        """Renew the values, or say in `_lacking` why there are none."""
        warming_up = second.time - self._good_since < WINDOW_S / 2
        self._lacking = "warming_up" if warming_up else "too_little_data"
        end = int(second.status.settled) - 2  # by when the spline has a beat on either side
        time, sbp, dbp, interval = self._usable_beats(second, end - WINDOW_S - 2)
        known = interval[np.isfinite(interval)]
        if not len(known):
            return self._nothing()
        grid = on_grid(time, (sbp, dbp, interval), end - WINDOW_S, WINDOW_S)
        slow = self._remember(slowed(grid), end)
        spectra, total_ms = grid_spectra(grid), float(known.sum())
        splined_s = np.count_nonzero(np.isfinite(grid[INTERVAL])) / GRID_HZ
        if len(spectra.segments) < MIN_SEGMENTS:
            return self._nothing()
        if total_ms / 1000 < MIN_COVERAGE * splined_s:
            self._lacking = "too_little_data"
            return self._nothing()
        indices = read_spectra(spectra, total_ms / len(known))
        if indices.scatter > MAX_SCATTER:
            self._lacking = "irregular_rhythm"
            self._slow[:] = np.nan
            return self._nothing()
        self._lacking, sequences = None, sequence_brs(sbp, interval, LAGS)
        self._values |= zip(_SPECTRAL + _SEQUENCES, indices[: len(_SPECTRAL)] + sequences[:3], strict=True)
        if math.isnan(self._values["sbp_beta"]) or second.due(
            MINUTES_PER_DRAWING * MINUTE_S, SLOT + MINUTE_S
        ):
            self._values |= zip(_EXPONENTS, slow_exponents(self._slow.astype(float)), strict=True)
        return spectra, indices, self._steady_minute(slow[SBP], spectra, indices, sequences)

    def _nothing(self) -> None:
        self._values = dict.fromkeys(_METRICS, math.nan)

    def _usable_beats(self, second: Second, since: float) -> tuple[Floats, Floats, Floats, Floats]:
        """An ectopic beat and the next have no interval, and their pressures say nothing of the reflex."""
        beats = second.history.since(since)
        time, sbp, dbp, interval = (
            beats[name].astype(float) for name in ("time", "sbp", "dbp", "pulse_interval")
        )
        for start, stop in self._unfit:
            interval[time.searchsorted(start) : time.searchsorted(stop)] = np.nan
        unusable = np.isnan(sbp + dbp + interval)
        sbp[unusable] = dbp[unusable] = interval[unusable] = np.nan
        return time, sbp, dbp, interval

    def _remember(self, slow: Floats, end: int) -> Floats:
        shift, self._slow_end = min((end - self._slow_end) * SLOW_HZ, self._slow.shape[1]), end
        if shift > 0:
            self._slow[:, :-shift] = self._slow[:, shift:]
            self._slow[:, -shift:] = np.nan
        newer = slow.shape[1] // 2  # the window's far end lacks the beats before it
        self._slow[:, -newer:] = slow[:, -newer:]
        return slow

    def _steady_minute(
        self, sbp: Floats, spectra: Spectra, indices: SpectralIndices, sequences: Sequences
    ) -> Level | None:
        """The newest minute, unless it has a gap or lies in a storm."""
        last = round((WINDOW_S * GRID_HZ - spectra.size) / spectra.hop)
        if spectra.segments[-1] < last - 1:
            return None
        minutes = sbp[-STORM_MINUTES * MINUTE_S * SLOW_HZ :].reshape(STORM_MINUTES, -1).sum(1)
        means = [total / (MINUTE_S * SLOW_HZ) for total in minutes.tolist() if math.isfinite(total)]
        if not means or max(means) - min(means) > self._settings.storm_mmhg:
            return None
        powers = (spectra.segment_powers(TEN_SECOND_BAND)[:, -2:].sum(1) / 2).tolist()
        sequence_rate = 0.0 if math.isnan(sequences.brs) else sequences.sequence_rate
        reflex = (indices.brs_alpha, sequence_rate, indices.sbp_power_resp, indices.pi_power_resp)
        found = [0.0 if math.isnan(value) else value for value in reflex]
        return Level._make((means[-1], *powers, indices.coherence_10s, *found))


def _problem(second: Second) -> Reason | None:
    status = second.status
    if status.abp_problem == "no_signal":
        return "no_signal"
    if status.rhythm == "paced" or second.context.paced:
        return "paced"
    return "irregular_rhythm" if status.rhythm == "irregular" else status.abp_problem
