"""Naming the sign that raised an alarm, in the user's units and periods."""

import numpy as np

from pdmonitor._base.text import counted, rounded
from pdmonitor._driver.scheduler import Advanced
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.spacing import period_name

_ROWS_DATED = 10  # the number of recent dates from which a row's period is inferred
_MOST_DIGITS = 7


def window_words(rows: Rows, series: int, stop: int, count: int) -> str:
    """Return words such as "20 days", for some of a series' rows before ``stop``."""
    ordinals = rows.ordinals[series, :stop][-_ROWS_DATED:]
    return counted(count, period_name(rows.calendar, ordinals))


def _told_apart(size: float, limit: float) -> tuple[str, str]:
    """Round a size and its limit, keeping enough digits to show which is larger."""
    if rounded(abs(size)) != rounded(limit):
        return rounded(size), rounded(limit)
    for digits in range(4, _MOST_DIGITS + 1):
        if f"{abs(size):.{digits}g}" != f"{limit:.{digits}g}":
            break
    return f"{size:,.{digits}g}", f"{limit:,.{digits}g}"


def alarm_reason(block: Advanced, rows: Rows, point: int, member: int) -> str:
    """Say why a member alarmed in this block, or return "" if its method cannot."""
    paths = block.paths[point]
    if not paths.signs:
        return ""
    step = int(block.alarm_steps[point][member])
    cell = member, step - block.k - 1
    sign = max(paths.signs, key=lambda candidate: candidate.strength[cell])
    boundary = np.broadcast_to(paths.boundary, sign.size.shape)[cell]
    size, bound = _told_apart(sign.size[cell], boundary * sign.width[cell])
    limit = f"its limit of {bound}"

    series = int(block.batch.series[member])
    stop = int(block.batch.start[member]) + step
    window = window_words(rows, series, stop, sign.rows)
    if sign.kind == "median":
        return f"the median gap of the last {window}, {size}, passed {limit}"
    if sign.kind == "jump":
        return (
            f"the median gap of the last {window} jumped by {size} from that of the "
            f"{window} before, and the jump passed {limit}"
        )
    if sign.rows == 1:
        return f"the gap passed {limit}"
    return f"the gap was beyond {limit} for {window} in a row"
