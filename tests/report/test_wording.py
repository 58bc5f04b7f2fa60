"""The full wording of each kind of finding. Other tests assert kinds and figures."""

import inspect
import json
import re

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor._base import kinds
from pdmonitor._base.findings import Kind
from tests.helpers import findings, prices
from tests.report.test_kinds import RULE_MODULES
from tests.report.test_story_rules import NOISE, RENEWED, level

CASES = {}
UNLUCKY_SEED = 82  # its random numbers alone raise an alarm


def reads(kind, words):
    """Register a function whose result has a finding of some kind, in these words."""

    def register(make_result):
        CASES[kind] = make_result, words
        return make_result

    return register


def run(df, **call):
    regressors = list(df.columns[1:])
    return pm.backtest(df, "y", regressors, **{"start": 100, "draws": 0} | call)


def noise(n=300):
    return level((100, n, np.resize(NOISE, n - 100)), n=n)


@reads(
    "mismatch",
    "SquaredResiduals, NoRandomiser and WeightedBoundary do not fit together, so alpha "
    "is not the false-alarm rate: that boundary is made for the detector of "
    "GaussHermiteRandomiser. Use boundary='bootstrap' with randomiser='none', as "
    "method='calibrated' does: the bootstrap finds the threshold for any statistic.",
)
def mismatch():
    with pytest.warns(pm.MismatchedComponentsWarning):
        return run(prices(), randomiser="none")


@reads("reverse-verdict", "Cointegration has appeared by 50.")
def reverse_verdict():
    return run(prices(n=60), start=50, method="reverse", replications=19)


@reads("withdrawn", "The revised data no longer support the alarm announced at 112.")
def withdrawn():
    # A live monitor writes this attribute, as test_story_rules.py checks.
    return run(prices()).assign_attrs(withdrawn=json.dumps({"None": ["112"]}))


@reads(
    "held-back",
    "No alarm, although the detector crossed its boundary at 152: a crossing counts "
    "only while y is away from its line by more than the margin of 50.",
)
def held_back():
    return run(prices(shift=30), margin=50)


@reads("made-by-seed", "The seed made this alarm, not the data.")
def made_by_seed():
    return run(level(), seed=UNLUCKY_SEED)


@reads("partly-by-seed", "The seed made the alarm at 104, not the data.")
def partly_by_seed():
    df = noise()
    df.loc[250:, "y"] += 30
    return run(df, seed=UNLUCKY_SEED, restart=100, horizon=200)


@reads("depends-on-seed", "It depends on the seed: 86% of seeds alarm.")
def depends_on_seed():
    return run(level((150, 200, 5 + NOISE[:50]), n=200), draws=100)


@reads(
    "faulty-calibration",
    "The calibration has a trend of +0.192 a row, which makes the gap's standard "
    "deviation 2.9 times as large. That can hide a break, or raise false alarms. "
    "Calibrate with trend='ct', or with calibration='auto'.",
)
def faulty_calibration():
    df = prices()
    df["y"] += 0.2 * df.index
    return run(df)


@reads(
    "hole-under-trend",
    "Rows are missing before 2011-09, and the trend counts rows, so the line lags from "
    "there on. That can raise a false alarm or hide a break. Supply those rows, or "
    "calibrate a new monitor with begin='2011-09' and a start well after that.",
)
def hole_under_trend():
    df = prices().set_axis(pd.period_range("2000-01", periods=200, freq="M"))
    df["y"] += np.arange(200)
    df.iloc[130:140] = np.nan
    with pytest.warns(pm.SkippedPeriodsWarning):
        return run(df, start="2008-05", trend="ct", missing="drop")


@reads(
    "followed-drift",
    "Renewals have followed a drift: y is 1.3 above its first line, beyond the margin "
    "of 0.5, which counts only from the latest line.",
)
def followed_drift():
    df = noise(400)
    df.loc[200:, "y"] += 1.3
    df.loc[399, "y"] = 1.3
    return run(df, margin=0.5, **RENEWED)


