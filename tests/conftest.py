import compileall
import os

import matplotlib
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor._cli.main import main
from tests.helpers import make_frame, make_panel, shared_path

matplotlib.use("Agg")


def pytest_configure(config):
    """Spare the workers, and the many commands that tests start, some wasted time."""
    if not hasattr(config, "workerinput"):
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # each core has a worker
        compileall.compile_dir(pm.__path__[0], quiet=2)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def frame():
    return make_frame()


@pytest.fixture
def panel():
    return make_panel()


@pytest.fixture
def housing():
    return pd.read_csv(shared_path("data/us_housing.csv"), index_col="quarter")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in a folder that holds data.csv."""
    monkeypatch.chdir(tmp_path)
    make_frame().to_csv("data.csv")

    def call(line, *more):
        code = main([*line.split(), *map(str, more)])
        return code, *capsys.readouterr()

    return call


@pytest.fixture
def read(tmp_path):
    """Read some text or bytes as a file."""

    def call(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pm.read_table(path, **options)

    return call
