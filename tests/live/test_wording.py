"""The full sentence of each kind of finding in a status, a doubt or a warning.

Other tests assert kinds and figures, so that a rewording changes only this file.
"""

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor._base import kinds
from pdmonitor._base.findings import Kind
from tests import custom
from tests.helpers import daily, prices
from tests.live.findings import doubts_of, status_findings, warned

CLEAN = daily(prices(n=160))
BROKEN = daily(prices(n=160, shift=20, at=110))
DAYS = CLEAN.index
CALL = {"y": "y", "x": "x", "method": "z-score", "draws": 0}
WORDINGS = {}


def wording(kind, sentence):
    """Register a function that returns the text of a kind, and the text expected."""

    def register(function):
        assert kind.name not in WORDINGS
        WORDINGS[kind.name] = function, sentence
        return function

    return register


def monitor(df=CLEAN, **options):
    """Return a monitor that is calibrated on the first 100 rows."""
    return pm.calibrate(df[:100], **CALL | options)


def after(df, **options):
    """Return a monitor that has been fed all of some rows."""
    live = monitor(df, **options)
    live.update(df)
    return live


WITHOUT_ATTENTION = {
    "mismatch",
    "faulty-calibration",
    "held-back",
    "withdrawn",
    "acknowledged",
    "awaits-restart",
}


def in_status(live, name, max_age=None):
    finding = status_findings(live, max_age)[name]
    assert finding.needs_attention == (name not in WITHOUT_ATTENTION)
    return finding.in_full()


def in_warning(live, rows, name):
    with pytest.warns(pm.SkippedPeriodsWarning) as caught:
        live.update(rows)
    (warning,) = (each for each in caught if warned([each]) == {name})
    return str(warning.message)


def with_y(rows, values, df=CLEAN):
    df = df.copy()
    df.iloc[rows, 0] = values
    return df


@wording(
    kinds.FROZEN,
    "Column 'y' is frozen at one value for 6 rows from 2023-05-22. To take this as "
    "normal, use accept().",
)
def frozen(name):
    return in_status(after(with_y(slice(100, 106), 50.0)[:106]), name)


@wording(
    kinds.HOLE_UNDER_TREND,
    "Rows are missing before 2023-06-26, and the trend counts rows, so the line lags "
    "from there on. That can raise a false alarm or hide a break. Supply those rows, "
    "or calibrate a new monitor with begin='2023-06-26' and a start well after that.",
)
def hole_under_trend(name):
    df = CLEAN.assign(y=CLEAN["y"] + 0.5 * np.arange(160)).drop(DAYS[105:125])
    return in_warning(monitor(df, trend="ct"), df, name)


@wording(kinds.OUTLIER, "The row at 2023-06-05 is an outlier.")
def outlier(name):
    live = monitor(method="wagner-wied", horizon=100)
    return doubts_of(live.update(with_y(110, 5000.0)))[name]


@wording(
    kinds.SKIPPED_PERIODS,
    "Periods are skipped between 2023-05-19 and 2023-06-05. The rows are treated as "
    "consecutive; add the missing ones if you have them.",
)
def skipped_periods(name):
    return in_warning(monitor(), CLEAN[110:120], name)


@wording(
    kinds.REPEATED_PERIOD,
    "The rows at 2008-04-01 and 2008-04-18 fall in one period, as the data have a row "
    "every month. The later one is left out.",
)
def repeated_period(name):
    df = CLEAN[:100].set_axis(pd.date_range("2000", periods=100, freq="MS"))
    return in_warning(monitor(df, revisions="keep"), df[-1:].shift(17, "D"), name)


@wording(
    kinds.STRAY_DATE,
    "The row at 2013-05-27 is far before all others, so it is left out. Correct its "
    "date if that is mistyped.",
)
def stray_date(name):
    rows = CLEAN[:105].rename({DAYS[104]: pd.Timestamp("2013-05-27")})
    return in_warning(monitor(), rows, name)


@wording(
    kinds.UNCONFIRMED_DATE,
    "The row at 2023-07-31 is far beyond the one before it, so it waits until a later "
    "row confirms it. Correct its date if that is mistyped.",
)
def unconfirmed_date(name):
    return in_warning(monitor(), CLEAN[150:151], name)


@wording(
    kinds.NO_OVERLAP,
    "The rows from 2023-05-22 came without any seen before, so a split or a change of "
    "units there could not be noticed.",
)
def no_overlap(name):
    return doubts_of(monitor().update(BROKEN[100:]))[name]


@wording(
    kinds.OLD_UNITS,
    "Restatements have multiplied 'y' by 0.5, which leaves the margin in the old "
    "units. To change that, calibrate a new monitor. To take this as normal, use "
    "accept().",
)
def old_units(name):
    live = monitor(margin=3, revisions="restate")
    live.update(CLEAN[:100] * [0.5, 1])
    return in_status(live, name)


@wording(
    kinds.NOT_RUNNING,
    "A column lags behind: 4 last dates, from 2023-05-22, lack a value and are not "
    "being monitored.",
)
def not_running(name):
    live = after(with_y(slice(100, None), np.nan)[:104], missing="drop")
    return in_status(live, name)


