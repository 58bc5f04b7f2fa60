import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

import pdmonitor as pm
from pdmonitor.simulate import Design, _study, grid, paper_grid, plot_alarm_times, study
from tests import custom
from tests.helpers import ROOT

LONG = 200_000


def error_of(design):
    df = design.sample()
    return (df["y"] - df.drop(columns="y").sum(axis=1)).to_numpy(), df


@pytest.mark.parametrize(
    ("rho_e", "rho_e2", "ma"), [(0, 0, 0), (0.9, 0, 0), (0.4, 0.3, -0.5)]
)
def test_the_error_is_the_stated_arma_with_unit_variance(rho_e, rho_e2, ma):
    e, _ = error_of(
        Design(LONG, 50, rho_e=rho_e, rho_e2=rho_e2, ma=ma, rho_xe=0.5, regressors=3)
    )
    expected = arma_acovf([1, -rho_e, -rho_e2], [1, ma], 3)
    found = [e[lag:] @ e[: LONG - lag] / LONG for lag in range(3)]
    np.testing.assert_allclose(found, expected / expected[0], atol=0.04)


def test_regressors_follow_the_papers_equations():
    e, df = error_of(Design(LONG, 50, rho_x=0.5, rho_xe=0.5, rho_e=0.5, drift=0.3))
    u = np.diff(df["x"]) - 0.3
    v = u[1:] - 0.5 * u[:-1]
    shock = (e[2:] - 0.5 * e[1:-1]) * math.sqrt(1.5 / 0.75)
    np.testing.assert_allclose(np.cov(v, shock), [[2, 1], [1, 1.5]], atol=0.03)
    assert abs(v.mean()) < 0.015


