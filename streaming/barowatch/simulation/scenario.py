"""A named patient, with the equipment on them and what the staff would say about them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from barowatch.arrays import Floats, Samples
from barowatch.context import Context
from barowatch.simulation.course import Parameter
from barowatch.simulation.equipment import Equipment
from barowatch.simulation.patient import Patient

# Given one span after another of sample times and the true arterial pressure, before noise and faults,
# it returns further signals at those times, such as {"icp": mmHg, "cbfv": cm/s}.
Organ = Callable[[Floats, Samples], Mapping[str, Floats]]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    name: str = "custom"
    description: str = ""
    minutes: float = 30.0  # long enough to show what it is about; every scenario can go on for ever
    context: Context = field(default_factory=Context)
    patient: Patient = field(default_factory=Patient)
    equipment: Equipment = field(default_factory=Equipment)
    organ: Callable[[np.random.Generator], Organ] | None = None  # makes a fresh one for each run
    truth: Mapping[str, Parameter] = field(default_factory=dict)  # further true values, such as the organ's
