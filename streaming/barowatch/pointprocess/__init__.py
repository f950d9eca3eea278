"""The inverse-Gaussian point-process model of heartbeats (Chen 2011)."""
