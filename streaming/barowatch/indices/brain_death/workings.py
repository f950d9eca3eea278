"""The current spectra beside the patient's baseline, for drawing."""

import numpy as np

from barowatch.arrays import Floats
from barowatch.events import Analysis, Curve
from barowatch.indices.brain_death.baseline import Baseline
from barowatch.indices.brain_death.spectral import (
    ALPHA_BAND,
    DBP,
    INTERVAL,
    PEAK_LINES,
    SBP,
    SEGMENT_S,
    TEN_SECOND_BAND,
)
from barowatch.indices.brain_death.window import Window
from barowatch.indices.spectra import Spectra
from barowatch.stage import Second, plain

_LINES = slice(1, round(ALPHA_BAND[1] * SEGMENT_S) + 1)
_FREQUENCY = [round(line / SEGMENT_S, 5) for line in range(_LINES.start, _LINES.stop)]
_CURVES = (
    ("sbp", "Systolic pressure spectrum", "mmHg²/Hz"),
    ("dbp", "Diastolic pressure spectrum", "mmHg²/Hz"),
    ("pi", "Pulse interval spectrum", "ms²/Hz"),
    ("coherence", "Coherence of systolic pressure and pulse interval", "Squared coherence"),
)


def drawn_spectra(spectra: Spectra) -> Floats:
    """A row for each curve."""
    densities = [spectra.density(row) for row in (SBP, DBP, INTERVAL)]
    return np.array([*densities, spectra.coherence(SBP, INTERVAL, PEAK_LINES)])[:, _LINES].copy()


def analysis(second: Second, baseline: Baseline, current: Window | None, withheld: str | None) -> Analysis:
    """With no current spectra, `withheld` says why, and only the baseline is drawn."""
    drawn = {"current": drawn_spectra(current.spectra) if current else None, "baseline": baseline.spectra}
    shown = {name: _rounded(rows) for name, rows in drawn.items() if rows is not None}
    curves = {
        name: Curve(
            title=title,
            x_label="Frequency (Hz)",
            y_label=unit,
            x=_FREQUENCY,
            series={which: rows[row] for which, rows in shown.items() if rows[row]},
            scale="linear" if name == "coherence" else "loglog",
            shaded=[TEN_SECOND_BAND],
        )
        for row, (name, title, unit) in enumerate(_CURVES)
        if any(rows[row] for rows in shown.values())
    }
    level = baseline.level
    values = {
        "current": named(current.indices._asdict()) if current else None,
        "withheld": withheld,
        "baseline": named(level._asdict()) if level else None,
        "baseline_time": baseline.time + second.clock if level else None,
        "baseline_minutes": baseline.minutes,
    }
    return Analysis("spectra", second.time + second.clock, values, curves)


def _rounded(rows: Floats) -> list[list[float | None]]:
    """To four digits, many times faster than `plain`. A series that was not recorded comes out empty."""
    scale = 10 ** np.maximum(3 - np.floor(np.log10(np.maximum(rows, 1e-12))), 0)
    rounded: list[list[float | None]] = (np.round(rows * scale) / scale).tolist()
    return [shown if np.isfinite(row).all() else [] for shown, row in zip(rounded, rows, strict=True)]


def named(numbers: dict[str, float]) -> dict[str, float | None]:
    return dict(zip(numbers, plain(numbers.values()), strict=True))
