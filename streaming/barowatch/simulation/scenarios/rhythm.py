"""Rhythms that are not, or not only, sinus."""

from barowatch.simulation.course import step
from barowatch.simulation.patient import Patient
from barowatch.simulation.scenario import Scenario

_CHANGE_S = 60 * 60

SCENARIOS = (
    Scenario(
        name="ectopy",
        description="One beat in twenty is a premature ventricular one; the gain is 8 ms/mmHg",
        patient=Patient(ectopy=1 / 19),
    ),
    Scenario(name="af", description="Atrial fibrillation at 105 bpm", patient=Patient(af=1, heart_rate=105)),
    Scenario(
        name="af-ending",
        description="Atrial fibrillation gives way to a quiet sinus rhythm at 60 min",
        minutes=150,
        patient=Patient(
            af=step(_CHANGE_S, 1, 0), heart_rate=step(_CHANGE_S, 110, 76), brs=4, rsa=8, mayer=1.5, rr_noise=4
        ),
    ),
    Scenario(
        name="pacing-start",
        description="Ventricular pacing at 80 bpm takes over from sinus rhythm at 60 min",
        minutes=150,
        patient=Patient(paced=step(_CHANGE_S, 0, 1), heart_rate=step(_CHANGE_S, 58, 80)),
    ),
)
