"""Blocks onto one time axis: jitter, drift, gaps, repeats, clock jumps and units."""
