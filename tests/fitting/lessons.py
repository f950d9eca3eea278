"""What the detector asks its networks about an example, with the right answers."""

import numpy as np

from barowatch.detection.detector import BeatDetector
from barowatch.detection.network import NETWORKS, REMEMBERED
from barowatch.timeline.frame import RATE_HZ
from tests.fitting.examples import play
from tests.fitting.faults import heartless, rewire, spoil_lead, spoil_line
from tests.fitting.invented import SECONDS, invent, pressure, spread
from tests.support.annotated import distance, nearest, outside

PART_S = SECONDS
RIGHT_S, WRONG_S = 0.085, 0.14  # from a true beat; what lies between teaches nothing
EDGE_S = 0.1  # around the ends of a hidden span, where the truth is unclear


def examples(random, recorded, motion, copies, invented):
    """The recordings as they are, spoilt parts of them at other speeds, and invented hearts."""
    for example in recorded:
        yield example
        for _ in range(copies * min(15, int(example.seconds // (2 * PART_S)))):
            speed = spread(random, 0.65, 1.6) if random.random() < 0.5 else 1
            start = int(random.uniform(0, example.seconds - PART_S * speed - 1))
            part = example.part(start, PART_S, speed)
            rewire(random, part.leads)
            if (
                "ectopy" in part.kinds and random.random() < 0.2
            ):  # real rhythms, as a pressure line would show them
                beats = part.beats[(part.beats > -1) & (part.beats < PART_S)]
                if len(beats) > 20:
                    part.lines = [pressure(random, np.median(np.diff(beats)), beats)]
                    part = part.without_leads() if random.random() < 0.6 else part
            yield _spoilt(random, part, motion)
    for _ in range(invented):
        example = invent(random)
        rewire(random, example.leads)
        yield (
            _spoilt(random, example, motion) if random.random() < 0.93 else heartless(random, example, motion)
        )


def _spoilt(random, example, motion):
    if len(example.leads) == 2 and random.random() < 0.4:
        del example.leads[random.integers(2)]
    if example.leads and example.lines and (draw := random.random()) < 0.55:
        example = example.without_leads() if draw < 0.2 else example
        example.lines = example.lines if draw < 0.2 else []
    seed, together = random.integers(2**32), random.random() < 0.5
    for row, lead in enumerate(example.leads):
        spoil_lead(
            np.random.default_rng(seed) if together else random, random, lead, motion[(row + seed) % 2]
        )
    for line in example.lines:
        spoil_line(random, line)
    return example


def lessons(example, networks):
    """For each network, the inputs that it was given and whether each was a heartbeat."""
    detector = BeatDetector(networks)
    asked = {name: [] for name in NETWORKS.names}
    views = [(detector.networks[name]["asked"], detector.networks[name]["questions"][0]) for name in asked]
    for _ in play(example, detector):
        for (count, questions), kept in zip(views, asked.values(), strict=True):
            kept.append(questions[: min(count[0], REMEMBERED)].tobytes())
            count[0] = 0
    kind = views[0][1].dtype
    questions = {name: np.frombuffer(b"".join(kept), kind) for name, kept in asked.items()}
    return {name: _mark(example, name, each) for name, each in questions.items()}


def _mark(example, name, questions):
    times = questions["time"] / RATE_HZ
    tracks = {"qrs": example.leads, "pulse": example.lines, "fusion": example.leads + example.lines}
    if name in tracks:
        truth = _beats_shown(example, name, tracks[name], times, questions["row"])
    else:
        truth = example.kinds.get(name, np.full(len(example.beats), -1))[nearest(times, example.beats)]
        truth = np.where(distance(times, example.beats) < WRONG_S, truth, -1)
    usable = (truth >= 0) & outside(times, example.unscored)
    return questions["inputs"][usable], truth[usable] == 1


def _beats_shown(example, name, tracks, times, rows):
    """1 where a track that the question was about shows a beat, 0 where none does, and -1 in between."""
    away, possible = np.full((2, len(times)), np.inf)
    for row, track in enumerate(tracks):
        own = (rows == row) | (name == "fusion")
        waves, lag = example.beats + track.delay, track.delay * (name == "pulse")
        surely = outside(waves, [(a - EDGE_S, b + EDGE_S) for a, b in track.hidden + track.unreadable])
        perhaps = outside(waves, [(a + EDGE_S, b - EDGE_S) for a, b in track.hidden])
        for distances, shown in ((away, surely), (possible, perhaps)):
            beats = example.beats[shown & np.isfinite(waves)] + lag
            distances[own] = np.minimum(distances[own], distance(times[own], beats))
    return np.where(away < RIGHT_S, 1, np.where(possible < WRONG_S, -1, 0))
