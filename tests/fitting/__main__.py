"""Fit the networks to all the recordings, and write their weights into the package."""

import textwrap
from pathlib import Path

import numpy as np

from barowatch.detection import weights
from tests.fitting.training import electrode_motion, fit, recordings

_HEAD = '''"""Written by `python -m tests.fitting`; docs/detection.md says what they were fitted to.

For each network: its bias, then for each hidden unit its output weight, its bias and its input weights.
"""

WEIGHTS = {
'''


def write(networks):
    text = _HEAD
    for name in networks.dtype.names:
        network = networks[name][0]
        used = np.flatnonzero(network["weights"].any(axis=0))[-1] + 1
        units = np.column_stack((network["outputs"], network["biases"], network["weights"][:, :used]))
        numbers = " ".join(f"{round(float(number), 3) + 0:g}" for number in (network["bias"], *units.flat))
        text += f'    "{name}": """\n{textwrap.fill(numbers, 110, break_on_hyphens=False)}\n""",\n'
    Path(weights.__file__).write_text(text + "}\n", encoding="utf-8")


if __name__ == "__main__":
    write(fit(recordings(), electrode_motion()))
