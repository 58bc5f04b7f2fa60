"""The user's time labels as whole numbers ("ordinals"), and back."""

import contextlib
import datetime
import functools
import numbers
import re
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text
from pdmonitor._base.types import Ints
from pdmonitor._frames.dates import parse_dates

_Stamps = TypeVar("_Stamps", pd.Timestamp, pd.DatetimeIndex)

EARLIEST = -(2**63)  # an ordinal before all others
NEVER = 2**63 - 1  # an ordinal after all others, which also stands for a missing date
EPOCH = np.datetime64("1970-01-01")
_MONTHS_IN = {"M": 1, "Q-DEC": 3, "Y-DEC": 12}
MICROSECONDS_A_DAY = 86_400_000_000


@dataclass(frozen=True)
class Calendar:
    """The rule that converts between the user's time labels and ordinals.

    The ``kind`` says what an ordinal is:

    - "period": the number that pandas gives a period of ``frequency``;
    - "datetime": the time since 1970 in ``unit``, in UTC if the data have a ``zone``;
    - "integer": the user's label itself.
    """

    kind: str
    frequency: str = ""
    zone: str = ""
    unit: Literal["us", "ns"] = "us"

    def labels(self, ordinals: Ints) -> "pd.Index":
        """Return the user's labels for some ordinals."""
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(ordinals, freq=self.frequency)
        if self.kind == "integer":
            return pd.Index(ordinals)
        return self._in_zone(pd.DatetimeIndex(self.coordinate(ordinals)))

    def labels_or_missing(self, ordinals: Ints) -> "pd.Index":
        """Return the user's labels, with a missing value for `NEVER`."""
        missing = ordinals == NEVER
        labels = self.labels(np.where(missing, 0, ordinals))
        if self.kind == "integer":
            labels = labels.astype("Int64")
        return labels.where(~missing)

    def label(self, ordinal: int) -> Any:
        """Return the user's label for one ordinal."""
        if self.kind == "period":
            return pd.Period(ordinal=int(ordinal), freq=self.frequency)
        if self.kind == "integer":
            return int(ordinal)
        return self._in_zone(pd.Timestamp(np.datetime64(int(ordinal), self.unit)))

    def text(self, ordinal: int) -> str:
        """Return one label as it reads in a message."""
        return label_text(self.label(ordinal))

    def coordinate(self, ordinals: Ints) -> Any:
        """Return ordinals as a Dataset stores them; a period becomes its start."""
        if self.kind == "integer":
            return ordinals
        if self.kind == "period" and self.frequency in _MONTHS_IN:  # a fast path
            ordinals = (ordinals * _MONTHS_IN[self.frequency]).view("datetime64[M]")
        elif self.kind == "period":
            periods: Any = self.labels(ordinals.ravel())
            starts = periods.asfreq(self.unit, how="start")
            ordinals = starts.asi8.reshape(ordinals.shape)
        return ordinals.astype(f"datetime64[{self.unit}]")

    def wall_clock(self, values: Any) -> Any:
        """Return a Dataset's dates as naive times in the data's time zone."""
        if not self.zone:
            return values
        local = self._in_zone(pd.DatetimeIndex(np.ravel(values))).tz_localize(None)
        return local.to_numpy().reshape(np.shape(values))

    def _in_zone(self, utc: _Stamps) -> _Stamps:
        return utc.tz_localize("UTC").tz_convert(self.zone) if self.zone else utc

    def ordinals_from(self, values: Any) -> Ints:
        """Return the ordinals of a Dataset's time values, or `NEVER` where missing."""
        values = np.asarray(values)
        if self.kind == "integer":
            known = values < NEVER  # false for NaN
            return np.where(known, np.where(known, values, 0).astype(np.int64), NEVER)
        instants = as_instants(values).astype(f"datetime64[{self.unit}]")
        ordinals = instants.view(np.int64)
        if self.kind == "period":
            periods = pd.DatetimeIndex(instants.ravel()).to_period(self.frequency)
            ordinals = _as_integers(periods).reshape(values.shape)
        return np.where(np.isnat(instants), NEVER, ordinals)

    def argument(self, ordinal: int) -> int | str:
        """Return an ordinal as a user would write it in a call."""
        return int(ordinal) if self.kind == "integer" else self.text(ordinal)

    def span(self, label: Any, name: str) -> tuple[int, int]:
        """Return the first and last ordinal that a date or period covers.

        This follows ``df.loc[start:end]``: a date inside one of the data's periods
        stands for that period.
        """
        moment = self._as_moment(label, name)
        if isinstance(moment, int):
            ordinal = min(max(moment, EARLIEST + 1), NEVER - 1)
            return ordinal, ordinal
        if self.kind == "period":
            if isinstance(moment, pd.Timestamp):
                moment = pd.Period(moment.tz_localize(None), freq="us")
            if moment.freqstr == self.frequency:
                return moment.ordinal, moment.ordinal
            first = moment.asfreq(self.frequency, how="S").ordinal
            last = moment.asfreq(self.frequency, how="E").ordinal
            return first, last
        if isinstance(moment, pd.Timestamp):
            ordinal = self._instant(moment, name)
            return ordinal, ordinal
        next_period = moment + 1
        first = self._instant(_first_instant(moment), name)
        after = self._instant(_first_instant(next_period), name)
        return first, after - 1

    def ordinal(self, label: Any) -> int:
        """Return the ordinal of a new row's label."""
        if self.kind == "period" and isinstance(label, pd.Period):
            if label.freqstr == self.frequency:
                return label.ordinal
        elif self.kind == "datetime" and label.__class__ is pd.Timestamp:
            return self._instant(label, "The row's time")
        first, last = self.span(label, "The row's time")
        widest_span = 0.0
        if self.kind == "datetime":
            # A label may be a whole day, which has 25 hours when summer time ends.
            units_a_microsecond = 1000 if self.unit == "ns" else 1
            widest_span = 25 / 24 * MICROSECONDS_A_DAY * units_a_microsecond
        if last - first > widest_span:
            raise InputError(
                f"The row's time {label!r} covers more than one row of the data. "
                f"Label it like the calibration rows, as in {self.text(first)}."
            )
        return first

    def _as_moment(self, label: Any, name: str) -> "int | pd.Period | pd.Timestamp":
        """Convert a date that the user gave to an integer, period or timestamp."""
        given = label
        if not pd.api.types.is_scalar(label) or pd.isna(label):
            raise InputError(f"{name} must be one date, not {given!r}.")
        if isinstance(label, str):
            label = _parse_label(label, name)
            quarterly = isinstance(label, pd.Period) and "Q" in label.freqstr
            if quarterly and self.kind == "period" and "Q" in self.frequency:
                # The data's quarters may be fiscal ones.
                return pd.Period(ordinal=label.ordinal, freq=self.frequency)
        if _is_whole(label):
            if self.kind == "integer":
                return int(label)
            if not 1000 <= label <= 9999:
                raise InputError(
                    f"{name} must be a date, as the rows have dates, not {given!r}."
                )
            annual = self.kind == "period" and self.frequency.startswith("Y")
            return pd.Period(str(int(label)), freq=self.frequency if annual else "Y")
        if isinstance(label, datetime.datetime | np.datetime64):
            label = pd.Timestamp(label)
        elif isinstance(label, datetime.date):
            label = pd.Period(label, freq="D")
        if not isinstance(label, pd.Period | pd.Timestamp):
            raise InputError(f"{name} must be a date or a row label, not {given!r}.")
        return label.year if self.kind == "integer" else label

    def _instant(self, stamp: pd.Timestamp, name: str) -> int:
        """Return a timestamp's ordinal. A naive one is in the data's time zone."""
        if stamp.tz is None and self.zone:
            stamp = stamp.tz_localize(
                self.zone, ambiguous=True, nonexistent="shift_forward"
            )
        elif stamp.tz is not None and not self.zone:
            raise InputError(
                f"{name}, {stamp}, has a time zone and the data have none. "
                "Remove it with .tz_localize(None)."
            )
        if stamp.nanosecond and self.unit != "ns":
            raise InputError(f"{name}, {stamp}, is finer than the data. Round it.")
        instant = stamp.asm8
        if stamp.unit != self.unit:
            instant = instant.astype(f"datetime64[{self.unit}]")
        return int(instant.astype(np.int64))


