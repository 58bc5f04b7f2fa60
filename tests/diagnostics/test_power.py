import importlib
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor.simulate import Design
from tests import custom
from tests.helpers import METHODS, ROOT, prices

QUICK = {"y": "y", "x": "x", "start": 100, "sizes": [1, 10], "replications": 60}


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("power_check")


def test_it_agrees_with_a_direct_monte_carlo(example, monkeypatch):
    monkeypatch.setattr(example, "METHODS", ["randomised"])
    count = 300
    gaps = example.gaps(Design(200, 100, rho_e=0.5), 0, count)
    # The target, and two standard errors of the direct figure.
    assert gaps.abs().max(axis=None) < 0.05 + 2 * np.sqrt(0.25 / count)
    assert abs(gaps.loc[("none", 0)]).max() < 0.03 + 2 * np.sqrt(0.05 / count)


def test_the_detectable_shift_is_near_the_simulated_one(example):
    ratios = example.shift_ratios(Design(200, 100, rho_e=0.5), 0, 5)
    np.testing.assert_allclose(ratios.median(), 1, atol=0.25)


def test_no_row_from_the_start_on_is_read():
    spoilt = prices().astype(object)
    spoilt.loc[100:, "y"] = "not a number"
    xr.testing.assert_identical(
        pm.power(spoilt, **QUICK), pm.power(prices()[:100], **QUICK)
    )


def test_the_dataset_its_table_plot_and_advice(tmp_path):
    prices().cointmon.power(**QUICK).to_netcdf(tmp_path / "power.nc")
    ds = xr.load_dataset(tmp_path / "power.nc")
    assert ds["power"].shape == ds["delay_se"].shape == (3, 3, 2)
    small, large = ds["power"].mean("kind").T
    assert (large > small).all()
    p = ds["false_alarm_rate"]
    np.testing.assert_allclose(ds["false_alarm_rate_se"] ** 2, p * (1 - p) / 59)
    table = ds.cointmon.summary()
    assert len(table) == 18
    assert "independent" in table.loc["calibrated", "note"].iloc[0]
    # The advice names the best monitor first, and then gives its figures.
    advice = ds.cointmon.advice()
    best = ds.sel({"method": "calibrated"})
    assert min(METHODS, key=advice.index) == "calibrated"
    assert "best" in advice
    assert re.findall(r"\d+%", advice)[:2] == [
        f"{float(best['power'].mean()):.0%}",
        f"{float(best['false_alarm_rate']):.0%}",
    ]
    assert ds.cointmon.report().endswith(ds.cointmon.advice())
    assert [len(ax.lines) for ax in ds.cointmon.plot().axes] == [3] * 6
    one = ds.cointmon.sel(method="randomised", kind="shift")
    assert "shift" in one.cointmon.report()
    assert len(one.cointmon.summary()) == len(one.cointmon.plot().axes) == 2
    with pytest.raises(pm.InputError, match="power"):
        ds.cointmon.alarms()


def test_sweeps_and_panels_equal_single_calls():
    frames = {"a": prices(1), "b": prices(2), "c": prices(3).assign(x=1.0)}
    options = QUICK | {"method": "calibrated", "horizon": 40}
    with pytest.warns(pm.SkippedSeriesWarning, match="constant"):
        ds = pm.power(
            pd.concat(frames, names=["n"]), by="n", **options, alpha=[0.05, 0.2]
        )
    alone = pm.power(frames["b"], **options, alpha=0.2)
    np.testing.assert_array_equal(ds["power"].sel(n="b", alpha=0.2), alone["power"])
    assert ds["status"][0].to_numpy().tolist() == ["ok", "ok", "constant"]
    assert "3 series" in ds.cointmon.report()


def test_a_users_components_have_power_but_no_detectable_shift():
    own = {"statistic": custom.RollingSquares(), "boundary": custom.Flat(30)}
    options = own | {"method": "calibrated", "horizon": 100}
    ds = pm.power(prices(), **QUICK | {"replications": 5}, **options)
    assert ds["power"].sel(kind="shift", size=10) == 1
    run = pm.monitor(prices(), "y", "x", 100, **options)
    assert run.cointmon.summary()["detectable_shift"].isna().all()


def test_the_detectable_shift_is_in_the_units_of_y():
    def shifts(df):
        ds = pm.monitor(df, "y", "x", 100, method=list(METHODS), draws=0)
        return ds.cointmon.summary()["detectable_shift"]

    np.testing.assert_allclose(
        shifts(100 * prices()), 100 * shifts(prices()), rtol=0.02
    )


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "kpss"},
        {"statistic": "kpss", "trend": "ct"},
        {"method": "calibrated", "statistic": "page"},
        {"method": "calibrated", "trend": "ct"},
        {"method": "wagner-wied", "trend": "ct"},
        {"trend": "ct"},
    ],
)
def test_the_detectable_shift_is_within_a_quarter_of_the_simulated_one(options):
    design = pm.simulate.Design(T=200, m=100, rho_e=0.5)
    panel = pd.concat({n: design.sample(n) for n in range(80)}, names=["series"])
    call = {"by": "series", "draws": 0, "keep": "summary", **options}
    shifts = pm.backtest(panel, "y", "x", 101, **call).cointmon.summary()
    step = np.outer(shifts["detectable_shift"], np.arange(200) >= 150).ravel()
    less, more = (
        pm.backtest(panel.assign(y=panel["y"] + share * step), "y", "x", 101, **call)
        for share in (0.75, 1.25)
    )
    assert less["alarmed"].mean() < 0.8 < more["alarmed"].mean()
