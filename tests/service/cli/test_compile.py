from typer.testing import CliRunner

from barowatch_service.cli import app
from barowatch_service.worker import warm_up


def test_only_the_first_run_says_that_it_is_compiling(tmp_path, monkeypatch):
    monkeypatch.setattr(warm_up, "cache_directory", lambda: tmp_path)  # the kernels stay cached
    first, second = (CliRunner().invoke(app, ["compile"]) for _ in range(2))
    assert first.exit_code == second.exit_code == 0
    assert "Compiling" in first.output and "Compiling" not in second.output
