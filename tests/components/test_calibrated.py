import math

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import pdmonitor as pm
from pdmonitor._numeric import tuning
from pdmonitor._numeric.regressors import kinds_of
from pdmonitor.boundaries import _bootstrap_samples
from pdmonitor.simulate import Design, study
from tests import custom, oracle
from tests.helpers import CALL, findings, make_frame, prices

CALIBRATED = CALL | {"method": "calibrated"}


@pytest.mark.parametrize("x", [[], ["a", "b"]])
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_statistics_equal_their_recursions(frame, x, trend):
    ds = pm.monitor(
        frame, **CALIBRATED | {"x": x}, trend=trend, statistic=["smoothed", "page"]
    )
    _, e = oracle.residuals(
        frame["y"].to_numpy(), frame[x].to_numpy(), 60, trend, "fixed"
    )
    z = np.column_stack([oracle.deterministics(120, trend), frame[x]])
    variance, rho = np.mean(e[:60] ** 2), e[1:60] @ e[:59] / (e[:60] @ e[:60])
    mean, page, expected = 0.0, 0.0, []
    for row, residual in zip(z[60:], e[60:], strict=True):
        leverage = row @ np.linalg.solve(z[:60].T @ z[:60], row)
        score = residual / math.sqrt(variance * (1 + leverage * (1 + rho) / (1 - rho)))
        mean, page = 0.8 * mean + 0.2 * score, max(0, page + score**2 - 2)
        expected.append((abs(mean), page))
    np.testing.assert_allclose(ds["detector"][:, 60:].T, expected, atol=1e-8)


@pytest.mark.parametrize("alpha", [0.25, 0.05, 0.003])
def test_the_alarm_is_the_p_value_reaching_alpha(alpha):
    ds = pm.monitor(make_frame(size=0.4), **CALIBRATED, alpha=alpha).isel(
        time=slice(60, None)
    )
    p = ds["p_value"].to_numpy()
    np.testing.assert_array_equal(p <= alpha, ds["alarm"])
    assert ds["alarmed"]
    assert (np.diff(p) <= 0).all()
    assert 0 < p[-1] < p[0] <= 1
    assert ds.cointmon.summary()["p_value"].item() == p[-1]
    assert ds.cointmon.plot().axes[-1].get_ylabel() == "p-value"


def test_the_threshold_uses_only_the_calibration_the_horizon_and_alpha(
    frame, monkeypatch
):
    def threshold(df=frame, **options):
        return pm.monitor(df, **CALIBRATED, **options)["boundary"][-1].item()

    usual = threshold()
    other_monitored_rows = frame.copy()
    other_monitored_rows[60:] = make_frame(9)[60:]
    assert threshold(other_monitored_rows) == threshold(seed=7) == usual
    assert threshold(horizon=600) > usual > threshold(alpha=0.2)
    monkeypatch.setattr(_bootstrap_samples, "_NOISE_CELLS", 120 * 37)
    monkeypatch.setattr(_bootstrap_samples, "BLOCK_CELLS", 60 * 11)
    assert threshold() == usual


def test_nothing_depends_on_the_seed(frame):
    ds = pm.monitor(frame, **CALIBRATED, seed=[0, 1])
    xr.testing.assert_equal(ds.sel(seed=0, drop=True), ds.sel(seed=1, drop=True))


def test_bootstrap_samples_continue_the_process_that_they_were_fitted_to(monkeypatch):
    monkeypatch.setattr(tuning, "ROOT_SHARE", 0)  # it adds persistence on purpose
    df = Design(
        20_000, 50, rho_e=0.4, rho_e2=0.3, rho_x=0.5, rho_xe=0.5, drift=0.2
    ).sample()
    x, e = df[["x"]].to_numpy().T, (df["y"] - df["x"]).to_numpy()
    drawn = _bootstrap_samples.StableSamples(x, e, "c", ["wandering"]).draw(100, 500)
    parts = [(each.e, each.x) for _, each in drawn]
    new_e, new_x = map(np.concatenate, zip(*parts, strict=True))

    def moments(e, x):
        e, steps = e[..., 1:], np.diff(x)
        lagged = [np.mean(e[..., lag:] * e[..., :-lag]) for lag in (1, 2)]
        return [np.mean(e**2), *lagged, steps.mean(), steps.var(), np.mean(e * steps)]

    np.testing.assert_allclose(moments(new_e, new_x[:, 0]), moments(e, x[0]), atol=0.08)


