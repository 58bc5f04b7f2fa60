"""Rules on verdicts that may be wrong: a missed break, or an alarm without one."""

from collections.abc import Iterator

import numpy as np

from pdmonitor._base.findings import Caveat, Finding, Kind
from pdmonitor._base.types import Bools
from pdmonitor._core.signs import SignStatistic
from pdmonitor._results.detectable_shift import detectable_shifts
from pdmonitor._results.excursions import excursions
from pdmonitor._results.view import View, once_per_view, runs_where
from pdmonitor._results.wording import gap_words
from pdmonitor.statistics import AdaptiveResiduals, PartialSums

ALARM_FROM_CALIBRATION = Kind(
    "alarm-from-calibration",
    Caveat(
        rank=50,
        text="The calibration rows alone raised this alarm, so it marks no new break.",
        label="calibration",
        mark="c",
    ),
)
MISSED_GAP = Kind(
    "missed-gap",
    Caveat(
        rank=60,
        text="The gap went far beyond its usual range, and raised no alarm.",
        label="large gap",
        mark="g",
    ),
)
LOW_POWER = Kind(
    "low-power",
    Caveat(
        rank=120,
        text="Only a very large shift would have been found.",
        label="weak",
        mark="?",
        matters="silence",
    ),
)

_VERY_LARGE = 8.0  # a detectable shift, in standard deviations of the calibration
_FINDS_MORE = "Use method='calibrated', which finds smaller breaks."


@once_per_view
def _is_sensitive(view: View) -> Bools:
    """Return which runs already use a method that finds small breaks."""
    return view.uses("statistic", AdaptiveResiduals | SignStatistic)


@once_per_view
def _has_low_power(view: View) -> Bools:
    """Return which runs without an alarm could have found only a very large shift."""
    limits = _VERY_LARGE * view.numbers("residual_scale") + view.margins
    is_silent = view.flat("status") == "stable"
    return np.asarray(is_silent & (detectable_shifts(view) > limits))


def missed_gaps(view: View) -> Iterator[Finding]:
    """Name each run's largest stretch of large gaps that raised no alarm."""
    y_names = view.y_names()
    # The finding on low power gives the same advice, which need not stand twice.
    needs_advice = ~(_is_sensitive(view) | _has_low_power(view))
    for run, excursion in excursions(view).items():
        first = view.text(excursion.first)
        last = view.text(excursion.last)
        dates = f"at {first}" if first == last else f"from {first} to {last}"
        text = (
            f"No alarm came when {y_names[run]} left its usual range {dates}, and "
            f"reached {gap_words(excursion.gap, excursion.scale)}."
        )
        advice = _FINDS_MORE if needs_advice[run] else ""
        # A report may also tell of another large gap, so this one needs its dates.
        plain = f"No alarm came for the large gap {dates}."
        yield Finding(MISSED_GAP, run, text, advice, plain=plain)


def low_power(view: View) -> Iterator[Finding]:
    """Find the runs without an alarm that could have found only a very large shift."""
    shifts = detectable_shifts(view)
    scales = view.numbers("residual_scale")
    is_sensitive = _is_sensitive(view)
    for run in runs_where(_has_low_power(view)):
        text = "No shift from halfway through would be found in so few steps."
        if np.isfinite(shifts[run]):
            text = (
                f"This run would find only a shift of about {shifts[run]:.3g} or more, "
                f"which is {shifts[run] / scales[run]:.0f} standard deviations."
            )
        advice = _FINDS_MORE
        if is_sensitive[run]:
            advice = (
                "The calibration cannot rule out such swings: use more rows, or "
                "regressors that fit better."
            )
        yield Finding(LOW_POWER, run, text, advice)


def alarms_from_calibration(view: View) -> Iterator[Finding]:
    """Find the Wagner-Wied alarms at step 1 that the calibration rows alone raised."""
    starts = view.ordinals("monitoring_start")
    is_at_once = view.alarmed() & (view.ordinals("alarm_time") == starts)
    for run in runs_where(view.uses("statistic", PartialSums) & is_at_once):
        if view.has_paths and _is_due_to_first_step(view, run, starts[run]):
            continue
        text = (
            "The calibration rows alone took the Wagner-Wied detector over its "
            "boundary on the first step. That is no new break: run check() on those "
            "rows."
        )
        yield Finding(ALARM_FROM_CALIBRATION, run, text)


def _is_due_to_first_step(view: View, run: int, start: int) -> bool:
    """Return whether the first monitored row outweighs the whole calibration."""
    residuals = view.flat("residual")[run, view.grid <= start]
    squared_sums = residuals[np.isfinite(residuals)].cumsum() ** 2
    if not squared_sums.size:  # a selection has left out those rows
        return True
    return bool(squared_sums[-1] > squared_sums[:-1].sum())


RULES = (missed_gaps, low_power, alarms_from_calibration)
