"""Simulated patients without the cost of their waveforms."""

from barowatch.simulation import Equipment, Scenario, simulate


def true_beats(patient, seconds, seed=0):
    nothing = Equipment(ecg_rate=None, abp_rate=None, resp_rate=None)
    return simulate(Scenario(patient=patient, equipment=nothing), seconds, seed=seed).beats
