"""Bringing a table to a lower frequency, by complete periods only."""

from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text

PERIOD_CODES = {"weekly": "W", "monthly": "M", "quarterly": "Q", "annual": "Y"}
_MONTHS_IN = {"monthly": 1, "quarterly": 3, "annual": 12}
_ONE_DAY = pd.Timedelta(days=1)
_LONGEST_HOLIDAY = pd.Timedelta(days=6)
_SATURDAY = 5  # pandas numbers the days from Monday, which is 0
_TO_WEEKDAY = pd.offsets.BDay(0)  # moves a Saturday or a Sunday to the next Monday


def as_periods(index: "pd.Index", frequency: str) -> "pd.Index":
    """Return the period in which each date falls. Years are plain numbers."""
    code = PERIOD_CODES[frequency]
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).to_period(code)
    if not isinstance(index, pd.PeriodIndex):
        return index
    if index.freqstr[0] != code:
        index = index.asfreq(code)
    if frequency == "annual":
        return pd.Index(index.year, dtype="int64")
    return index


def resample(
    table: pd.DataFrame,
    frequency: str | None,
    target: str,
    how: str,
    by: str | None,
    label: str,
) -> pd.DataFrame:
    """Return each period's mean or last value, and NaN where it is not complete.

    ``frequency`` is the table's own, or None if its rows are days or times. Errors call
    the table by ``label``.
    """
    if frequency == target:
        return table.set_axis(as_periods(table.index, target))
    is_coarser = _MONTHS_IN.get(frequency or "", 0) > _MONTHS_IN.get(target, 0)
    if is_coarser or table.index.dtype.kind == "i":
        raise InputError(
            f"{label} is {frequency or 'not dated'}, so it cannot be made {target}."
        )
    is_panel = by in table
    series_keys = [table[by].to_numpy()] if is_panel else []
    values = table.drop(columns=[by]) if is_panel else table
    values = _as_numbers(values, label).reset_index(drop=True)
    if pd.MultiIndex.from_arrays([table.index, *series_keys]).has_duplicates:
        raise InputError(
            f"{label} repeats its dates. Name the column of series with --by, or pick "
            "rows with --where."
        )
    keys: list[Any] = [as_periods(table.index, target), *series_keys]
    groups = values.groupby(keys, sort=False)
    if frequency in _MONTHS_IN:
        rows_per_period = _MONTHS_IN[target] // _MONTHS_IN[frequency]
        is_complete = groups.count() == rows_per_period
    else:
        is_complete = values.apply(_spans_period, args=(table.index, keys, target))
    resampled = groups.agg(how).where(is_complete)
    if is_panel:
        return resampled.rename_axis(["date", by]).reset_index(level=1)
    return resampled


def without_cut_period(
    resampled: pd.DataFrame,
    original: pd.DataFrame,
    target: str,
    by: str | None,
    span_seen: tuple[Any, Any],
    *,
    keep_first: bool,
) -> pd.DataFrame:
    """Leave out each series' first period, if the monitor has it and it starts late.

    A late first day may be due to a holiday or to a rolling download, and the file
    cannot show which. ``span_seen`` is the monitor's first and last period. With
    ``keep_first``, the first of those counts as complete.
    """
    dates = original.index
    if not isinstance(dates, pd.DatetimeIndex):
        return resampled
    first_seen, last_seen = span_seen
    series = _series_labels(original, by)
    first_dates = dates.tz_localize(None).to_series().groupby(series).min()
    period_starts = first_dates.dt.to_period(PERIOD_CODES[target]).dt.start_time
    if _has_only_weekdays(dates):
        period_starts = period_starts + _TO_WEEKDAY
    starts_late = first_dates.dt.normalize() > period_starts

    periods = as_periods(pd.DatetimeIndex(first_dates), target)
    first_periods = pd.Series(periods, first_dates.index)
    is_cut = starts_late & (first_periods <= last_seen)
    if keep_first:
        is_cut &= first_periods > first_seen
    cut_keys = set(first_periods[is_cut].items())
    row_keys = zip(_series_labels(resampled, by), resampled.index, strict=True)
    return resampled[[key not in cut_keys for key in row_keys]]


def _series_labels(table: pd.DataFrame, by: str | None) -> Any:
    """Return each row's series. A table of one series gets the same label on each."""
    return table[by].to_numpy() if by in table else np.zeros(len(table))


def _has_only_weekdays(dates: pd.DatetimeIndex) -> bool:
    return bool(dates.day_of_week.max() < _SATURDAY)


def _as_numbers(table: pd.DataFrame, label: str) -> pd.DataFrame:
    """Convert a table to floats, and refuse the first cell that is not a number."""
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    is_text = (numbers.isna() & table.notna()).to_numpy()
    if is_text.any():
        row, column = np.argwhere(is_text)[0]
        raise InputError(
            f"Column {table.columns[column]!r} of {label} holds "
            f"{table.iat[row, column]!r} at {label_text(table.index[row])}, which is "
            "not a number. Correct it, or list it in --na-values."
        )
    return pd.DataFrame(numbers)


def _spans_period(
    column: "pd.Series[Any]", index: Any, keys: list[Any], target: str
) -> Any:
    """Return whether daily or weekly values run from each period's start to its end.

    ``index`` holds the column's dates, and ``keys`` each row's period and any series.
    A holiday at either end of a period does not make it incomplete.
    """
    if isinstance(index, pd.PeriodIndex):
        dates = index.to_timestamp()
    else:
        dates = index.tz_localize(None)
    days = pd.Series(dates.normalize()).where(column.notna())
    usual_step = pd.Series(dates.normalize().unique()).diff().median()
    usual_step = _ONE_DAY if pd.isna(usual_step) else max(usual_step, _ONE_DAY)

    days_by_period = days.groupby(keys, sort=False)
    first_days = days_by_period.min()
    last_days = days_by_period.max()
    periods = last_days.dt.to_period(PERIOD_CODES[target]).dt
    holiday: Any = _LONGEST_HOLIDAY

    # The column's first period may be cut by the start of the file, so it is allowed
    # less of a delay than the later ones.
    delay = first_days - periods.start_time
    starts_in_time = delay <= max(usual_step - _ONE_DAY, holiday / 2)
    starts_in_time |= (first_days > days.min()) & (delay <= holiday)

    next_due = last_days + usual_step
    if _has_only_weekdays(dates):
        next_due = next_due + _TO_WEEKDAY
    is_over = _has_later_rows(last_days, days, usual_step)
    is_over |= next_due > periods.end_time
    ends_in_time = periods.end_time.dt.normalize() - last_days <= holiday
    return starts_in_time & is_over & ends_in_time


def _has_later_rows(last_days: Any, days: Any, usual_step: Any) -> Any:
    """Return whether rows after each period's last day show that the period is over.

    Two later days show it. So does a single one, unless it lies so far ahead that its
    date may be mistyped.
    """
    distinct_days = np.unique(days.dropna())
    positions = distinct_days.searchsorted(last_days, "right")
    next_days = np.r_[distinct_days, np.datetime64("NaT", "us")][positions]
    is_followed_soon = next_days - last_days <= 2 * _LONGEST_HOLIDAY + usual_step
    last_day_but_one = days.drop_duplicates().nlargest(2).min()
    return is_followed_soon | (last_days < last_day_but_one)
