"""The methods on real pairs of funds and shares, beside z-score rules.

The file has a column of dates and adjusted daily closes. Each two neighbouring columns
are a pair, y first. Every pair is cut, in logs, into windows that start a year apart:
500 rows calibrate, 250 are monitored, and 120 more serve for hindsight. A window is
kept if its calibration passes a cointegration test. docs/choosing.md defines the
measures.

The band's constants were chosen on the first, third, fifth pair and so on, which
"--pairs tuned" selects. "--pairs held-out" selects the others.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import real_data

import pdmonitor as pm

M, HORIZON, HINDSIGHT = 500, 250, 120
LENGTH = M + HORIZON + HINDSIGHT
INJECTED_ROW, INJECTED_SIZE, IN_TIME = 562, 4, 20
CRITICAL_T = -3.36  # Engle and Granger's test at 5%
HALVES = {"held-out": slice(1, None, 2), "tuned": slice(0, None, 2), "all": slice(None)}
RULES = {
    "band": {"method": "band"},
    "band, auto": {"method": "band", "calibration": "auto"},
    **real_data.Z_RULES,
    "calibrated": {"method": "calibrated"},
    "calibrated, auto": {"method": "calibrated", "calibration": "auto"},
    "wagner-wied": {"method": "wagner-wied"},
    "randomised": {"method": "randomised"},
}


def pairs_of(prices):
    """Return the names of each pair of neighbouring columns."""
    return list(zip(prices.columns[::2], prices.columns[1::2], strict=True))


def gaps(y, x):
    """Return y less the OLS line of the calibration rows."""
    return y - np.polyval(np.polyfit(x[:M], y[:M], 1), x)


def dickey_fuller(gap):
    """Return the t-ratio of a Dickey-Fuller regression with two lags, no constant."""
    change = np.diff(gap)
    regressors = np.column_stack([gap[2:-1], change[1:-1], change[:-2]])
    slopes, squares, *_ = np.linalg.lstsq(regressors, change[2:])
    variance = squares[0] / (len(regressors) - 3)
    return slopes[0] / np.sqrt(
        variance * np.linalg.inv(regressors.T @ regressors)[0, 0]
    )


def is_worth_monitoring(window):
    """Return whether the calibration rows are lively and pass the test."""
    calibration = window[:M]
    if (np.diff(calibration, axis=0) == 0).mean(axis=0).max() > 0.15:
        return False
    gap = gaps(*calibration.T)
    return gap.std() > 1e-4 and dickey_fuller(gap) < CRITICAL_T


def years(prices, pairs, step=HORIZON):
    """Return the windows that a user would monitor, as (window, row, y and x)."""
    windows = []
    for pair in pairs:
        rows = prices[list(pair)].dropna().to_numpy()
        for first in range(0, len(rows) - LENGTH + 1, step):
            windows.append(rows[first : first + LENGTH])
    return np.array(list(filter(is_worth_monitoring, windows)))


class Years:
    """Some windows, and what hindsight says of each. The z-scores are (row, window)."""

    def __init__(self, windows):
        self.windows = windows
        gap = pd.DataFrame([gaps(*window.T) for window in windows]).T
        self.scale = gap[:M].std(ddof=0).to_numpy()
        self.z = gap / self.scale
        self.is_quiet = (self._medians(20) <= 2).all().to_numpy()
        self.is_broken = (self._medians(60) > 4).any().to_numpy()
        self.first_far = (self._medians(5) > 4).idxmax().to_numpy()

    def _medians(self, rows):
        """Return the absolute trailing medians of z in the monitored rows."""
        return self.z.rolling(rows).median()[M : M + HORIZON].abs()

    def with_shifts(self):
        """Return the quiet windows, with y shifted up and down in turn."""
        shifted = self.windows[self.is_quiet]
        sides = np.resize([1, -1], len(shifted))
        shifts = INJECTED_SIZE * sides * self.scale[self.is_quiet]
        shifted[:, INJECTED_ROW:, 0] += shifts[:, None]
        return shifted

    def stayed(self, window, alarm):
        """Return whether the gap stayed out, on the side on which it alarmed."""
        z = self.z[window].to_numpy()
        return np.median(z[alarm + 21 : alarm + 121]) * np.sign(z[alarm]) > 2


def alarm_rows(windows, **options):
    """Return the row of each window's alarm, counted from 0, or NaN."""
    monitored = windows[:, : M + HORIZON]
    index = pd.MultiIndex.from_product(map(range, monitored.shape[:2]))
    df = pd.DataFrame(monitored.reshape(-1, 2), index, columns=["y", "x"])
    ds = real_data.run_windows(df.rename_axis(["window", "row"]), M, **options)
    return ds["alarm_time"].to_numpy()


def measures(found, **options):
    """Return one rule's measures on some years."""
    alarms = alarm_rows(found.windows, **options)
    alarmed = ~np.isnan(alarms)
    in_time = alarms <= found.first_far + IN_TIME
    delays = alarm_rows(found.with_shifts(), **options) - INJECTED_ROW
    stayed = [found.stayed(n, int(alarms[n])) for n in np.flatnonzero(alarmed)]
    return {
        "all years": alarmed.mean(),
        "quiet": alarmed[found.is_quiet].mean(),
        "broken": alarmed[found.is_broken].mean(),
        "in time": in_time[found.is_broken].mean(),
        "injected": np.mean((delays >= 0) & (delays <= IN_TIME)),
        "stayed": np.mean(stayed),
    }


def main():
    """Print the measures of every rule."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--pairs", choices=HALVES, default="held-out")
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    arguments = parser.parse_args()
    # Wagner-Wied refuses the odd x that looks stationary; it then counts as no alarm.
    warnings.simplefilter("ignore", pm.SkippedSeriesWarning)
    prices = np.log(pm.read_table(arguments.file))
    found = Years(years(prices, pairs_of(prices)[HALVES[arguments.pairs]]))
    print(
        f"{len(found.windows)} years, of which {found.is_quiet.sum()} are quiet and "
        f"{found.is_broken.sum()} broken"
    )
    table = {name: measures(found, **RULES[name]) for name in arguments.rules}
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main()
