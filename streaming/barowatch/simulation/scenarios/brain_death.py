"""Scenarios of this family."""

from barowatch.simulation.scenario import Scenario

SCENARIOS: tuple[Scenario, ...] = ()