@reads(
    "missed-gap",
    "No alarm came when y left its usual range from 250 to 254, and reached 5 above "
    "its line (5.0 standard deviations). Use method='calibrated', which finds smaller "
    "breaks.",
)
def missed_gap():
    return run(level((250, 255, 5)))


@reads(
    "low-power",
    "This run would find only a shift of about 25.4 or more, which is 25 standard "
    "deviations. Use method='calibrated', which finds smaller breaks.",
)
def low_power():
    return run(prices(n=1020), start=1000)


@reads(
    "alarm-from-calibration",
    "The calibration rows alone took the Wagner-Wied detector over its boundary on the "
    "first step. That is no new break: run check() on those rows.",
)
def alarm_from_calibration():
    df = prices(n=1100)
    df["y"] += 3 * np.sin(np.arange(1100) * np.pi / 250)
    return run(df, start=1000, method="wagner-wied", bandwidth=3)


@reads(
    "outlier",
    "The row at 50 is an outlier. One such row can hide a break or raise an alarm: "
    "correct it, or use method='calibrated'.",
)
def outlier():
    return run(level((50, 51, 100)))


@reads("frozen", "Column 'x' is frozen at one value for 10 rows from 120.")
def frozen():
    df = prices()
    df.loc[120:129, "x"] = df.loc[120, "x"]
    return run(df)


@reads("forgotten-rows", "The operator removed 3 rows as bad, from 110 to 112.")
def forgotten_rows():
    # A live monitor writes this attribute when its operator calls forget().
    record = {"None": [3, "110", "112"]}
    return run(prices()).assign_attrs(forgotten=json.dumps(record))


@reads(
    "rare-season",
    "A season with fewer than two calibration rows gets no seasonal effect. The first "
    "row in such a season is at 2023-07-01.",
)
def rare_season():
    # The calibration has working days only, and then comes a Saturday.
    days = pd.bdate_range("2023-01-02", periods=199).union(
        pd.to_datetime(["2023-07-01"])
    )
    return run(prices().set_axis(days), start="2023-06", seasonal=True)


@reads(
    "persistent-gap",
    "Persistent residuals (autocorrelation 0.96, m = 100): the randomised method may "
    "give more false alarms than alpha.",
)
def persistent_gap():
    return run(level((0, 100, NOISE.cumsum())))


@reads(
    "many-regressors",
    "With 11 estimated slopes and 100 calibration rows, this method may give many more "
    "false alarms than alpha. Use fewer regressors, known slopes in beta=, or "
    "method='calibrated'.",
)
def many_regressors():
    walks = np.random.default_rng(0).normal(size=(200, 10)).cumsum(axis=0)
    return run(prices().join(pd.DataFrame(walks, columns=list("abcdefghij"))))


@reads(
    "rows-set-aside",
    "The Wagner-Wied critical values do not allow for rows that are set aside. If "
    "those are at an end of the calibration, false alarms can be several times alpha; "
    "method='calibrated' allows for them.",
)
def rows_set_aside():
    return run(prices(), method="wagner-wied", exclude=[(90, 99)])


@reads(
    "far-tail",
    "The far tail cannot be trusted: at a level of 0.004, real data can give many "
    "times more false alarms than the simulation behind the threshold.",
)
def far_tail():
    return run(prices(n=110), method="calibrated", alpha=0.004, replications=249)


@pytest.mark.parametrize("kind", CASES)
def test_wording(kind):
    make_result, words = CASES[kind]
    assert findings(make_result())[kind].in_full() == words


def test_every_kind_that_a_rule_can_report_has_its_wording_here():
    # A rule's kind is defined beside it, or is one that it shares with live monitors.
    shared = [kind for kind in vars(kinds).values() if isinstance(kind, Kind)]
    reportable = {kind for kind in shared if kind.caveat}
    for module in RULE_MODULES:
        reportable |= {kind for kind in vars(module).values() if isinstance(kind, Kind)}
        used = re.findall(r"\bkinds\.([A-Z_]+)", inspect.getsource(module))
        reportable |= {getattr(kinds, name) for name in used}
    assert {kind.name for kind in reportable} == set(CASES)
