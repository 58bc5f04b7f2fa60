import numpy as np
import pandas as pd
import pytest
from arch.covariance.kernel import Bartlett, Parzen
from arch.covariance.kernel import QuadraticSpectral as Spectral
from arch.unitroot.cointegration import DynamicOLS

import pdmonitor as pm
from pdmonitor.boundaries import _wagner_wied as wagner_wied
from tests import oracle
from tests.helpers import CALL, METHODS, ROOT, make_frame, shared_path

WW = CALL | {"method": "wagner-wied"}


def endogenous(seed=0):
    frame = make_frame(seed)
    steps = frame["a"].diff().fillna(0)
    frame["y"] += steps.shift(-1).fillna(0) + 0.8 * steps + steps.shift(2).fillna(0)
    return frame


@pytest.mark.parametrize("x", [[], ["a"], ["a", "b"]])
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("estimator", ["fm", "im"])
def test_values_equal_the_oracle(x, trend, estimator):
    frame = endogenous()
    ds = pm.monitor(frame, **WW | {"x": x}, trend=trend, estimator=estimator)
    beta, bandwidth, detector = oracle.wagner_wied(
        frame["y"].to_numpy(), frame[x].to_numpy(), 60, trend, estimator
    )
    np.testing.assert_allclose(ds["beta"], beta, rtol=1e-8)
    np.testing.assert_allclose(ds["bandwidth"], bandwidth, rtol=1e-10)
    np.testing.assert_allclose(ds["detector"][60:], detector, rtol=1e-7)
    np.testing.assert_array_equal(ds["alarm_probability"][60:], ds["alarm"][60:])


@pytest.mark.parametrize("row", range(8))
def test_housing_equals_cointmonitor(housing, row):
    fit = pd.read_csv(shared_path("reference/cointmonitor_fits.csv")).iloc[row]
    paths = pd.read_csv(shared_path("reference/cointmonitor_paths.csv"))
    keys = ["x", "trend", "estimator"]
    theirs = paths[(paths[keys] == fit[keys]).all(axis=1)]["unweighted"]
    ds = pm.monitor(
        housing,
        "ph",
        fit.x.split(),
        "1996Q1",
        end="2010Q4",
        method="wagner-wied",
        trend=fit.trend,
        estimator=fit.estimator.lower(),
    )
    weight = (np.arange(81, 141) / 140) ** (5 if fit.trend == "ct" else 3)
    np.testing.assert_allclose(ds["beta"], np.array(fit.beta.split(), float), rtol=1e-6)
    np.testing.assert_allclose(ds["bandwidth"], fit.bandwidth, rtol=1e-6)
    np.testing.assert_allclose(ds["detector"][80:] * weight, theirs, rtol=1e-6)


def test_critical_values_agree_with_cointmonitor():
    # From R's cointmonitoR 0.1.0.9000, by Philipp Aschersleben, Martin Wagner and
    # Dominik Wied. Both tables are simulated.
    table = pd.read_csv(ROOT / "tests/data/cointmonitor_critical_values.csv")
    ours = [
        wagner_wied.critical_value(
            r.estimator.lower(), r.trend, r.regressors, r.fraction, 0.05
        )
        for r in table.itertuples()
    ]
    assert len(ours) == 48
    np.testing.assert_allclose(ours, table["critical_value"], rtol=0.05)


@pytest.mark.parametrize(
    ("fraction", "alpha"), [(0.37, 0.05), (0.725, 0.12), (0.93, 0.02)]
)
def test_interpolated_values_have_their_level(fraction, alpha):
    (maxima,) = wagner_wied.simulate_maxima((("im", "c"),), 1, fraction, 10_000)
    level = np.mean(maxima >= wagner_wied.critical_value("im", "c", 1, fraction, alpha))
    assert abs(level - alpha) < 3.5 * np.sqrt(alpha * (1 / 10_000 + 1 / 40_000))


def test_beyond_the_table_values_are_simulated_and_not_clipped():
    def value(regressors=1, fraction=0.5, alpha=0.05):
        return wagner_wied.critical_value("fm", "c", regressors, fraction, alpha)

    assert 1.05 < value(regressors=9) / value(regressors=8) < 1.4
    assert value(alpha=0.0005) > value(alpha=0.001)
    assert value(fraction=0.04) > 1.5 * value(fraction=0.05)
    assert value(fraction=0.96) != value(fraction=0.95)
    assert value(fraction=0.96) == pytest.approx(value(fraction=0.95), rel=0.1)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize(("leads", "lags"), [(0, 0), (2, 1), (None, None), (None, 2)])
def test_dols_equals_arch(trend, leads, lags):
    frame = endogenous()
    frame["y"] -= 2 * (trend == "n")
    ds = pm.monitor(frame, **WW, trend=trend, estimator=pm.DOLS(leads, lags))
    past = frame[:60].reset_index(drop=True)
    theirs = DynamicOLS(
        past["y"],
        past[["a", "b"]],
        trend,
        lags,
        leads,
        max_lag=3,
        max_lead=3,
        method="bic",
    ).fit()
    np.testing.assert_allclose(ds["beta"], theirs.params[["a", "b"]], rtol=1e-8)
    # Each residual is reported once its leads are known.
    silent = 60 - len(theirs.resid)
    assert silent == theirs.leads + theirs.lags + 1
    np.testing.assert_allclose(ds["residual"][silent:60], theirs.resid, atol=1e-8)
    assert (ds["residual"][:silent] == 0).all()


