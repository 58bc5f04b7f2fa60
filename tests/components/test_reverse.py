import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor.simulate import Design, study
from tests import oracle

BEGINS = Design(300, 100, "cointegrates", break_at=150, rho_e=0.5)
UNRELATED = Design(300, 100, "unrelated")
REVERSE = {"y": "y", "x": "x", "method": "reverse"}


def literal(y, x, m, trend, windows):
    """Return the statistic and the last slopes, by a regression on each window."""
    data, ones = np.column_stack([x, y]), np.ones((len(y), 1))
    steps = np.diff(data[:m], axis=0)
    z = np.hstack([ones[: m - 1], steps[:, :-1]])
    theta = oracle.ols(steps[:, -1], z)
    r = steps[:, -1] - z @ theta
    one, two = r[1:] @ r[:-1] / (r @ r), r[2:] @ r[:-2] / (r @ r)
    a, b = np.linalg.solve([[1, one], [one, 1]], [one, two])
    origin = data - data[m - 1]
    levels = origin[2:] - a * origin[1:-1] - b * origin[:-2]
    changes, levels = np.diff(levels, axis=0), levels[1:]  # from the fourth row
    spot, weights = r @ r / m, []
    for size in (changes @ np.r_[-theta[1:], 1]) ** 2:
        weights.append(min(1, np.sqrt(9 * spot / size)))
        spot = 0.95 * spot + 0.05 * size
    terms = oracle.deterministics(len(y), trend)[3:]
    in_levels = np.hstack([terms, levels])
    in_changes = np.hstack([terms[:, :1], changes]) * np.array(weights)[:, None]

    def fit(rows):
        beta = oracle.ols(rows[:, -1], rows[:, :-1])
        return np.sum((rows[:, -1] - rows[:, :-1] @ beta) ** 2), beta

    def ratio(stop, w):
        span = slice(max(stop - w, 0), stop)
        return len(levels[span]) * fit(in_changes[span])[0] / fit(in_levels[span])[0]

    stops = range(m - 2, len(y) - 2)
    path = [max(ratio(stop, w) for w in windows) for stop in stops]
    return np.sqrt(path), fit(in_levels[-windows[0] :])[1][terms.shape[1] :]


@pytest.mark.parametrize("trend", ["c", "ct"])
@pytest.mark.parametrize("regressors", [1, 3])
def test_the_statistic_equals_regressions_on_each_window(trend, regressors):
    df = Design(200, 60, "cointegrates", regressors=regressors, rho_walk=0.3).sample()
    df.iloc[130:, 0] += 25
    x, boundary = list(df.columns[1:]), pm.RandomWalkBoundary(replications=19)
    ds = pm.monitor(df, "y", x, 61, method="reverse", trend=trend, boundary=boundary)
    path, slopes = literal(df["y"].to_numpy(), df[x].to_numpy(), 60, trend, (36, 90))
    np.testing.assert_allclose(ds["detector"][60:], path, rtol=1e-7)
    np.testing.assert_allclose(ds["window_beta"], slopes, rtol=1e-7)


def test_size_power_and_delay():
    ds = study([UNRELATED, BEGINS], method="reverse", replications=1000)
    size, power = ds["rejection_rate"]
    assert 0.03 < size <= 0.07
    assert power >= 0.95
    assert ds["alarm_time"][1].median() - 151 <= 55


def test_reports_speak_of_cointegration_appearing():
    df = BEGINS.sample()
    ds, quiet = (pm.monitor(d, **REVERSE, start=101) for d in (df, UNRELATED.sample()))
    run = ds.cointmon.summary().iloc[0]
    assert run["note"] == f"Cointegration has appeared by {run['alarm_time']}."
    assert run["window_beta_x"] == pytest.approx(1, abs=0.15)
    assert np.isnan(run["detectable_shift"])
    assert "no sign of cointegration yet" in quiet.cointmon.report()
    title = ds.cointmon.plot().axes[0].get_title("left")
    assert "cointegration appears" in title
    assert "latest window" in title
    assert "break" not in title + ds.cointmon.report() + quiet.cointmon.report()
    assert pm.check(df, **REVERSE, start=101)["status"].item() == "ok"
    assert pm.check(df[150:], **REVERSE)["status"].item() == "cointegrated"
    with pytest.raises(pm.InputError, match="method='reverse'"):
        ds.cointmon.diagnose(df)
    with pytest.raises(pm.InputError, match="method='reverse'"):
        pm.power(df, **REVERSE, start=101)


def test_live_and_in_a_panel(tmp_path):
    df = pd.concat({"a": BEGINS.sample(), "b": UNRELATED.sample()}, names=["pair"])
    call, row = REVERSE | {"by": "pair", "horizon": 200}, df.index.get_level_values(1)
    live = pm.calibrate(df[row <= 100], **call)
    for first in range(100, 300, 37):
        live.update(df[(row > first) & (row <= first + 37)])
        live.save(tmp_path / "state.npz")
        live = pm.Monitor.load(tmp_path / "state.npz")
    ds = pm.backtest(df, **call, start=101)
    xr.testing.assert_equal(live.result(), ds)
    assert ds["status"].to_numpy().tolist() == ["alarm", "stable"]
    for latest_slope in ds["window_beta"].to_numpy().ravel():
        assert f"{latest_slope:.4g}" in ds.cointmon.report()


def test_rounding_does_not_build_up_over_a_long_run():
    df = Design(20_100, 100, "unrelated", drift=1, intercept=1e6).sample()
    flat = pm.WeightedBoundary(critical=1e6)
    ds = pm.monitor(df, **REVERSE, start=101, boundary=flat)
    ends = pd.concat([df[:100], df[-200:]])
    _, slopes = literal(ends["y"].to_numpy(), ends[["x"]].to_numpy(), 100, "c", (60,))
    np.testing.assert_allclose(ds["window_beta"], slopes, rtol=1e-4)
