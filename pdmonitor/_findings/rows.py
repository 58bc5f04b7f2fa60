"""Rules on single rows of a run's data: outliers, frozen values and removed rows."""

from collections.abc import Iterator

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.errors import listing
from pdmonitor._base.findings import Caveat, Finding, Kind
from pdmonitor._base.remedies import sentences
from pdmonitor._base.text import counted
from pdmonitor._base.types import Bools
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results import choices
from pdmonitor._results.view import View, runs_where
from pdmonitor._results.wording import frozen_sentence, outlier_sentence
from pdmonitor.statistics import AdaptiveResiduals, GapMedians

FORGOTTEN_ROWS = Kind(
    "forgotten-rows",
    Caveat(
        rank=200,
        text="The operator removed some rows as bad.",
        label="rows removed",
        mark="f",
    ),
)
RARE_SEASON = Kind(
    "rare-season",
    Caveat(
        rank=210,
        text="Some rows are in a season too rare to be given an effect.",
        label="rare season",
        mark="e",
    ),
)


def outliers(view: View) -> Iterator[Finding]:
    """Name each run's outliers, and the single rows that its monitor set aside."""
    counts = view.numbers("n_outliers")
    has_set_aside = view.numbers("n_set_aside") > 0
    is_robust = view.uses("statistic", AdaptiveResiduals | GapMedians)
    needs_advice = ~(is_robust | has_set_aside | view.is_reverse)
    has_outliers = counts > 0
    dates = view.ordinals("outlier_time") if has_outliers.any() else None
    is_excluded = choices.in_spells(view)
    for run in runs_where(has_outliers | has_set_aside):
        text = ""
        advice = ""
        if dates is not None and has_outliers[run]:
            text = outlier_sentence(view.text(dates[run]), int(counts[run]))
            if needs_advice[run]:
                advice = (
                    "One such row can hide a break or raise an alarm: correct it, or "
                    "use method='calibrated'."
                )
        if has_set_aside[run]:
            text = sentences(text, _rows_set_aside(view, run, is_excluded[run]))
        if text:
            yield Finding(kinds.OUTLIER, run, text, advice)


def _rows_set_aside(view: View, run: int, is_excluded: Bools) -> str:
    """Name the rows that were set aside, unless the run's choices already name them."""
    if not view.has_paths:
        if choices.names_rows(view, run):
            return ""
        count = int(view.numbers("n_set_aside")[run])
        return f"The monitor set aside {counted(count, 'row')}."
    dates = [view.text(ordinal) for ordinal in _lone_rows(view, run, is_excluded)]
    if not dates:
        return ""
    rows = "rows" if len(dates) > 1 else "row"
    return f"The monitor set aside the {rows} at {listing(dates, 3)}."


def _lone_rows(view: View, run: int, is_excluded: Bools) -> list[int]:
    """Return the ordinals of the rows that were set aside as lone outliers.

    The first row of a lasting shift is also set aside at first, but is no outlier.
    """
    rows = np.flatnonzero(np.isfinite(view.flat("residual")[run]))
    residuals = view.flat("residual")[run, rows]
    is_set_aside = (view.flat("set_aside")[run, rows] > 0) & ~is_excluded[rows]
    lone = []
    for position in np.flatnonzero(is_set_aside).tolist():
        if 0 < position < len(rows) - 1:
            before, residual, after = residuals[position - 1 : position + 2]
            comes_back = abs(after - before) < abs(after - residual)
            if not comes_back:
                continue
        lone.append(view.grid[rows[position]])
    return lone


def frozen_values(view: View) -> Iterator[Finding]:
    """Name each run's longest stretch of one repeated value."""
    counts = view.numbers("n_frozen")
    if not (counts > 0).any():
        return
    columns = view.flat("frozen_column")
    dates = view.ordinals("frozen_time")
    for run in runs_where(counts > 0):
        date = view.text(dates[run])
        text = frozen_sentence(str(columns[run]), date, int(counts[run]))
        yield Finding(kinds.FROZEN, run, text)


def forgotten_rows(view: View) -> Iterator[Finding]:
    """Say which rows the operator of a live monitor removed."""
    for run, (count, first, last) in view.live_record("forgotten").items():
        dates = f"at {first}" if count == 1 else f"from {first} to {last}"
        text = f"The operator removed {counted(count, 'row')} as bad, {dates}."
        yield Finding(FORGOTTEN_ROWS, run, text)


def rare_seasons(view: View) -> Iterator[Finding]:
    """Name each run's first row in a season that is too rare to get an effect."""
    if "rare_season_time" not in view.ds:
        return
    dates = view.ordinals("rare_season_time")
    for run in runs_where(dates != NEVER):
        text = (
            "A season with fewer than two calibration rows gets no seasonal effect. "
            f"The first row in such a season is at {view.text(dates[run])}."
        )
        yield Finding(RARE_SEASON, run, text)


RULES = (outliers, frozen_values, forgotten_rows, rare_seasons)
