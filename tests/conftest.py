import os
import shutil
import warnings
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from reading import Monitor
from support import LONG, ROOT

from exactrl.cli._main import main

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and not LONG:
        pytest.skip("it is slow: make test-rest runs it")


@pytest.fixture
def data():
    """The folder of real data sets, which are not ours to ship."""
    folder = os.environ.get("EXACTRL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("EXACTRL_DATA does not name the folder of real data sets")
    return Path(folder).resolve()


@pytest.fixture
def command(capsys):
    """Run `exactrl` on a line of words and any paths; return status, output and errors."""

    def run(line, *paths):
        more = iter(paths)
        with warnings.catch_warnings():  # the command takes over the display of warnings
            status = main([str(next(more)) if word == "{}" else word for word in line.split()])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def monitor(capsys, tmp_path, monkeypatch):
    """The command `monitor`, in a folder with copies of the small files of many layouts."""
    shutil.copytree(ROOT / "tests" / "files" / "layouts", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return Monitor(capsys)
