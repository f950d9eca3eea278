"""Runs a scenario into a recording and three files of true values."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import msgspec
import numpy as np

from barowatch.arrays import Records, Samples
from barowatch.beats import KINDS
from barowatch.simulation import Scenario, Simulator
from barowatch_service.simulated.formats import Layout, choose

FORMAT_VERSION = 1
_BEAT_COLUMNS = "time,kind,rr,systolic_time,sbp,dbp,resp,af"


def write(
    scenario: Scenario, out: Path, *, seconds: int, rate: int, seed: int, advance: Callable[[float], None]
) -> list[Path]:
    """Returns the files, the recording first. `advance` is told of each stretch of seconds written."""
    recording, writer = choose(out)
    beats_path, truth_path, summary_path = (
        recording.with_suffix(suffix) for suffix in (".beats.csv", ".truth.csv", ".truth.json")
    )
    scenario = _at_one_rate(scenario, rate)
    simulator = Simulator(scenario, seed=seed)
    channels = Simulator(scenario, seed=seed).read(1).blocks
    layout = Layout(channels, rate, seconds, f"Simulated by barowatch: {scenario.name}, seed {seed}")
    recording.parent.mkdir(parents=True, exist_ok=True)
    with beats_path.open("w", encoding="utf-8") as beats, truth_path.open("w", encoding="utf-8") as truth:
        writer(recording, layout, _pieces(simulator, seconds, beats, truth, advance))
    ends = simulator.truth(np.array([0.0, seconds]))
    summary = {
        "format": FORMAT_VERSION,
        "scenario": scenario.name,
        "description": scenario.description,
        "seed": seed,
        "seconds": seconds,
        "rate": rate,
        "context": msgspec.to_builtins(scenario.context),
        "at_start": {name: float(values[0]) for name, values in ends.items()},
        "at_end": {name: float(values[1]) for name, values in ends.items()},
    }
    summary_path.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return [recording, beats_path, truth_path, summary_path]


def _at_one_rate(scenario: Scenario, rate: float) -> Scenario:
    """Many programs read a file of several rates wrongly, or not at all."""
    old = scenario.equipment
    new = replace(
        old, ecg_rate=old.ecg_rate and rate, abp_rate=old.abp_rate and rate, resp_rate=old.resp_rate and rate
    )
    return replace(scenario, equipment=new)


def _pieces(
    simulator: Simulator, seconds: int, beats: TextIO, truth: TextIO, advance: Callable[[float], None]
) -> Iterator[Samples]:
    """The samples, piece by piece; the truth about each is written on the way."""
    beats.write(_BEAT_COLUMNS + "\n")
    truth.write(",".join(simulator.truth(np.zeros(1))) + "\n")
    begin = 0.0
    for piece in simulator.pieces(seconds):
        _write_beats(beats, piece.beats)
        columns = simulator.truth(np.arange(begin, simulator.elapsed))
        np.savetxt(truth, np.column_stack(list(columns.values())), "%.8g", ",")
        yield np.column_stack([block.values for block in piece.blocks])
        advance(simulator.elapsed - begin)
        begin = simulator.elapsed


def _write_beats(file: TextIO, beats: Records) -> None:
    for time, kind, rr, peak, sbp, dbp, resp, af in beats[_BEAT_COLUMNS.split(",")].tolist():
        file.write(f"{time:.5f},{KINDS[kind]},{rr:.2f},{peak:.4f},{sbp:.2f},{dbp:.2f},{resp:.3f},{af:d}\n")
