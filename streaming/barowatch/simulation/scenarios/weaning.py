"""Patients on pressure support in the hour before a breathing trial (Armañac 2020)."""

from dataclasses import replace

from barowatch.context import Context
from barowatch.simulation.patient import Patient
from barowatch.simulation.scenario import Scenario

_ASSISTED = Context(ventilation="assisted")
_READY = Patient(heart_rate=84, brs=3, rsa=3, resp_rate=19, sbp_resp=1.5, mayer=1.5, rr_noise=3)

SCENARIOS = (
    Scenario(
        name="weaning-favourable",
        description="Assisted ventilation; the heart slows at once when pressure rises",
        minutes=75,
        context=_ASSISTED,
        patient=_READY,
    ),
    Scenario(
        name="weaning-unfavourable",
        description="Assisted ventilation; the reflex is weak and three beats late",
        minutes=75,
        context=_ASSISTED,
        patient=replace(_READY, heart_rate=94, brs=2, lag=3, rsa=1, resp_rate=24),
    ),
)
