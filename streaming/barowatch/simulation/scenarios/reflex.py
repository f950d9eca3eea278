"""Sinus rhythm with a steady or a changing baroreflex."""

from barowatch.simulation.course import Course, step
from barowatch.simulation.patient import Patient
from barowatch.simulation.scenario import Scenario


def _induction(awake: float, asleep: float) -> Course:
    return step(60 * 60, awake, asleep, over=120)


SCENARIOS = (
    Scenario(
        name="stable",
        description="A resting adult with a baroreflex gain of 8 ms/mmHg",
        patient=Patient(feedforward=-0.015),
    ),
    Scenario(
        name="propofol",
        description="Induction at 60 min: the gain falls to a fifth and the variability to about half",
        minutes=150,
        # The gains and the ratio of variability follow table I of Chen 2011.
        patient=Patient(
            heart_rate=_induction(66, 70),
            sbp=_induction(128, 106),
            dbp=_induction(72, 60),
            brs=_induction(10, 2),
            rsa=_induction(22, 14),
            feedforward=-0.015,
            mayer=_induction(2.5, 1.8),
            rr_mayer=6,
            rr_drift=10,
            rr_noise=_induction(10, 5),
        ),
    ),
    Scenario(
        name="gain-step",
        description="The gain steps from 11 to 1.7 ms/mmHg at 15 min",
        patient=Patient(brs=step(15 * 60, 11, 1.7)),
    ),
    Scenario(
        name="no-reflex",
        description="Pressure and heart rate both vary, but pressure does not act on the heart",
        patient=Patient(brs=0, rr_mayer=12),
    ),
)
