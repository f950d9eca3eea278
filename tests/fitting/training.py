"""Fitting in rounds, since what the detector asks depends on the answers that it has had."""

import numpy as np

from barowatch.detection.network import HIDDEN, NETWORKS
from tests.fitting.examples import read
from tests.fitting.lessons import examples, lessons
from tests.support.annotated import records

FOLDERS = ("mitdb", "cinc2014_hard", "cinc2014_clean", "mimic_abp")
ROUNDS = ((1, 200, 3), (1, 400, 4), (2, 1200, 6), (3, 2500, 10))  # spoilt copies, invented hearts, epochs
BATCH = 512
STEP = 0.01
DECAY = 0.06  # of the weights, for each unit of step
MOODY_SHARE = 0.15
EASY = 6.0  # log-odds; of the questions answered so well only a share is kept, with more weight
EASY_SHARE = 0.15


def recordings():
    return [read(record) for folder in FOLDERS for record in records(folder)]


def electrode_motion():
    """The recorded noise in the stress test: what two of its records differ by."""
    loud, quiet = (read(record) for record in records("nstdb") if record.name[-2:] in ("00", "24"))
    noise = np.array([a.values - b.values for a, b in zip(loud.leads, quiet.leads, strict=True)])
    noise = noise[:, np.abs(np.diff(noise[0], prepend=0)) > 1e-4]
    return noise / np.std(noise[:, 50:] - noise[:, :-50], axis=1, keepdims=True)


def first_guess():
    """Large waves are beats, and evidence adds up."""
    networks = np.zeros(1, NETWORKS)
    for name, weights, bias in (
        ("qrs", {0: 5}, 3),
        ("pulse", {0: 5}, 4),
        ("fusion", {0: 10, 4: 4, 22: 4}, 0),
    ):
        network = networks[name][0]
        network["weights"][0, list(weights)] = list(weights.values())
        network["biases"][0], network["outputs"][0], network["bias"] = 100, 1, bias - 100
    for name in ("ectopy", "pacing", "fibrillation"):
        networks[name]["bias"] = -1
    return networks


def fit(recorded, motion, rounds=ROUNDS, seed=0, networks=None):
    random = np.random.default_rng(seed)
    networks = first_guess() if networks is None else networks
    taught = []
    for copies, invented, epochs in rounds:
        taught = taught[::3]
        taught += [
            lessons(each, _moody(random, networks))
            for each in examples(random, recorded, motion, copies, invented)
        ]
        for name in NETWORKS.names:
            inputs, truth = (
                np.concatenate(column) for column in zip(*(each[name] for each in taught), strict=True)
            )
            _train(random, networks[name][0], inputs, truth, epochs, DECAY * (2.5 if name == "fusion" else 1))
    return networks


def _moody(random, networks):
    """Now and then too doubtful or too credulous, so that the networks also learn to get out of mistakes."""
    networks = networks.copy()
    for name in NETWORKS.names:
        if random.random() < MOODY_SHARE:
            networks[name]["bias"] += random.uniform(-12, 4)
    return networks


def _answers(network, inputs):
    return (
        np.maximum(inputs @ network["weights"].T + network["biases"], 0) @ network["outputs"]
        + network["bias"]
    )


def _train(random, network, inputs, truth, epochs, decay):
    """Adam with decoupled weight decay (Loshchilov and Hutter 2019), on the cross-entropy."""
    easy = _answers(network, inputs) * np.where(truth, 1, -1) > EASY
    kept = ~easy | (random.random(len(truth)) < EASY_SHARE)
    inputs, truth, worth = (
        inputs[kept],
        truth[kept],
        np.where(easy[kept], 1 / EASY_SHARE, 1).astype(np.float32),
    )
    used = inputs.any(axis=0)
    if not network["outputs"][1:].any():
        network["weights"] = random.normal(0, 0.15, network["weights"].shape) * used
        network["outputs"], network["biases"], network["bias"] = random.normal(0, 0.2, HIDDEN), 0, 0
    values = [
        network["weights"],
        network["biases"],
        network["outputs"],
        np.array([network["bias"]], np.float32),
    ]
    means, squares = ([np.zeros_like(value) for value in values] for _ in range(2))
    steps = epochs * max(len(truth) // BATCH, 300)
    for step in range(1, steps + 1):
        batch = random.integers(len(truth), size=BATCH)
        given = inputs[batch]
        hidden = np.maximum(given @ values[0].T + values[1], 0)
        error = (0.5 + 0.5 * np.tanh((hidden @ values[2] + values[3]) / 2) - truth[batch]) * worth[batch]
        back = error[:, None] * values[2] * (hidden > 0)
        slopes = back.T @ given, back.sum(axis=0), error @ hidden, error.sum()
        size = STEP * min(step / 200, 1 - step / steps)
        for value, mean, square, slope in zip(values, means, squares, slopes, strict=True):
            mean += 0.1 * (slope - mean)
            square += max(0.01, 1 / step) * (slope**2 - square)
            value -= size * (mean / (np.sqrt(square) + 1e-3) + decay * value)
    network["bias"] = values[3][0]
