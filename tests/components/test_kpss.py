import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor.simulate import Design, grid, study
from tests import oracle
from tests.helpers import CALL, prices


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_the_statistic_equals_its_formula(frame, trend):
    ds = pm.monitor(frame, **CALL, statistic="kpss", trend=trend, gamma=0.3)
    y, x = frame["y"].to_numpy(), frame[["a", "b"]].to_numpy()
    _, e = oracle.residuals(y, x, 60, trend, "recursive")
    variance, expected = oracle.bartlett_variance(e[:60], 1), []
    for n in range(61, 121):
        q = sum(e[60:i].sum() ** 2 for i in range(61, n + 1)) / variance
        rate = n**2 + n**4 / 60**2 + (n**5 / 60**3 if trend == "ct" else 0)
        expected.append(q / (rate * n**0.3))
    np.testing.assert_allclose(ds["statistic"][60:], expected, rtol=1e-7)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("estimator", ["recursive", "fixed"])
def test_its_rate_keeps_up_with_stable_data(trend, estimator):
    # With gamma near zero the statistic is Q over its rate, which must stay bounded.
    df = pd.concat({n: prices(n, n=6400) for n in range(60)}, names=["n"])
    options = {"trend": trend, "estimator": estimator, "gamma": 1e-9, "draws": 0}
    ds = pm.backtest(df, "y", "x", 50, by="n", statistic="kpss", **options)
    early, late = ds["statistic"].isel(time=[399, 6399]).median("n")
    assert late < 3 * early


def test_it_holds_its_size_and_sees_a_shift_that_squares_miss():
    designs = grid(T=200, m=[50, 100], rho_e=[0, 0.5])
    assert study(designs, statistic="kpss")["rejection_rate"].max() < 0.1
    assert study(Design(200, 100, "slope"), statistic="kpss")["rejection_rate"] > 0.5
    df, both = prices(shift=3, n=750, at=560), ["kpss", "squared-residuals"]
    kpss, squares = pm.monitor(
        df, "y", "x", 500, statistic=both
    ).final_alarm_probability
    assert (kpss > 0.95, squares < 0.1) == (True, True)
