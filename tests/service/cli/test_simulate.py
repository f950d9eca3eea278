"""`barowatch simulate`: its files are read back by other people's readers, and by `analyze`."""

import json

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb
from typer.testing import CliRunner

from barowatch.simulation import SCENARIOS, Equipment, Scenario, during, simulate
from barowatch_service.cli import app
from barowatch_service.simulated.writing import write

NAMES = ["sim.hea", "sim.edf", "sim.csv"]


def barowatch(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], env={"COLUMNS": "1000"})


def read(path):
    """A column for each channel."""
    if path.suffix == ".csv":
        return pd.read_csv(path).to_numpy()[:, 1:]
    if path.suffix == ".edf":
        return np.column_stack([channel.data for channel in edfio.read_edf(path).signals])
    record = wfdb.rdrecord(str(path.with_suffix("")), physical=False)
    assert [total % 65536 for total in record.checksum] == record.calc_checksum()
    return record.dac()


@pytest.mark.parametrize("name", NAMES)
def test_a_file_holds_the_simulated_samples_and_their_gaps(tmp_path, name):
    equipment = Equipment(ecg_rate=360, abp_rate=360, resp_rate=360, ecg_lost=during(20, 30))
    scenario, steps = Scenario(equipment=equipment), []
    write(scenario, tmp_path / name, seconds=130, rate=360, seed=4, advance=steps.append)
    expected = np.column_stack([block.values for block in simulate(scenario, 130, seed=4).blocks])
    if name.endswith(".edf"):
        expected = np.nan_to_num(expected)
    np.testing.assert_allclose(read(tmp_path / name), expected, atol=0.0051)
    assert sum(steps) == 130


@pytest.mark.parametrize("name", NAMES)
def test_analyze_finds_the_true_beats_with_no_options(tmp_path, name):
    path = tmp_path / "new folder" / name
    assert barowatch("simulate", "stable", "--out", path, "--minutes", 2, "--seed", 7).exit_code == 0
    assert barowatch("analyze", path, "--out", tmp_path, "--no-report").exit_code == 0
    true = pd.read_csv(path.with_suffix(".beats.csv")).query("10 < time < 115")
    found = pd.merge_asof(true, pd.read_csv(tmp_path / "sim/beats.csv"), on="time", direction="nearest")
    np.testing.assert_allclose(found["rr_y"], found["rr_x"], atol=2)
    np.testing.assert_allclose(found["sbp_y"], found["sbp_x"], atol=0.5)


def test_the_truth_lies_beside_the_recording(tmp_path):
    barowatch("simulate", "gain-step", "--out", tmp_path / "step", "--minutes", 16, "--rate", 100)
    truth = pd.read_csv(tmp_path / "step.truth.csv", index_col="time")
    assert (len(truth), truth["brs"][899], truth["brs"][901]) == (960, 11, 1.7)
    summary = json.loads((tmp_path / "step.truth.json").read_text())
    assert (summary["scenario"], summary["at_start"]["brs"], summary["at_end"]["brs"]) == (
        "gain-step",
        11,
        1.7,
    )


def test_it_says_what_context_the_scenario_needs(tmp_path):
    result = barowatch("simulate", "weaning-favourable", "--out", tmp_path / "w.edf", "--minutes", 0.1)
    assert result.output.endswith("--context ventilation=assisted\n")


def test_with_no_arguments_it_lists_the_scenarios():
    assert [line.split()[0] for line in barowatch("simulate").output.splitlines()] == list(SCENARIOS)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["stabel", "--out", "a"], "choose one of stable"),
        (["stable"], "name the file"),
        (["stable", "--out", "a.xlsx"], "cannot write .xlsx"),
        (["stable", "--out", "a b"], "name of a WFDB record"),
        (["stable", "--out", "a", "--minutes", "nan"], "one second to 30 days"),
        (["stable", "--out", "taken/a.csv"], "Cannot write taken"),
    ],
)
def test_a_mistake_gets_its_cause_and_leaves_no_file(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    result = barowatch("simulate", *arguments)
    assert result.exit_code and cause in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
