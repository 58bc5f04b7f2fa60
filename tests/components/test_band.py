"""The band and the z-score rule, against their literal forms and their promises."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pdmonitor as pm
from tests.components import band_oracle
from tests.helpers import daily

pytestmark = pytest.mark.filterwarnings("ignore::pdmonitor.ShortCalibrationWarning")

BAND = {"y": "y", "x": "x", "method": "band"}
FIXED = BAND | {"boundary": pm.FixedBoundary(1)}


def pair(seed, n, rho, drift=0.0):
    """Return a stable pair whose gap has a standard deviation of 1."""
    rng = np.random.default_rng(seed)
    x = rng.normal(drift, 1, n).cumsum()
    shocks = rng.normal(0, np.sqrt(1 - rho**2), n + 200)
    return pd.DataFrame({"y": x + lfilter([1], [1, -rho], shocks)[200:], "x": x})


def panel_of(count, n, rho, drift=0.0, first_seed=0):
    pairs = {k: pair(first_seed + k, n, rho, drift) for k in range(count)}
    return pd.concat(pairs, names=["pair", "row"])


def with_gap(df, m, z):
    """Return the calibration of a pair, continued with the given z-scores."""
    line = np.polyval(np.polyfit(df["x"][:m], df["y"][:m], 1), df["x"])
    scale = np.std((df["y"] - line)[:m])
    return df.assign(y=np.r_[df["y"][:m], line[m:] + scale * z])


def eventful(seed, m, rho):
    """Return a pair with a volatile spell, a jump, a creeping gap and a far x."""
    df = pair(seed, m + 200, rho)
    step = np.arange(-m, 200)
    noise = np.random.default_rng(seed).normal(size=m + 200)
    df["y"] += 6 * np.sqrt(1 - rho) * noise * ((step > 10) & (step < 40))
    df["y"] += 5.0 * ((step >= 100) & (step < 120)) - 0.15 * np.maximum(step - 130, 0)
    return df.add(np.sqrt(m) * np.clip((step - 150) / 10, 0, None), axis=0)


@pytest.mark.parametrize("m", band_oracle.WINDOWS)
@pytest.mark.parametrize("rho", [0.0, 0.8, 0.95])
def test_the_detector_and_the_band_equal_their_literal_form(m, rho):
    df = eventful(m, m, rho)
    ds = pm.monitor(df, **BAND, start=m, boundary=pm.FixedBoundary(1.5))
    long_run = ds["long_run_variance"].item()
    strengths, widths = band_oracle.signs(*df.to_numpy().T, m, long_run)
    np.testing.assert_allclose(ds["detector"][m:], strengths.max(axis=1), rtol=1e-8)
    np.testing.assert_allclose(ds["band"][m:], 1.5 * widths.min(axis=1), rtol=1e-8)
    assert ds["band"][:m].isnull().all()


@pytest.mark.parametrize(
    ("m", "horizon", "released"),
    [
        (500, 250, 0.99304053287),
        (80, 60, 1.10910358869),
        (1200, 20, 0.61071256397),
        (600, 600, 1.14744665510),
    ],
)
def test_the_thresholds_keep_their_released_values(m, horizon, released):
    found = threshold(pair(0, m + 1, 0.5), m, horizon=horizon)
    assert found == pytest.approx(released, rel=1e-8)


def test_many_regressors_without_a_drift_are_simulated_without_one():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(100), range(41)], names=["id", "row"])
    walks = rng.normal(size=(100, 41, 5)).cumsum(axis=1).reshape(-1, 5)
    df = pd.DataFrame(walks, index, list("yabcd"))
    ds = pm.backtest(df, "y", list("abcd"), 40, by="id", method="band", horizon=40)
    assert (ds["critical_value"] == ds["critical_value"].min()).mean() > 0.55


@pytest.mark.parametrize("rho", [0.0, 0.9, 0.99])
def test_a_gap_inside_the_floor_never_alarms(rho):
    rng = np.random.default_rng(1)
    # The least floor is the jump's landing. Any path within it is safe.
    wild = rng.choice([-1.99, 1.99], 50).repeat(5)
    creeping = np.minimum(np.arange(250) / 10, 3.24)
    for z in (wild, creeping):
        ds = pm.monitor(with_gap(pair(2, 750, rho), 500, z), **FIXED, start=500)
        assert not ds["alarmed"]


@pytest.mark.parametrize("rho", [0.0, 0.9, 0.999])
@pytest.mark.parametrize(("rows", "ceiling"), [(5, 9), (20, 5.5), (60, 4)])
def test_a_lasting_gap_beyond_the_ceiling_always_alarms(rho, rows, ceiling):
    # Neither a wild gap nor a far x before it can widen the band any further.
    z = np.r_[np.resize([1.9, -1.9], 100), np.full(rows // 2 + 1, -ceiling - 0.01)]
    df = pair(3, 500 + len(z), rho)
    df.loc[500:, "x"] += 1000
    ds = pm.monitor(with_gap(df, 500, z), **FIXED, start=500)
    assert ds["detector"][-1] > 1


@pytest.mark.parametrize(("direction", "alarms"), [("above", False), ("below", True)])
def test_a_median_on_the_ignored_side_raises_no_alarm(direction, alarms):
    z = np.r_[np.full(60, -6.0), np.full(40, 1.5)]
    df = with_gap(pair(4, 600, 0.5), 500, z)
    ds = pm.monitor(df, **BAND, start=500, horizon=250, direction=direction)
    assert ds["alarmed"] == (ds["p_value"][-1] <= 0.05) == alarms


@pytest.mark.parametrize("estimator", ["recursive", "expanding", "im", "fm", "dols"])
def test_there_is_no_band_if_the_residual_is_not_the_gap(estimator):
    ds = pm.monitor(eventful(0, 80, 0.5), **FIXED, start=80, estimator=estimator)
    assert ds["alarmed"]
    assert {"band", "reason"}.isdisjoint(ds.data_vars)


def test_a_margin_beyond_the_widths_is_the_band():
    ds = pm.monitor(pair(4, 120, 0.5), **BAND, start=80, margin=50)
    assert (ds["band"][80:] == 50).all()


def threshold(df, m, **options):
    return pm.monitor(df, **BAND | options, start=m)["critical_value"].item()


def test_shapes_are_rounded_and_leave_out_the_rows_that_are_set_aside():
    df = pair(0, 200, 0.5)
    found = [threshold(df, 80, horizon=horizon) for horizon in (124, 125, 134)]
    assert found[0] != found[1] == found[2]
    excluding = threshold(df, 100, horizon=130, exclude=[(40, 59)])
    assert excluding == found[1]


def test_a_p_value_is_rounded_up_by_three_per_cent_at_most():
    df, call = panel_of(400, 140, 0.9), BAND | {"start": 80, "by": "pair"}
    p_values = pm.backtest(df, **call)["p_value"].min("time")
    for alpha in (0.013, 0.07, 0.22):  # the threshold is exact at each alpha
        is_past = pm.backtest(df, **call, alpha=alpha)["alarmed"] == 1
        assert (p_values[is_past] <= 1.035 * alpha).all()
        assert (p_values[~is_past] > alpha).all()


def test_two_bad_rows_do_not_alarm():
    df = pair(4, 750, 0.8)
    df.loc[600:601, "y"] += 1000
    assert not pm.monitor(df, **BAND, start=500)["alarmed"]


def test_the_detector_depends_on_neither_units_nor_sign():
    df = eventful(5, 250, 0.8)
    other = pd.DataFrame({"y": 7 - 1e-4 * (df["y"] + 3 * df["x"]), "x": 50 * df["x"]})
    ds, mirrored = (pm.monitor(each, **BAND, start=250) for each in (df, other))
    np.testing.assert_allclose(mirrored["detector"], ds["detector"], rtol=1e-6)
    np.testing.assert_allclose(mirrored["band"], 1e-4 * ds["band"], rtol=1e-6)


@pytest.mark.parametrize(
    ("m", "horizon", "rho", "drift", "trend"),
    [(80, 60, 0.85, 0, "c"), (80, 60, 0.85, 1, "c"), (140, 100, 0.9, 0, "ct")],
)
def test_alpha_holds_at_the_highest_persistence(m, horizon, rho, drift, trend):
    count = 1500
    df = panel_of(count, m + horizon, rho, drift)
    ds = pm.backtest(df, **BAND, start=m, by="pair", trend=trend, alpha=0.1)
    # The threshold comes from 1,999 samples, and so has an error of its own.
    error = np.sqrt(0.1 * 0.9 * (1 / count + 1 / 1999))
    assert abs(ds["alarmed"].mean() - 0.1) < 3 * error


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_the_alarm_is_the_first_fall_of_the_p_value_to_alpha(alpha):
    ds = pm.backtest(panel_of(150, 140, 0.95), **BAND, start=80, by="pair", alpha=alpha)
    p_values = ds["p_value"].transpose("pair", "time")[:, 80:].to_numpy()
    crossed = (ds["detector"] >= ds["boundary"]).transpose("pair", "time")[:, 80:]
    assert (np.diff(p_values) <= 0).all()
    np.testing.assert_array_equal(p_values <= alpha, crossed.cumsum("time") > 0)
    assert 0 < ds["alarmed"].sum() < 150


def test_a_correction_and_the_verdict_use_the_p_values():
    df = panel_of(10, 140, 0.5)
    call = BAND | {"start": 80, "by": "pair"}
    stable = pm.backtest(df, **call)
    assert stable.cointmon.panel_test()["verdict"].item() == "no evidence"
    df.loc[(3, slice(100, None)), "y"] += 12
    corrected = pm.backtest(df, **call, correction="bonferroni")
    stricter = pm.backtest(df, **call, alpha=0.005)
    np.testing.assert_array_equal(corrected["boundary"], stricter["boundary"])
    assert corrected["alarmed"].to_numpy().nonzero()[0].tolist() == [3]
    assert corrected.cointmon.panel_test()["verdict"].item() == "broken"


@pytest.mark.parametrize(("rho", "least", "most"), [(0.8, 0, 0.02), (0.99, 0.8, 1)])
def test_a_gap_beyond_the_highest_persistence_has_a_note(rho, least, most):
    ds = pm.backtest(panel_of(100, 300, rho), **BAND, start=250, by="pair")
    is_noted = ds.cointmon.summary()["note"].str.contains("Persistent")
    assert least <= is_noted.mean() <= most


@pytest.mark.parametrize(
    ("rho", "z", "boundary", "step", "reason"),
    [
        (
            0.99,
            np.r_[np.zeros(70), np.full(30, -5.0)],
            1.5,
            72,
            "the median gap of the last 5 days jumped by -0.05 from that of the 5 days "
            "before, and the jump passed its limit of 0.045",
        ),
        (
            0.0,
            np.r_[np.arange(40) / 20, np.full(60, 3.2504)],
            1.0,
            50,
            "the median gap of the last 20 days, 0.032504, passed its limit of 0.0325",
        ),
    ],
)
def test_the_reason_names_the_sign_in_the_units_of_y(rho, z, boundary, step, reason):
    df = daily(with_gap(pair(7, 600, rho), 500, z))
    call = BAND | {"start": df.index[500], "boundary": pm.FixedBoundary(boundary)}
    scale = pm.monitor(df, **call)["residual_scale"].item()
    ds = pm.monitor(0.01 * df / scale, **call)  # one standard deviation is now 0.01
    assert ds["alarm_time"] == df.index[500 + step]
    assert ds["reason"].item() == reason
    assert reason in " ".join(ds.cointmon.report().split())


@pytest.mark.parametrize("rows", [1, 2, 5])
@pytest.mark.parametrize("threshold", [2.0, 4.0])
def test_the_z_score_rule_equals_its_literal_form(rows, threshold):
    df = eventful(8, 250, 0.8)
    df.loc[246:252, "y"] += 9  # rows of the calibration do not count towards an alarm
    gap = df["y"] - np.polyval(np.polyfit(df["x"][:250], df["y"][:250], 1), df["x"])
    limit = threshold * gap[:250].std(ddof=0)
    is_out = gap[250:].abs() > limit
    rule = {"statistic": pm.ZScore(rows), "boundary": pm.FixedBoundary(threshold)}
    ds = pm.monitor(df, "y", "x", 250, method="z-score", estimator="fixed", **rule)
    assert ds["alarm_time"] == (is_out.rolling(rows).sum() == rows).idxmax()
    np.testing.assert_allclose(ds["band"][250:], limit)


def test_the_z_score_method_is_four_deviations_for_five_rows():
    z = np.r_[np.full(20, 3.99), np.full(4, 50.0), 0, np.full(9, -4.01)]
    df = with_gap(pair(9, 134, 0.5), 100, z)
    ds = pm.monitor(df, "y", "x", 100, method="z-score")
    assert ds["alarm_time"] == 129
    assert ds["nominal_alpha"].isnull()
    limit = 4 * ds["residual_scale"].item()
    assert f" {limit:.3g} " in ds["reason"].item()
    assert "5 rows" in ds["reason"].item()
    assert "median" not in ds["reason"].item()


@pytest.mark.parametrize("option", [{"alpha": 0.01}, {"correction": "bonferroni"}])
def test_the_z_score_rule_promises_no_alpha(option):
    df = panel_of(2, 120, 0.5)
    with pytest.raises(pm.InputError, match="alpha"):
        pm.backtest(df, "y", "x", 100, by="pair", method="z-score", **option)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pm.ZScore(0),
        lambda: pm.ZScore(2.5),
        lambda: pm.FixedBoundary(0),
        lambda: pm.FixedBoundary(np.nan),
        lambda: pm.PersistentGapBoundary(0.5),
    ],
)
def test_bad_settings_are_refused(make):
    with pytest.raises(pm.InputError):
        make()


@pytest.mark.parametrize("method", ["band", "z-score"])
@pytest.mark.parametrize(("m", "rho"), [(80, 0.5), (250, 0.0), (500, 0.97)])
def test_the_detectable_shift_is_found_in_most_samples(method, m, rho):
    df = panel_of(200, m + 100, rho)
    call = BAND | {"start": m, "by": "pair", "method": method}
    shifts = pm.backtest(df, **call).cointmon.summary()["detectable_shift"]
    is_after = df.index.get_level_values("row") >= m + 25
    shift = shifts.reindex(df.index, level="pair") * is_after

    def found(share):
        return pm.backtest(df.assign(y=df["y"] + share * shift), **call)["alarmed"]

    assert found(0.7).mean() < 0.8 < found(1.2).mean()


@pytest.mark.parametrize(
    ("method", "rho", "released"),
    [("band", 0.99, 4.70342579393), ("z-score", 0.0, 4.22668071548)],
)
def test_the_detectable_shift_keeps_its_released_values(method, rho, released):
    ds = pm.monitor(pair(0, 750, rho), "y", "x", 500, method=method)
    found = ds.cointmon.summary()["detectable_shift"].item()
    assert found == pytest.approx(released, rel=1e-8)
