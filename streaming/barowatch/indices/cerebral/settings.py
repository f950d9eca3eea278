"""Thresholds of the plateau-wave and autoregulation alerts."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class CerebralSettings:
    plateau_mmhg: float = 40.0  # the usual definition; Shahsavari 2011 chose 58 for one patient
    plateau_hold_s: int = 270  # a little under the usual 5 minutes, so that a wave of just that is caught
    plateau_rise_mmhg: float = 12.0  # over the floor of the last 20 minutes; a slow drift is no wave
    plateau_hysteresis_mmhg: float = 5.0
    plateau_clear_s: int = 120

    prx_threshold: float = 0.25
    mx_threshold: float = 0.3  # against CPP
    mx_abp_threshold: float = 0.45  # against ABP, which reads higher
    regression_threshold: float = 1.5  # %/mmHg (Panerai 1996)
    impaired_dose: float = 6.0  # index x minutes above the threshold
    impaired_minutes: int = 15

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            if not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} must be {low} to {high}, not {getattr(self, name)}")


_LIMITS = {
    "plateau_mmhg": (10, 100),
    "plateau_hold_s": (10, 900),
    "plateau_rise_mmhg": (0, 100),
    "plateau_hysteresis_mmhg": (0, 30),
    "plateau_clear_s": (1, 3600),
    "prx_threshold": (-1, 1),
    "mx_threshold": (-1, 1),
    "mx_abp_threshold": (-1, 1),
    "regression_threshold": (0, 20),
    "impaired_dose": (0.1, 100),
    "impaired_minutes": (1, 1440),
}
