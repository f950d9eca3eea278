"""Spectra and baroreflex activity against the patient's baseline (Conci 2001)."""