def test_the_two_breaks():
    slope = Design(
        100, 20, "slope", delta_beta=1, beta=2, intercept=5, trend_slope=3, sigma_u2=1e6
    ).sample()
    beta = np.where(slope.index > 45, 3, 2)
    assert (slope["y"] - beta * slope["x"] - 5 - 3 * slope.index).abs().max() < 4
    e, _ = error_of(
        Design(LONG, 50, "spurious", rho_e=0.9, step_variance=2, break_at=LONG // 2)
    )
    steps = np.diff(e[LONG // 2 - 1 :])
    assert steps.var() == pytest.approx(2 * (1 - 0.81), rel=0.02)
    assert abs(np.corrcoef(steps[1:], steps[:-1])[0, 1]) < 0.015
    assert abs(steps[0]) < 3


def test_t_and_garch_errors():
    e, _ = error_of(Design(20_000, 50, errors="t"))
    assert stats.kstest(e, stats.t(5, scale=math.sqrt(0.6)).cdf).pvalue > 0.001
    e, _ = error_of(Design(20_000, 50, errors="garch"))
    variance = [1.0]
    for shock in e[:-1]:
        variance.append(0.1 + 0.1 * shock**2 + 0.8 * variance[-1])
    squares = e**2 / variance
    assert stats.kstest(squares, stats.chi2(1).cdf).pvalue > 0.001
    assert np.corrcoef(e[1:] ** 2, e[:-1] ** 2)[0, 1] == pytest.approx(0.14, abs=0.04)


def test_a_study_monitors_its_samples_as_monitor_would():
    design = Design(200, 60, "spurious", regressors=2)
    mine = {
        "statistic": custom.RollingSquares(),
        "randomiser": "none",
        "boundary": custom.Flat(30),
    }
    monitors = {
        "ww": {"method": "wagner-wied", "trend": "ct"},
        "mine": mine,
        "cal": {"method": "calibrated"},
    }
    for seed in range(3):
        ds = study(design, monitors, replications=2, seed=seed)
        for name, options in monitors.items():
            alone = pm.monitor(design.sample(seed), "y", ["x1", "x2"], 61, **options)
            np.testing.assert_array_equal(
                ds["alarm_time"].sel(monitor=name)[0], alone["alarm_time"]
            )


def test_measures_and_their_standard_errors():
    ds = study(grid(T=100, m=25, alternative=["slope", "none"]), replications=600)
    times = ds["alarm_time"][0].to_series()
    delay = (times - 50) / 50
    for name, values in {
        "rejection_rate": times.notna(),
        "delay": delay,
        "delay_after_break": delay[times > 50],
        "early_share": times <= 50,
    }.items():
        assert ds[name][0] == pytest.approx(values.mean())
        assert ds[f"{name}_se"][0] == pytest.approx(values.sem())
    assert ds[["delay", "early_share"]].isel(design=1).count() == 0


def test_results_do_not_depend_on_the_company_or_the_executor(tmp_path):
    designs = grid(T=100, m=[25, 50], alternative="slope")
    with ThreadPoolExecutor(2) as pool:
        both = study(designs, replications=600, eta=[0, 0.45], executor=pool)
    xr.testing.assert_identical(both, study(designs, replications=600, eta=[0, 0.45]))
    alone = study(designs[1], replications=300)["alarm_time"]
    np.testing.assert_array_equal(
        both["alarm_time"].sel(design=1, eta=0.45)[:300], alone
    )
    both.to_netcdf(tmp_path / "study.nc", engine="scipy")
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "study.nc", engine="scipy"), both
    )


@pytest.mark.parametrize("method", ["randomised", "wagner-wied", "calibrated"])
def test_results_do_not_depend_on_the_size_of_tasks(monkeypatch, method):
    design = Design(60, 30, "slope", regressors=2, errors="t")
    whole = study(design, replications=520, method=method)
    monkeypatch.setattr(_study, "_TASK_CELLS", 5000)
    with ThreadPoolExecutor(2) as pool:
        split = study(design, replications=520, method=method, executor=pool)
    assert whole["alarm_time"].std() > 0
    xr.testing.assert_identical(split, whole)


PUBLISHED = pd.read_csv(ROOT / "examples/paper_tables.csv")
KEYS = ["T", "m", "alternative", "delta_beta", "rho_e", "rho_xe", "rho_x"]


def test_the_paper_grid_is_that_of_the_tables():
    ours = {tuple(getattr(design, key) for key in KEYS) for design in paper_grid()}
    assert ours == set(PUBLISHED[KEYS].itertuples(index=False, name=None))
    assert (len(ours), len(PUBLISHED)) == (288, 2520)


# As written, the paper's monitor has less power than its tables show, so its cells
# with a break are checked under the second reading (see docs/replication.md).
SECOND_READING = {
    "variance": pm.KernelVariance(bandwidth="rounded"),
    "randomiser": pm.GaussHermiteRandomiser(u_scale=math.sqrt(2)),
}
WAGNER_WIED = {"method": "wagner-wied"}


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (Design(200, 100, "none", 0), {}),
        (Design(400, 100, "none", 0, rho_e=0.5), {}),
        (Design(200, 100, "slope", 0.5), SECOND_READING),
        (Design(400, 200, "slope", 1, rho_e=0.5), SECOND_READING),
        (Design(200, 50, "none", 0), WAGNER_WIED),
        (Design(200, 50, "slope", 0.5), WAGNER_WIED),
        (Design(400, 200, "slope", 1, rho_e=0.5), WAGNER_WIED),
    ],
)
def test_cells_agree_with_the_paper(design, options):
    procedure = "WW-IM" if options is WAGNER_WIED else "TW"
    ds = study(design, replications=2000, **options)
    cells = PUBLISHED[
        (PUBLISHED[KEYS] == [getattr(design, key) for key in KEYS]).all(axis=1)
    ]
    cells = cells[
        (cells["procedure"] == procedure) & (cells["eta"].fillna(0.45) == 0.45)
    ]
    assert len(cells) == (1 if design.alternative == "none" else 2)
    for cell in cells.itertuples():
        # The paper has 1,000 replications, so its variance is twice ours.
        error = ds[f"{cell.measure}_se"] * math.sqrt(3)
        assert abs(ds[cell.measure] - cell.value) < 3 * error + 0.0005


def test_histograms():
    designs = grid(T=200, m=50, alternative=["slope", "none"])
    ds = study(
        designs, {"TW": {}, "$WW^$": {"method": "wagner-wied"}}, replications=200
    )
    figure = plot_alarm_times(ds)
    figure.canvas.draw()
    heights = [ax.patches[0].get_data().values.sum() for ax in figure.axes]
    np.testing.assert_allclose(
        heights, 100 * ds["rejection_rate"].transpose().to_numpy().ravel()
    )
    assert len(plot_alarm_times(ds.isel(design=0, monitor=0)).axes) == 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Design(100, 100), "^m .*99.*100"),
        (lambda: Design(100, 50, rho_e=1), "^rho_e .*-1"),
        (lambda: Design(100, 50, rho_e=0.6, rho_e2=0.5), r"^rho_e .*0\.5.*0\.6"),
        (lambda: Design(100, 90, "slope"), "^break_at .*115"),
        (lambda: Design(100, 50, "slope", regressors=0), "slope .*regressor"),
        (lambda: Design(100, 50, garch_alpha=0.3), "garch_alpha.*garch_beta"),
        (lambda: study([]), "^designs "),
        (lambda: study(Design(100, 50), ["wagner-wied"]), "^monitors .*dict"),
        (lambda: study(Design(100, 50), {"a": {"eta": 0}}, eta=0.1), "^eta .*'a'"),
        (lambda: study(Design(100, 50), replications=10**10), "GiB.*replications"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(pm.InputError, match=cause):
        call()
