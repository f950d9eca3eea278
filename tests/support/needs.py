"""Things a test needs from outside the project. Without them it skips, and in CI it fails."""

import os
import shutil
from pathlib import Path

import pytest


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def recordings(folder):
    """The path of one folder of public recordings."""
    root = os.environ.get("BAROWATCH_TEST_DATA")
    if not root or not (Path(root) / folder).exists():
        missing(f"needs the public recordings: set BAROWATCH_TEST_DATA to the folder that holds {folder}")
    return Path(root) / folder


def program(name):
    """The path of an installed program."""
    return shutil.which(name) or missing(f"needs {name} on the PATH")
