import matplotlib
import pandas as pd
import pytest

from tests.helpers import make_frame, make_panel, shared_path

matplotlib.use("Agg")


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
