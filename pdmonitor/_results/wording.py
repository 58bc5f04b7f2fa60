"""Phrases about gaps and rows that several kinds of output share."""

from pdmonitor._base.text import gap_text
from pdmonitor._core.tolerance_band import ToleranceBand


def tolerance_band_words(tolerance_band: ToleranceBand) -> str:
    """Return words such as "above its line by more than the margin of 0.01"."""
    direction = tolerance_band.direction
    side = "away from" if direction == "both" else direction
    if not tolerance_band.margin:
        return f"{side} its line"
    return f"{side} its line by more than the margin of {tolerance_band.margin:g}"


def gap_words(gap: float, scale: float, line: str = "its line") -> str:
    """Return words such as "22.3 below its line (29 standard deviations)"."""
    words = gap_text(gap, line)
    if not scale > 0:
        return words
    size = abs(gap) / scale
    decimals = 0 if size >= 10 else 1
    return f"{words} ({size:,.{decimals}f} standard deviations)"


def outlier_sentence(date: str, count: int) -> str:
    """Name the first of some outlying rows."""
    if count == 1:
        return f"The row at {date} is an outlier."
    if count == 2:
        return f"The row at {date} is an outlier, as is 1 more."
    return f"The row at {date} is an outlier, as are {count - 1} more."


def frozen_sentence(column: object, date: str, count: int) -> str:
    """Name a stretch of repeated values."""
    return f"Column {column!r} is frozen at one value for {count} rows from {date}."
