"""The Trapani-Whitehouse procedure against independent implementations."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from arch.covariance import kernel as arch_kernel
from scipy import stats

import pdmonitor as pm
from tests import oracle
from tests.helpers import CALL, any_mixture, make_frame, shared_path


@dataclass(frozen=True)
class Constant(pm.Statistic):
    value: float

    def step(self, state, observation):
        return self.value


@pytest.mark.parametrize("x", [[], ["a"], ["a", "b"]])
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("kind", ["recursive", "fixed", "expanding"])
def test_values_equal_the_oracle(frame, x, trend, kind):
    boundary = pm.WeightedBoundary(eta=0.3, critical=2.5)
    ds = pm.monitor(
        frame,
        **CALL | {"x": x},
        trend=trend,
        estimator=kind,
        gamma=0.4,
        boundary=boundary,
    )
    beta, e = oracle.residuals(
        frame["y"].to_numpy(), frame[x].to_numpy(), 60, trend, kind
    )
    variance = oracle.bartlett_variance(e[:60], 1)
    np.testing.assert_allclose(ds["beta"], beta, rtol=1e-9)
    np.testing.assert_allclose(ds["residual"], e, atol=1e-9)
    np.testing.assert_allclose(ds["long_run_variance"], variance, rtol=1e-9)
    np.testing.assert_allclose(
        ds["statistic"][60:], oracle.psi(e, 60, variance, 0.4), 1e-8
    )
    np.testing.assert_allclose(ds["boundary"][60:], oracle.boundary(2.5, 60, 60, 0.3))
    assert ds[["statistic", "detector", "boundary"]].isel(time=slice(60)).count() == 0
    crossed = np.logical_or.accumulate((ds["detector"] >= ds["boundary"]).to_numpy())
    np.testing.assert_array_equal(ds["alarm"], crossed)


@pytest.mark.parametrize("statistic", [0.0, 0.12, 0.3, 1.0, 30.0])
@pytest.mark.parametrize(
    ("trials", "nodes", "u_scale"), [(60, 2, 1.0), (15, 3, 1.0), (41, 4, math.sqrt(2))]
)
def test_the_randomiser_has_the_law_of_r_normals(
    frame, statistic, trials, nodes, u_scale
):
    draws, heights = 20_000, np.linspace(0.05, 1, 12)
    normals = np.random.default_rng(0).standard_normal((draws, trials))
    literal = np.abs(oracle.theta(statistic, normals, nodes, u_scale) - 1) / math.sqrt(
        2
    )
    # Just off the atoms, so that rounding cannot move one across a threshold.
    levels = np.unique(np.quantile(literal, heights)) * (1 + 1e-9) + 1e-9
    ds = pm.monitor(
        frame[:61],
        **CALL | {"draws": draws},
        statistic=Constant(statistic),
        randomiser=pm.GaussHermiteRandomiser(trials, nodes, u_scale),
        boundary={
            n: pm.WeightedBoundary(0, critical=level / oracle.boundary(1, 60, 1, 0)[0])
            for n, level in enumerate(levels)
        },
    )
    expected = (literal[:, None] >= levels).mean(axis=0)
    kolmogorov_limit = stats.kstwobign.isf(1e-4) * math.sqrt(2 / draws)
    assert np.abs(ds["final_alarm_probability"] - expected).max() < kolmogorov_limit


def test_alarm_probability_matches_literal_randomisations_and_seeds():
    frame = make_frame(size=0.5)
    ds = pm.monitor(frame, **CALL | {"draws": 4000}, seed=range(600))
    first = ds.isel(seed=0, time=slice(60, None))
    paths = oracle.detectors(
        first["statistic"].to_numpy(), 60, 4000, np.random.default_rng(0)
    )
    literal = np.logical_or.accumulate(paths >= first["boundary"].to_numpy(), 1).mean(0)
    assert literal[-1] > 0.5
    assert np.abs(first["alarm_probability"] - literal).max() < 4 * math.sqrt(
        0.5 / 4000
    )
    by_seed = ds["alarm"].mean("seed")[60:]
    assert np.abs(by_seed - literal).max() < 4 * math.sqrt(0.25 / 600 + 0.25 / 4000)
    assert (ds["alarm_probability"].std("seed", skipna=False)[60:] < 1e-12).all()


@any_mixture
def test_zero_and_infinite_statistics_are_quiet(frame):
    zero = pm.monitor(frame, **CALL, statistic=Constant(0.0))
    for value in (1e-320, 1e-5, 1 / 709.5):  # s overflows, or only just does not
        tiny = pm.monitor(frame, **CALL, statistic=Constant(value))
        np.testing.assert_array_equal(zero["detector"], tiny["detector"])
    infinite = pm.monitor(frame, **CALL, statistic=Constant(math.inf))
    np.testing.assert_allclose(
        infinite["detector"][60:], np.arange(1, 61) * 59 / 2**0.5
    )


KERNELS = {
    "bartlett": arch_kernel.Bartlett,
    "parzen": arch_kernel.Parzen,
    "quadratic-spectral": arch_kernel.QuadraticSpectral,
}


def calibration_variance(kernel, bandwidth):
    frame = make_frame(3)
    frame["y"] = frame["y"].ewm(alpha=0.4).mean()
    ds = pm.monitor(frame, **CALL, variance=pm.KernelVariance(kernel, bandwidth))
    return (
        ds["residual"].to_numpy()[:60],
        ds["long_run_variance"],
        ds["bandwidth"].item(),
    )


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("bandwidth", [0, 1, 5, 40, "paper", "rounded", "newey-west"])
def test_variance_equals_arch(kernel, bandwidth):
    e, variance, used = calibration_variance(kernel, bandwidth)
    expected = {"paper": 1, "rounded": 2}.get(bandwidth, bandwidth)
    if bandwidth == "newey-west":
        expected = KERNELS[kernel](e, center=False).opt_bandwidth
        # Newey and West take the whole part; arch keeps the fraction.
        expected = expected if kernel == "quadratic-spectral" else math.floor(expected)
    assert used == pytest.approx(expected)
    theirs = KERNELS[kernel](e, bandwidth=expected, center=False).cov.long_run
    np.testing.assert_allclose(variance, theirs.item(), rtol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
def test_andrews_bandwidth_follows_his_formulas(kernel):
    e, _, used = calibration_variance(kernel, "andrews")
    rho = e[1:] @ e[:-1] / (e[:-1] @ e[:-1])
    first = 4 * rho**2 / ((1 - rho) ** 2 * (1 + rho) ** 2)
    second = 4 * rho**2 / (1 - rho) ** 4
    expected = {
        "bartlett": 1.1447 * (first * 60) ** (1 / 3) - 1,
        "parzen": 2.6614 * (second * 60) ** (1 / 5) - 1,
        "quadratic-spectral": 1.3221 * (second * 60) ** (1 / 5),
    }
    assert used == pytest.approx(expected[kernel])


def test_the_papers_gamma_rule(frame):
    by_rule = pm.monitor(frame, **CALL, gamma="paper", horizon=3600)  # theta = 2
    given = pm.monitor(frame, **CALL, gamma=0.5)
    np.testing.assert_allclose(by_rule["statistic"], given["statistic"])
    with pytest.raises(pm.InputError, match="gamma='paper'.*horizon.* 60.* 60"):
        pm.monitor(frame, **CALL, gamma="paper")


def test_detrending_keeps_its_digits_on_long_large_series():
    n = 200_000
    noise = np.random.default_rng(0).standard_normal((2, n))
    small = pd.DataFrame({"y": noise[1].cumsum() + noise[0], "x": noise[1].cumsum()})
    large = small.assign(y=small["y"] + 1e9 + 1e3 * np.arange(n))
    found, expected = (
        pm.monitor(df, "y", "x", 1000, trend="ct", draws=0)["residual"]
        for df in (large, small)
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("x", ["r uc", "y h uc"])
def test_housing_equals_the_reference(housing, x):
    table = pd.read_csv(shared_path("reference/housing_paths.csv")).query("x == @x")
    trend, gamma = table[["trend", "gamma"]].iloc[0]
    ds = housing.cointmon.monitor(
        "ph", x.split(), "1996Q1", end="2010Q4", trend=trend, gamma=gamma, draws=20_000,
        boundary=pm.WeightedBoundary(critical=2.7992),
    ).isel(time=slice(80, None))  # fmt: skip
    i = np.arange(81, 141)
    q = ds["statistic"] * (i + (i / 80) ** 2) ** (1 + gamma)
    np.testing.assert_allclose(ds["residual"], table["residual"], rtol=1e-7)
    np.testing.assert_allclose(q, table["q"], rtol=1e-7)
    np.testing.assert_allclose(ds["statistic"], table["psi"], rtol=1e-7)
    np.testing.assert_allclose(
        ds["long_run_variance"], table["long_run_variance"], 1e-7
    )
    share = table["alarm_probability"].to_numpy()
    error = np.sqrt(share * (1 - share) * (1 / 20_000 + 1 / 100_000))
    assert (np.abs(ds["alarm_probability"] - share) <= 4 * error + 0.001).all()


def test_crude_alarms_in_mid_2011():
    ds = pm.datasets.crude().cointmon.monitor(
        "WTI", "Brent", "2005-01", seed=range(101)
    )
    summary = ds.cointmon.summary()
    assert str(summary["alarm_time"].sort_values().iloc[50]) == "2011-06"
    assert str(summary["median_alarm_time"].iloc[0]) == "2011-06"


def test_bundled_data_equal_their_sources():
    import arch.data.crude
    from statsmodels.datasets import macrodata

    crude, macro = pm.datasets.crude(), pm.datasets.us_macro()
    theirs = arch.data.crude.load()
    np.testing.assert_allclose(crude, theirs[["WTI", "Brent"]])
    assert crude.index.equals(theirs.index.to_period("M"))
    np.testing.assert_allclose(macro, macrodata.load_pandas().data[macro.columns])
    assert [str(macro.index[n]) for n in (0, -1)] == ["1959Q1", "2009Q3"]