def test_the_banded_solve_is_an_autoregression():
    rng = np.random.default_rng(0)
    weights, past, drive = (
        rng.uniform(-0.4, 0.4, (4, 3)),
        rng.random(9),
        rng.random((4, 20)),
    )
    for w, row, found in zip(
        weights,
        drive,
        _bootstrap_samples._autoregress(weights, past, drive),
        strict=True,
    ):
        lags = np.r_[1, -w]
        expected, _ = signal.lfilter(
            [1], lags, row, zi=signal.lfiltic([1], lags, past[::-1])
        )
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (Design(200, 100, rho_e=0.5, rho_xe=0.5, rho_x=0.5), {}),
        (Design(150, 75, rho_e=0.3, regressors=3, trend_slope=1), {"trend": "ct"}),
        (Design(150, 75, rho_e=0.5), {"statistic": "partial-sums", "estimator": "im"}),
    ],
)
def test_size_is_near_alpha(design, options):
    boundary = pm.BootstrapBoundary(0.2, 49)
    ds = study(
        design, method="calibrated", boundary=boundary, replications=500, **options
    )
    # At most alpha, within sampling error, and not so low as to be vacuous.
    assert 0.1 < ds["rejection_rate"] < 0.2 + 3 * math.sqrt(0.2 * 0.8 / 500)


@pytest.mark.parametrize("alternative", ["slope", "spurious"])
def test_it_beats_the_randomised_monitor(alternative):
    ds = study(
        Design(200, 100, alternative, rho_e=0.5),
        method=["calibrated", "randomised"],
        replications=150,
    )
    (ours, theirs), (soon, late) = 1 - ds["rejection_rate"], ds["delay_after_break"]
    assert ours < theirs / 3
    assert soon < 0.6 * late


def test_the_bootstrap_serves_a_users_statistic_and_the_randomised_detector():
    frame = make_frame()
    mine = pm.monitor(frame, **CALIBRATED, statistic=custom.RollingSquares())
    assert 85 <= mine["alarm"].argmax("time") <= 90
    randomised = pm.monitor(frame, **CALL, boundary="bootstrap")
    assert randomised["alarmed"]
    assert randomised["p_value"][85] > 0.05


@pytest.mark.parametrize(
    "change",
    [
        {"b": np.arange(120.0)},
        {"b": np.arange(120) % 2},
        {"y": lambda df: df["a"] + np.sin(np.arange(120))},
        {"y": lambda df: df["a"] + 0.9 ** np.arange(120)},
        {"y": lambda df: 1.2 ** np.arange(120)},
        {"b": lambda df: df["a"].shift(1, fill_value=0)},
    ],
)
def test_awkward_samples_give_a_finite_threshold(frame, change):
    assert np.isfinite(pm.monitor(frame.assign(**change), **CALIBRATED)["boundary"][-1])


def test_what_it_refuses(frame):
    with pytest.raises(pm.InputError, match="horizon="):
        pm.calibrate(frame, "y", "a", method="calibrated")
    with pytest.raises(pm.InputError, match=r"replications.* 99 .*alpha=0\.01.* 50"):
        pm.BootstrapBoundary(0.01, 50)
    with pytest.raises(pm.InputError, match=r"bootstrap.* 11 .* 10\b"):
        pm.monitor(frame[50:], **CALIBRATED)


