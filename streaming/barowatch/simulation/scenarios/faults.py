"""Equipment that fails while the patient does not change."""

from barowatch.simulation.course import during, step
from barowatch.simulation.equipment import Equipment
from barowatch.simulation.patient import Patient
from barowatch.simulation.scenario import Scenario

_FAULT_S = 60 * 60

SCENARIOS = (
    Scenario(
        name="damped-line",
        description="The arterial line becomes badly damped at 60 min",
        minutes=150,
        equipment=Equipment(damping=step(_FAULT_S, 0, 1, over=60)),
    ),
    Scenario(
        name="lost-lead",
        description="The ECG lead works loose and comes off at 60 min; the pressure goes on",
        minutes=150,
        equipment=Equipment(ecg_loose=during(_FAULT_S - 20, _FAULT_S), ecg_lost=step(_FAULT_S, 0, 1)),
    ),
    Scenario(
        name="af-loose-lead",
        description="Atrial fibrillation, with an ECG lead that is loose for 6 minutes in every 15",
        patient=Patient(af=1, heart_rate=105),
        equipment=Equipment(ecg_loose=during(9 * 60, 15 * 60, every=15 * 60)),
    ),
)
