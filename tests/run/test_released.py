"""Results stay as the first release gave them, and its stored results still open."""

import json

import pytest
import xarray as xr

import pdmonitor as pm
from tests import released
from tests.helpers import ROOT, any_mixture


def without_defaults(ds):
    """Return the configuration, less its later entries and the components' settings."""
    later = dict.fromkeys(["components", "call", "n_series", "seasons"])
    return json.loads(ds.attrs["configuration"]) | later


@pytest.mark.parametrize("name", released.CALLS)
@any_mixture
def test_values_and_events_are_those_of_the_first_release(name):
    stored = xr.load_dataset(released.FOLDER / f"{name}.nc")
    ds, told = released.run(name)
    xr.testing.assert_allclose(ds[list(stored.data_vars)], stored, rtol=1e-9)
    assert without_defaults(ds) == without_defaults(stored)
    assert told == json.loads(stored.attrs["told"])


@pytest.mark.parametrize("name", released.CALLS)
def test_stored_results_still_report(name):
    stored = xr.load_dataset(released.FOLDER / f"{name}.nc")
    summary = stored.cointmon.summary()
    assert summary["status"].tolist() == stored["status"].to_numpy().ravel().tolist()
    assert len(stored.cointmon.alarms()) >= stored["alarmed"].sum()
    assert len(stored.cointmon.diagnose(released.CALLS[name]()[0])) >= len(summary)
    assert stored.cointmon.plot().axes


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", released.LATER_CALLS)
def test_later_stored_results_find_their_rows_and_seasons(version, name):
    stored = xr.load_dataset(ROOT / f"tests/data/version{version}/results/{name}.nc")
    table = stored.cointmon.diagnose(released.LATER_CALLS[name][0]())
    assert table["alarm_time"].count() == len(stored.cointmon.alarms()) > 0


def test_a_saved_monitor_keeps_its_least_squares_slope():
    live = pm.Monitor.load(ROOT / "tests/data/version3/results/pooled.npz")
    live.update(df := released.numbered())
    early = df.query("t < 100")
    early = early - early.groupby("id").transform("mean")
    slope = early["x"] @ early["y"] / (early["x"] @ early["x"])
    assert live.status()["beta_x"].tolist() == pytest.approx([slope] * 3)
    assert pm.backtest(df, **released.POOLED)["beta"][0, 0] != pytest.approx(slope)
