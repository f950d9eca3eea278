"""Simulated patients with known answers."""

from barowatch.simulation.course import course, during, step
from barowatch.simulation.equipment import Equipment
from barowatch.simulation.patient import Patient
from barowatch.simulation.scenario import Scenario
from barowatch.simulation.scenarios import SCENARIOS
from barowatch.simulation.simulator import Piece, Simulator, simulate
from barowatch.simulation.table import render

__all__ = [
    "SCENARIOS",
    "Equipment",
    "Patient",
    "Piece",
    "Scenario",
    "Simulator",
    "course",
    "during",
    "render",
    "simulate",
    "step",
]
