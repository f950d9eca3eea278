"""Waveforms that were drawn through a table of beats."""

INTERVALS = "table: RR"
SYSTOLIC = "table: SBP"
SYSTOLIC_AND_DIASTOLIC = "table: SBP, DBP"
