"""Bringing a table to a lower frequency, by complete periods only."""

from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text

CODES = {"weekly": "W", "monthly": "M", "quarterly": "Q", "annual": "Y"}
_MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
_LONGEST_HOLIDAY = pd.Timedelta(days=6)


def as_periods(index: "pd.Index", frequency: str) -> "pd.Index":
    """Return the period in which each date falls; years are plain numbers."""
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).to_period(CODES[frequency])
    if not isinstance(index, pd.PeriodIndex):
        return index
    if index.freqstr[0] != CODES[frequency]:
        index = index.asfreq(CODES[frequency])
    return pd.Index(index.year, dtype="int64") if frequency == "annual" else index


def resample(
    table: pd.DataFrame,
    own: str | None,
    target: str,
    how: str,
    by: str | None,
    label: str,
) -> pd.DataFrame:
    """Return each period's mean or last value, and NaN where it is not complete."""
    if own == target:
        return table.set_axis(as_periods(table.index, target))
    if (
        _MONTHS.get(own or "", 0) > _MONTHS.get(target, 0)
        or table.index.dtype.kind == "i"
    ):
        raise InputError(
            f"{label} is {own or 'not dated'}, so it cannot be made {target}."
        )
    series = [table[by].to_numpy()] if by in table else []
    values = table.drop(columns=[by]) if series else table
    values = _numbers(values, label).reset_index(drop=True)
    if pd.MultiIndex.from_arrays([table.index, *series]).has_duplicates:
        raise InputError(
            f"{label} repeats its dates. Name the column of series with --by, or pick "
            "rows with --where."
        )
    keys: list[Any] = [as_periods(table.index, target), *series]
    groups = values.groupby(keys, sort=False)
    if own in _MONTHS:
        complete = groups.count() == _MONTHS[target] // _MONTHS[own]
    else:
        complete = values.apply(_spans_period, args=(table.index, keys, target))
    found = groups.agg(how).where(complete)
    return found.rename_axis(["date", by]).reset_index(level=1) if series else found


def without_cut_period(
    resampled: pd.DataFrame,
    table: pd.DataFrame,
    target: str,
    by: str | None,
    seen: tuple[Any, Any],
    *,
    keep_first: bool,
) -> pd.DataFrame:
    """Leave out each series' first period, if it was seen and may now lack days.

    A late first day may be a holiday or a truncation, which this file cannot show.
    With ``keep_first``, the first period that the monitor saw counts as complete.
    """
    if not isinstance(table.index, pd.DatetimeIndex):
        return resampled
    series = table[by].to_numpy() if by in table else np.zeros(len(table))
    firsts = table.index.tz_localize(None).to_series().groupby(series).min()
    opens = firsts.dt.to_period(CODES[target]).dt.start_time
    if table.index.day_of_week.max() < 5:
        opens = opens + pd.offsets.BDay(0)
    periods = pd.Series(as_periods(pd.DatetimeIndex(firsts), target), firsts.index)
    is_cut = (firsts.dt.normalize() > opens) & (periods <= seen[1])
    if keep_first:
        is_cut &= periods > seen[0]
    own = resampled[by] if by in resampled else np.zeros(len(resampled))
    cut = set(periods[is_cut].items())
    return resampled[
        [pair not in cut for pair in zip(own, resampled.index, strict=True)]
    ]


def _numbers(table: pd.DataFrame, label: str) -> pd.DataFrame:
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    bad = (numbers.isna() & table.notna()).to_numpy()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"Column {table.columns[column]!r} of {label} holds "
            f"{table.iat[row, column]!r} at {label_text(table.index[row])}, which is "
            "not a number. Correct it, or list it in --na-values."
        )
    return pd.DataFrame(numbers)


def _spans_period(
    column: "pd.Series[Any]", index: Any, keys: list[Any], target: str
) -> Any:
    """Return whether daily or weekly values run from each period's start to its end."""
    stamps = (
        index.to_timestamp()
        if isinstance(index, pd.PeriodIndex)
        else index.tz_localize(None)
    )
    days = pd.Series(stamps.normalize()).where(column.notna())
    step = pd.Series(stamps.normalize().unique()).diff().median()
    step = pd.Timedelta(days=1) if pd.isna(step) else max(step, pd.Timedelta(days=1))
    first, last = (days.groupby(keys, sort=False).agg(how) for how in ("min", "max"))
    periods = last.dt.to_period(CODES[target]).dt
    # The last period is over only once its last weekday, or its last day, is there.
    rest = pd.offsets.BDay(0) if stamps.day_of_week.max() < 5 else pd.Timedelta(0)
    # A later row shows that too, unless it lies so far ahead that it may be mistyped.
    following = np.unique(days.dropna())
    following = np.r_[following, np.datetime64("NaT", "us")][
        following.searchsorted(last, "right")
    ]
    is_followed = following - last <= 2 * _LONGEST_HOLIDAY + step
    over = (
        is_followed
        | (last < days.drop_duplicates().nlargest(2).min())
        | (last + step + rest > periods.end_time)
    )
    slack: Any = _LONGEST_HOLIDAY
    lateness = first - periods.start_time
    begun = lateness <= max(step - pd.Timedelta(days=1), slack / 2)
    begun |= (first > days.min()) & (lateness <= slack)
    return begun & over & (periods.end_time.dt.normalize() - last <= slack)