def as_instants(values: Any) -> Any:
    """Return dates as datetime64; netCDF loads distant dates as cftime objects."""
    if values.dtype != object:
        return values
    texts = ["NaT" if pd.isna(date) else date.isoformat() for date in values.flat]
    return np.array(texts, dtype="datetime64[us]").reshape(values.shape)


@functools.lru_cache(maxsize=1024)
def _parse_label(text: str, name: str) -> Any:
    """Parse one date. One without a time of day stands for its whole day."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", text):  # as a week prints
        with contextlib.suppress(ValueError):
            return pd.Period(text)
    label = parse_dates([text], name)[0]
    if isinstance(label, pd.Timestamp) and ":" not in text:
        return label.date()
    return label


def _is_whole(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and float(value).is_integer()


def _first_instant(period: pd.Period) -> pd.Timestamp:
    return pd.Timestamp(np.datetime64(period.asfreq("us", how="S").ordinal, "us"))


def _as_integers(index: Any) -> Ints:
    return np.asarray(index.array.asi8, dtype=np.int64)


def read_times(values: Any, where: str) -> tuple[Calendar, Ints]:
    """Return the calendar and the ordinals of a column or index of time labels.

    ``where`` names that column or index in messages.
    """
    index = values if isinstance(values, pd.Index) else pd.Index(values)
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            "The rows have a MultiIndex. Name the level of dates with time=, and for "
            "a panel use backtest(..., by=) with the level of series."
        )
    if index.hasnans:
        row = int(index.isna().argmax())
        after = f", after {label_text(index[row - 1])}" if row else ""
        raise InputError(
            f"A date is missing from {where}{after}. Fill it in or drop the row."
        )
    index = _typed(index, where)
    if isinstance(index, pd.PeriodIndex):
        if not isinstance(index.freq, pd.offsets.BusinessDay):
            return Calendar("period", index.freqstr), _as_integers(index)
        # pandas warns at every use of business-day periods.
        index = pd.DatetimeIndex(np.busday_offset(EPOCH, _as_integers(index)))
    if isinstance(index, pd.DatetimeIndex):
        unit: Literal["us", "ns"] = "us"
        if index.unit == "ns" and (_as_integers(index) % 1000).any():
            unit = "ns"
        calendar = Calendar("datetime", index.freqstr or "", _zone_name(index.tz), unit)
        if index.unit != unit:
            index = index.as_unit(unit)
        return calendar, _as_integers(index)
    return Calendar("integer"), index.to_numpy(dtype=np.int64)


def _typed(index: "pd.Index", where: str) -> "pd.Index":
    """Return periods, timestamps or whole numbers, however they were stored."""
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or index.dtype.kind in "iu":
        return index
    items = index.tolist()
    if all(isinstance(item, str) for item in items):
        return parse_dates(items, where)
    if all(map(_is_whole, items)):
        return pd.Index([int(item) for item in items])
    if all(isinstance(item, pd.Period) for item in items):
        if len({item.freqstr for item in items}) == 1:
            return pd.PeriodIndex(items)
    elif all(isinstance(item, datetime.date | np.datetime64) for item in items):
        zones = {_zone_name(getattr(item, "tzinfo", None)) for item in items}
        if len(zones) == 1 or "" not in zones:
            return pd.DatetimeIndex(pd.to_datetime(items, utc=len(zones) > 1))
    # Quote the first label whose type differs, or else the very first.
    odd = next((item for item in items if type(item) is not type(items[0])), items[0])
    raise InputError(
        f"{where.capitalize()} must hold dates, periods or whole numbers of one kind, "
        f"and holds {odd!r}. Convert it, or name the column of dates with time=."
    )


def _zone_name(zone: Any) -> str:
    if zone is None:
        return ""
    # zoneinfo, pytz and dateutil each keep the name in a different place.
    for attribute in ("key", "zone", "_filename"):
        name = getattr(zone, attribute, None)
        if name:
            return str(name).rpartition("zoneinfo/")[2]
    return str(datetime.timezone(zone.utcoffset(None) or datetime.timedelta()))
