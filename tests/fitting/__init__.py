"""Fits the detector's networks: `python -m tests.fitting` rewrites `barowatch/detection/weights.py`."""