@wording(
    kinds.NOT_CALIBRATED,
    "Cannot restart at 2023-07-17. Column 'x' is constant over the calibration rows, "
    "2023-05-22 to 2023-07-14. Drop it (trend='c' supplies the intercept) or choose a "
    "later start.",
)
def not_calibrated(name):
    df = CLEAN.copy()
    df.iloc[100:] -= df[["x"]].to_numpy()[100:] - 50  # x becomes constant
    live = after(df[:145], horizon=40, renew=40, boundary=custom.Flat(1e9))
    return in_status(live, name)


@wording(kinds.HORIZON_OVER, "The horizon is over.")
def horizon_over(name):
    return in_status(after(CLEAN[:105], horizon=5), name)


@wording(
    kinds.BEHIND,
    "Its rows end at 2023-05-19, and another series' at 2023-06-02. If it has ended, "
    "use retire('b').",
)
def behind(name):
    panel = pd.concat({"a": CLEAN[:110], "b": CLEAN[:100]}, names=["n"])
    return in_status(pm.calibrate(panel, **CALL, by="n", start=DAYS[90]), name)


@wording(
    kinds.TOO_OLD,
    "The newest row, at DATE, is 7 days old. Check that the feed is being refreshed.",
)
def too_old(name):
    last = pd.Timestamp.now("UTC").normalize() - pd.Timedelta(days=8)
    live = monitor(CLEAN[:100].set_axis(pd.date_range(end=last, periods=100)))
    return in_status(live, name, "5d").replace(f"{last:%F}", "DATE")


@wording(kinds.AWAITS_RESTART, "It is calibrated anew after 45 more rows.")
def awaits_restart(name):
    return in_status(after(BROKEN[:120], restart=50), name)


@wording(
    kinds.MISMATCH,
    "SquaredResiduals, GaussHermiteRandomiser and FixedBoundary do not fit together: "
    "even in stable data that detector wanders past any fixed boundary. For a rule on "
    "the z-score, add method='z-score'.",
)
def mismatch(name):
    live = monitor(method="randomised", boundary=pm.FixedBoundary(4))
    return in_status(live, name)


@wording(
    kinds.HELD_BACK,
    "The detector has crossed, but the margin or direction holds it back.",
)
def held_back(name):
    return in_status(after(BROKEN, method="randomised", margin=50), name)


@wording(
    kinds.FAULTY_CALIBRATION,
    "The calibration has unusual rows at 2023-02-27 to 2023-03-06, which make the "
    "gap's standard deviation 6.3 times as large. That can hide a break. Calibrate "
    "with exclude=['2023-02-27..2023-03-06'], or with calibration='auto'.",
)
def faulty_calibration(name):
    df = CLEAN.assign(y=CLEAN["y"] + 30 * np.isin(np.arange(160), range(40, 46)))
    return in_status(monitor(df, method="randomised"), name)


@wording(
    kinds.LOST_SENSITIVITY,
    "Its calibration lets it find only a shift of about 197, which is 24 times what "
    "it should be. Look for bad rows or a break in it. To take this as normal, use "
    "accept().",
)
def lost_sensitivity(name):
    return in_status(monitor(with_y(50, -400.0), method="randomised"), name)


@wording(
    kinds.BEYOND_CEILING,
    "The median gap of the last 3 days is 19 above the line (17.4 standard "
    "deviations). That is beyond its ceiling of 9.83, without an alarm so far. To "
    "take this as normal, use accept().",
)
def beyond_ceiling(name):
    return in_status(after(BROKEN[:115], boundary=custom.Flat(1e9)), name)


@wording(kinds.WITHDRAWN, "The revised data no longer support an announced alarm.")
def withdrawn(name):
    live = after(BROKEN[:120], revisions="restate", boundary=pm.FixedBoundary(8))
    live.update(CLEAN[:120])
    return in_status(live, name)


@wording(
    kinds.ACKNOWLEDGED,
    "It is not being tested. It is announced if the gap doubles, or comes back to the "
    "line.",
)
def acknowledged(name):
    live = after(BROKEN[:120])
    live.acknowledge()
    return in_status(live, name)


@wording(
    kinds.ACKNOWLEDGEMENT_LAPSED,
    "Its acknowledgement lapsed at 2023-07-05. To cover the gap as it is now, use "
    "acknowledge().",
)
def acknowledgement_lapsed(name):
    live = after(BROKEN[:120])
    live.acknowledge()
    live.update(BROKEN.assign(y=BROKEN["y"] + 60 * (np.arange(160) >= 130)))
    return in_status(live, name)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", WORDINGS)
def test_the_wording_of_a_kind(name):
    text_of, sentence = WORDINGS[name]
    assert text_of(name) == sentence


def test_no_kind_is_left_out():
    defined = {kind.name for kind in vars(kinds).values() if isinstance(kind, Kind)}
    assert WORDINGS.keys() == defined