def test_dols_reports_monitored_residuals_late():
    frame = endogenous()
    ds = pm.monitor(frame, **WW | {"x": "a"}, trend="ct", estimator=pm.DOLS(2, 1))
    steps = frame["a"].diff()
    terms = [frame["a"], *(steps.shift(n) for n in (-2, -1, 0, 1))]
    z = np.column_stack([oracle.deterministics(120, "ct"), *terms])
    residual = frame["y"] - z @ oracle.ols(frame["y"][2:58], z[2:58])
    np.testing.assert_allclose(ds["residual"][60:], residual[58:118], atol=1e-8)


@pytest.mark.parametrize("estimator", ["im", "fm", "dols"])
def test_the_estimators_plug_into_the_randomised_monitor(frame, estimator):
    ds = pm.monitor(frame, **CALL, estimator=estimator)
    e = pm.monitor(frame, **WW, estimator=estimator)["residual"].to_numpy()
    expected = oracle.psi(e, 60, oracle.bartlett_variance(e[:60], 1), 0.45)
    np.testing.assert_allclose(ds["statistic"][60:], expected)


@pytest.mark.parametrize("estimator", ["im", "fm", "dols"])
def test_monitoring_the_stationarity_of_one_series(estimator):
    designs = pm.simulate.grid(
        T=400, m=200, regressors=0, alternative=["none", "spurious"]
    )
    size, power = pm.simulate.study(designs, method="wagner-wied", estimator=estimator)[
        "rejection_rate"
    ]
    assert abs(size - 0.05) < 0.025
    assert power > 0.85


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"estimator": "ols"}, "estimator='im'.* OLS"),
        ({}, {"estimator": pm.DOLS(20, 20)}, r"D-OLS.* 131 .* 60\b"),
        ({"b": np.arange(1.0, 121)}, {}, "'b'.*linear trend.*trend='ct'"),
        (
            {"b": lambda df: df["a"].shift(1, fill_value=0)},
            {"estimator": "dols"},
            "D-OLS.*collinear",
        ),
    ],
)
def test_what_it_refuses(frame, change, options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.monitor(frame.assign(**change), **WW, **options)


@pytest.mark.parametrize("row", range(6))
def test_kernels_and_rules_equal_cointreg(housing, row):
    theirs = pd.read_csv(shared_path("reference/cointreg_kernels.csv")).iloc[row]
    window = {"kernel": theirs.kernel, "bandwidth": theirs.rule, "estimator": "fm"}
    ds = pm.monitor(
        housing, "ph", ["r", "uc"], "1996Q1", method="wagner-wied", **window
    )
    ours = np.r_[ds["bandwidth"], ds["long_run_variance"], ds["beta"]]
    np.testing.assert_allclose(ours, theirs.iloc[2:].astype(float), rtol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "theirs"),
    [("bartlett", Bartlett), ("parzen", Parzen), ("quadratic-spectral", Spectral)],
)
def test_the_conditional_variance_equals_arch(kernel, theirs):
    frame = endogenous()
    ds = pm.monitor(frame, **WW, kernel=kernel, bandwidth=5)
    y, x = frame["y"].to_numpy()[:60], frame[["a", "b"]].to_numpy()[:60]
    u = oracle.residuals(y, x, 60, "c", "fixed")[1]
    stacked = np.column_stack([u[1:], np.diff(x, axis=0)])
    omega = theirs(stacked, bandwidth=5, center=False).cov.long_run
    np.testing.assert_allclose(ds["long_run_variance"], 1 / np.linalg.inv(omega)[0, 0])


@pytest.mark.parametrize("method", [*METHODS, "reverse"])
def test_every_method_takes_a_kernel_and_a_bandwidth(frame, method):
    ds = pm.monitor(frame, **CALL, method=method, kernel="parzen", bandwidth=[2, 9])
    assert len(np.unique(ds["long_run_variance"])) == ds.sizes["bandwidth_name"] == 2


def test_the_p_value_falls_to_each_level_when_that_level_alarms():
    levels = [0.25, 0.1, 0.03, 0.002]
    ds = pm.monitor(make_frame(), **WW, alpha=levels).isel(time=slice(60, None))
    p = ds["p_value"].sel(alpha=0.1).to_numpy()
    assert (np.diff(p) <= 0).all()
    np.testing.assert_allclose(p[[0, -1]], [0.25, 0.001])
    np.testing.assert_array_equal(ds["p_value"] <= ds["alpha"], ds["alarm"])
    for level in levels[1:]:
        np.testing.assert_array_equal(p <= level, ds["alarm"].sel(alpha=level))


@pytest.mark.parametrize(
    ("column", "named"),
    [
        (np.arange(120) % 4 == 0, "'b'.* seasonal dummy.*seasonal=True"),
        (np.arange(120) >= 30, "'b'.* step dummy"),
        (np.arange(120) == 30, "'b'.* impulse dummy"),
        (np.random.default_rng(0).normal(size=120), "'b' is stationary"),
    ],
)
def test_regressors_that_do_not_wander_are_refused_by_name(frame, column, named):
    with pytest.raises(pm.InputError, match=named):
        pm.monitor(frame.assign(b=1.0 * column), **WW | {"start": "2005Q1"})