@pytest.mark.parametrize("x", [["a"], ["a", "b"]])
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_the_adaptive_statistic_equals_its_recursion(x, trend):
    frame = make_frame(size=0.3)
    frame.iloc[70, 0] += 90
    frame.iloc[100:, 0] -= 60
    ds = pm.monitor(frame, **CALIBRATED | {"x": x}, trend=trend)
    _, e = oracle.residuals(
        frame["y"].to_numpy(), frame[x].to_numpy(), 60, trend, "fixed"
    )
    z = np.column_stack([oracle.deterministics(120, trend), frame[x]])
    np.testing.assert_allclose(ds["detector"][60:], oracle.adaptive(e, z, 60), 1e-8)


@pytest.mark.parametrize("column", ["y", "x"])
@pytest.mark.parametrize("factor", [100, 0.01, -1])
@pytest.mark.parametrize("row", [0, 50, 99, 100, 130])
def test_one_bad_tick_changes_no_verdict(column, factor, row):
    for shift in (0, 15):
        df = prices(row, shift)
        clean = pm.monitor(df, "y", "x", 100, method="calibrated")
        df.loc[row, column] *= factor
        ds = pm.monitor(df, "y", "x", 100, method="calibrated")
        assert ds["alarmed"] == clean["alarmed"] == bool(shift)
        np.testing.assert_array_equal(ds["alarm_time"], clean["alarm_time"])
        np.testing.assert_allclose(ds["beta"], clean["beta"], atol=0.01)


def test_without_ticks_the_robust_estimator_is_ols(frame):
    ds = pm.monitor(frame, **CALL, estimator=["robust", "fixed"])
    np.testing.assert_allclose(*ds["residual"], atol=1e-12)


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        (lambda i, noise: noise.cumsum(), "wandering"),
        (lambda i, noise: noise.cumsum().round(), "wandering"),
        (lambda i, noise: signal.lfilter([1], [1, -0.5], noise), "stationary"),
        (lambda i, noise: noise > 0, "stationary"),
        (lambda i, noise: i % 4 == 1, "seasonal"),
        (lambda i, noise: (i % 12 == 5) - 1 / 12, "seasonal"),
        (lambda i, noise: np.sin(2 * np.pi * i / 12), "seasonal"),
        (lambda i, noise: i >= 40, "step"),
        (lambda i, noise: (i >= 40) & (i < 55), "step"),
        (lambda i, noise: i == 40, "impulse"),
        (lambda i, noise: np.isin(i, [13, 40, 44]), "impulse"),
        (lambda i, noise: 1990 + i / 4, "trend"),
    ],
)
def test_regressors_are_taken_for_what_they_are(column, kind):
    values = column(np.arange(100), np.random.default_rng(0).normal(size=100))
    assert kinds_of(np.array(values, dtype=float)[None, None]).item() == kind


def test_regressors_that_do_not_wander_leave_the_threshold_alone():
    i, ratios = np.arange(200), []
    for seed in range(12):
        df = prices(seed).assign(
            **{f"q{n}": 1.0 * (i % 4 == n) for n in (1, 2, 3)},
            once=1.0 * (i == 40),
            step=1.0 * (i >= 40),
            noise=np.random.default_rng(100 + seed).normal(size=200),
        )
        extras = [[], ["q1", "q2", "q3"], ["once"], ["step"], ["noise"]]
        sets = [["x", *each] for each in extras]
        found = pm.monitor(df, "y", sets, 100, method="calibrated")["boundary"][:, -1]
        ratios.append(found[1:] / found[0].item())
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.1)


def test_the_result_says_what_it_took_regressors_for_and_set_aside():
    df = prices().assign(step=1.0 * (np.arange(200) >= 40))
    df.loc[[50, 130], "y"] *= 100
    ds = pm.monitor(df, "y", ["x", "step"], 100, method="calibrated")
    assert ds["regressor_kind"].to_numpy().tolist() == ["wandering", "step"]
    assert np.flatnonzero(ds["set_aside"]).tolist() == [50, 130]
    outliers = findings(ds)["outlier"].text
    assert "50, 130" in outliers
    assert outliers in ds.cointmon.summary()["note"].item()
