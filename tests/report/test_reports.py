import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates

import pdmonitor as pm
from pdmonitor._findings.rules import findings_of
from pdmonitor._results.view import View
from tests.helpers import CALL, METHODS, findings, make_frame, prices

PANEL = CALL | {"by": "state", "time": "quarter"}


def words(figure):
    figure.savefig(io.BytesIO())
    return " ".join(text.get_text() for text in figure.findobj(plt.Text))


def notes_on_the_seed(ds):
    """Return each run's finding on its seed as text, or "" if it has none."""
    found = findings_of(View(ds))
    notes = [""] * ds["status"].size
    for kind in found.kinds():
        if kind.name in ("depends-on-seed", "made-by-seed"):
            for finding in found.of_kind(kind):
                notes[finding.series] = finding.text
    return pd.Series(notes)


def test_summary_and_alarms_follow_any_selection(frame):
    ds = pm.monitor(frame, **CALL, eta=[0, 0.45], trend=["c", "ct"])
    summary, alarms = ds.cointmon.summary(), ds.cointmon.alarms()
    assert summary.index.names == ["trend", "eta"]
    assert alarms["alarm_time"].is_monotonic_increasing
    assert (alarms["detector"] >= alarms["boundary"]).all()
    assert len(alarms) == 4
    for row in alarms.itertuples():
        one = ds.sel(trend=row.trend, eta=row.eta)
        assert row.alarm_time == frame.index[int(one["alarm"].argmax("time"))]
        expected = summary.loc[(row.trend, row.eta)]
        assert one.cointmon.summary().iloc[0].tolist() == expected.tolist()
    turned = ds.transpose().cointmon.summary()
    pd.testing.assert_frame_equal(turned.swaplevel().loc[summary.index], summary)


def test_without_alarms_the_list_is_empty():
    alarms = pm.monitor(make_frame(size=0), **CALL, eta=0).cointmon.alarms()
    assert alarms.empty
    assert "alarm_time" in alarms


def test_summary_and_plot_say_when_the_seed_decides():
    frame = make_frame()
    sure = pm.monitor(frame, **CALL | {"draws": 1000}, seed=range(100))
    share = sure["alarm_probability"].isel(seed=0).to_numpy()
    marginal = frame[: np.nanargmin(np.abs(share - 0.5)) + 1]
    ds = pm.monitor(marginal, **CALL | {"draws": 1000}, seed=range(20))
    summary = ds.cointmon.summary()
    assert set(summary["status"]) == {"alarm", "stable"}
    notes = notes_on_the_seed(ds)
    assert notes.str.contains(r"\d+%").all()  # the share of seeds that alarm
    assert notes[0] in " ".join(words(ds.isel(seed=0).cointmon.plot()).split())

    firm = sure.cointmon.summary()
    by_noise = firm["alarm_time"] < frame.index[85]
    assert 0 < by_noise.sum() < 15
    assert notes_on_the_seed(sure)[by_noise].str.contains("The date").all()
    assert (firm["note"][firm["alarm_time"] >= firm["median_alarm_time"]] == "").all()


def test_housing_depends_on_the_seed(housing):
    ds = housing.cointmon.monitor("ph", ["r", "uc"], "1996Q1", end="2010Q4")
    (row,) = ds.cointmon.summary().itertuples()
    assert row.alarm_probability == pytest.approx(0.52, abs=0.05)
    assert f"{row.alarm_probability:.0%}" in findings(ds)["depends-on-seed"].text


def test_plot_draws_the_paths_and_the_alarm():
    ds = pm.datasets.crude().cointmon.monitor("WTI", "Brent", "2005-01")
    figure = ds.cointmon.plot()
    for ax, name in zip(
        figure.axes, ["gap", "detector", "alarm_probability"], strict=True
    ):
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), ds[name])
        assert ax.lines[1].get_xdata()[0] == dates.date2num(ds["alarm_time"].to_numpy())
        assert ax.patches
    assert figure.axes[1].get_yscale() == "symlog"
    assert "WTI on Brent: alarm at 2011-06" in words(figure)


def test_plot_takes_matplotlib_objects(frame):
    ds = pm.monitor(frame, **CALL)
    for rows in (1, 3):
        figure, axes = plt.subplots(rows)
        assert ds.cointmon.plot(axes) is figure
        assert all(ax.lines for ax in figure.axes)
    figure = plt.figure()
    assert ds.cointmon.plot(figure) is figure
    with pytest.raises(pm.InputError, match="3 rows"):
        ds.cointmon.plot(plt.subplots(2)[1])


