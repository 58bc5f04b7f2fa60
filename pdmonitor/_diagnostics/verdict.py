"""The rules that turn the posterior of a break into a verdict on its alarm."""

from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Bools
from pdmonitor._diagnostics.monitored import Episode
from pdmonitor._diagnostics.onset import Standard, near_line, standard_rows
from pdmonitor._diagnostics.posterior import Onset, Posterior
from pdmonitor._numeric.regression import n_deterministics

CHANGED = "coefficients changed"
LOST = "cointegration lost"
PASSING = "passing excursion"
UNCLEAR = "break of unclear kind"
NONE = "no clear break"
OUTLIER = "outlier"
SEED = "made by the seed"
EARLY = "too early to tell"

_EARLY_ROWS = 20  # with fewer rows after the alarm, an unclear verdict is EARLY
_SPARE_ROWS = 10  # the degrees of freedom needed to fit a line after the break
# The posterior probabilities that are needed to say that:
_LIKELY = 0.5  # there was no break
_CONVINCING = 0.75  # the break was of a given kind
_ALMOST_SURE = 0.99  # the clearest break came after the alarm


class Verdict(NamedTuple):
    """The conclusion on one alarm. Rows count from the first of its episode."""

    name: str  # one of the constants above
    onset: Onset
    has_new_line: bool = False  # whether to estimate coefficients after the onset
    # A break is unlikely, and the gap is either still open or back near zero.
    may_be_volatility: bool = False
    may_be_false: bool = False
    return_row: int | None = None  # the first row after a passing excursion
    later_break: int | None = None  # the first row of a clearer break after the alarm


def judge(
    episode: Episode,
    data: Standard,
    posterior: Posterior,
    is_outlier: Bools,
    robust: bool,
) -> Verdict:
    """Return the verdict on an episode's alarm.

    In ``data`` the rows that ``is_outlier`` marks have been replaced. ``robust`` says
    that the statistic ignores isolated outliers, so that the size of one is no reason
    to blame the alarm on it.
    """
    onset = posterior.onset
    break_is_unlikely = posterior.p_none > _LIKELY
    break_came_later = posterior.p_after_alarm > _ALMOST_SURE
    later_break = None
    if break_came_later and posterior.p_none <= _LIKELY:
        later_break = posterior.clearest_break

    outlier = _last_outlier(episode, is_outlier)
    if outlier is not None:
        is_cause = break_is_unlikely or break_came_later
        if not robust and max(posterior.p_changed, posterior.p_lost) < _CONVINCING:
            # A burst of volatility can look like an excursion.
            is_cause |= _dominates_residuals(episode, outlier)
        if is_cause:
            only_that_row = Onset(outlier, outlier, outlier)
            return Verdict(OUTLIER, only_that_row, later_break=later_break)

    n_rows = len(episode.y)
    n_coefficients = len(episode.names) + n_deterministics(episode.trend)
    can_fit_line = n_rows - onset.row >= n_coefficients + _SPARE_ROWS
    is_early = not can_fit_line or n_rows - 1 - episode.alarm < _EARLY_ROWS
    undecided = Verdict(EARLY if is_early else UNCLEAR, onset, can_fit_line)

    if break_is_unlikely:
        if not near_line(data)[-1]:
            return undecided._replace(may_be_volatility=True)
        if is_early:
            return undecided._replace(may_be_false=True)
        return Verdict(NONE, onset, may_be_false=True)
    if break_came_later:
        return undecided._replace(later_break=later_break)
    if can_fit_line:
        if posterior.p_changed >= _CONVINCING:
            return Verdict(CHANGED, onset, has_new_line=True)
        if posterior.p_lost >= _CONVINCING:
            return Verdict(LOST, onset)
        if posterior.p_passing >= _CONVINCING:
            return Verdict(PASSING, onset, return_row=_return_row(data, posterior))
    return undecided


def _last_outlier(episode: Episode, is_outlier: Bools) -> int | None:
    """Return the last outlying row that was monitored by the alarm, if there is one.

    Return None if it is the episode's last row, which could as well begin a break.
    """
    outliers = episode.m + np.flatnonzero(is_outlier[episode.m : episode.alarm + 1])
    if outliers.size and outliers[-1] < len(episode.y) - 1:
        return int(outliers[-1])
    return None


def _dominates_residuals(episode: Episode, row: int) -> bool:
    """Return whether a row has over half of the squared residuals up to the alarm."""
    m = episode.m
    as_given = standard_rows(episode.y, episode.x, m, episode.trend, episode.slopes)
    residuals = as_given.rows[m : episode.alarm + 1, -1]
    return bool(2 * residuals[row - m] ** 2 > residuals @ residuals)


def _return_row(data: Standard, posterior: Posterior) -> int:
    """Return the row from which the old relation holds again after an excursion."""
    row = posterior.onset.row + 1 + int(posterior.excursion_ends.argmax())
    previous_gap, gap = data.rows[row - 1 : row + 1, -1]
    # If this row is nearer the previous gap than the line, the return is one later.
    if abs(gap) > abs(gap - previous_gap):
        return row + 1
    return row
