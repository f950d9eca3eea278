"""Variability and baroreflex indices for weaning (Armañac 2020)."""