def test_sweeps_overlay_or_facet(frame):
    ds = pm.monitor(frame, **CALL, eta=[0, 0.45], trend=["c", "ct"])
    assert "trend=ct, eta=0.45" in words(ds.cointmon.plot())
    assert len(ds.cointmon.plot(facet="trend").axes) == 6
    assert "30 runs" in words(pm.monitor(frame, **CALL, seed=range(30)).cointmon.plot())
    with pytest.raises(pm.InputError, match="facet .*eta"):
        ds.cointmon.plot(facet="gamma")


@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(120), pd.date_range("2020", periods=120, freq="h", tz="Asia/Tokyo")],
)
def test_plots_on_other_time_axes(frame, index):
    ds = pm.monitor(frame.set_axis(index), **CALL | {"start": index[60], "draws": 0})
    alarm = index[int(ds["alarm"].argmax("time"))]
    assert f"alarm at {alarm}" in words(ds.cointmon.plot())


def test_dollar_signs_stay_text(panel):
    names = {"y": r"US$ \frac per $", "a": "$a^$"}
    frame = panel.rename(columns=names).replace({"state": {"CA": r"$\nope$"}})
    call = PANEL | {"y": names["y"], "x": {"$^$": names["a"], "b": "b"}}
    ds = frame.cointmon.backtest(**call)
    for part in (ds, ds.sel(state=r"$\nope$"), ds.isel(state=0, x=0)):
        assert r"US\$" in words(
            part.cointmon.plot()
        )  # as mathematics it would not draw


def test_map_is_ordered_by_alarm_date_and_share_counts_alarms(panel):
    ds = panel.cointmon.backtest(**PANEL, keep="summary")
    first = ds.cointmon.alarms()["state"].tolist()
    labels = [text.get_text() for text in ds.cointmon.plot_map().get_yticklabels()]
    assert labels[: len(first)] == first
    paths = panel.cointmon.backtest(**PANEL)
    share = ds.cointmon.plot_share(since=ds["time"].to_numpy()[0]).lines[0].get_ydata()
    np.testing.assert_allclose(share, paths["alarm"].mean("state"))
    assert f"{len(first)} of 4 alarm" in words(ds.cointmon.plot())
    assert len(paths.cointmon.plot(facet="state").axes) == 12


def test_plots_refuse_what_they_cannot_show(frame, panel):
    with pytest.raises(pm.InputError, match="panel"):
        pm.monitor(frame, **CALL).cointmon.plot_map()
    with pytest.raises(pm.InputError, match="keep='paths'"):
        pm.backtest(frame, **CALL, keep="summary").cointmon.plot()
    with pytest.raises(pm.InputError, match="sweep point"):
        pm.backtest(panel, **PANEL, eta=[0, 0.1]).cointmon.plot_map()
    with pytest.raises(pm.InputError, match="`configuration`"):
        xr.Dataset().cointmon.summary()


def test_the_fit_is_drawn_against_y(frame):
    ds = pm.monitor(frame, **CALL, estimator="fixed")
    lines = ds.cointmon.plot(fit=True).axes[0].lines
    drawn = [line.get_ydata() for line in lines if len(line.get_ydata()) == 120]
    fitted = ds["intercept"].item() + frame[["a", "b"]] @ ds["beta"].to_numpy()
    np.testing.assert_allclose(drawn, [fitted, frame["y"]])


def test_a_long_calibration_is_mostly_left_out():
    ds = pm.monitor(prices(n=2040), "y", "x", 2000, draws=0)
    assert ds.cointmon.plot().axes[0].get_xlim() == (1980, 2039)
    assert ds.cointmon.plot(since=500).axes[0].get_xlim() == (500, 2039)
    with pytest.raises(pm.InputError, match="since"):
        ds.cointmon.plot(since=3000)


def test_overlaid_methods_share_one_scale(frame):
    ds = pm.monitor(frame, **CALL, method=list(METHODS))
    ax = ds.cointmon.plot().axes[1]
    drawn = [line.get_ydata() for line in ax.lines[:3]]
    np.testing.assert_allclose(drawn, ds["detector"] / ds["boundary"])


def test_facets_are_full_whole_and_alike(frame, panel):
    sweep = CALL | {"method": list(METHODS)}
    paths = pm.monitor(frame, **sweep).cointmon.plot(facet="method")
    maps = pm.backtest(panel, **sweep, by="state", time="quarter").cointmon.plot()
    assert all(np.isfinite(ax.lines[0].get_ydata()).any() for ax in paths.axes)
    assert len({ax.get_ylim() for ax in paths.axes[3:6]}) == 1
    assert len({ax.get_ylim() for ax in maps.axes[3:6]}) == 1
    orders = {tuple(t.get_text() for t in ax.get_yticklabels()) for ax in maps.axes[:3]}
    assert len(orders) == 1
    for figure in (paths, maps):
        figure.draw_without_rendering()
        assert all(ax.get_tightbbox().x1 <= figure.bbox.x1 for ax in figure.axes)
