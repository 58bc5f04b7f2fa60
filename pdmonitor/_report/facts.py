"""The list of a lone run's figures, which the text report and the page both show."""

from typing import Any

import numpy as np

from pdmonitor._base.text import label_text, rounded
from pdmonitor._report import overview
from pdmonitor._report.summary import alarms_of
from pdmonitor._results.lines import latest_slopes
from pdmonitor._results.view import View
from pdmonitor._results.wording import tolerance_band_words

_MOST_ALARMS = 12  # whose dates are listed


def facts_of_run(view: View) -> dict[str, str]:
    """Return a lone run's figures as text, each under its heading."""
    row = overview.summary_for_reports(view).iloc[0].dropna()
    has_episodes = "episode" in view.ds.dims
    facts = {}
    tolerance_band = view.tolerance_bands[0]
    if tolerance_band:
        words = tolerance_band_words(tolerance_band)
        facts["alarms only while"] = f"{view.y_names()[0]} is {words}"
    if row.get("n_alarms", 0) > 1:
        facts["alarms in all"] = _all_alarms(view)
    if "alarm_probability" in row:
        facts["alarm probability"] = _alarm_probability(view, row)
    if "p_value" in row and not view.episodes.are_recorded:
        facts["p-value"] = f"{row['p_value']:.3g}"
    if "false_alarms_per_year" in row:
        rate = row["false_alarms_per_year"]
        facts["false alarms"] = f"about {rate:.2g} a year by chance"

    if view.is_reverse[0]:
        slopes = np.resize(view.numbers("window_beta"), len(view.regressors))
        facts["latest slopes"] = _slopes(view, slopes)
    else:
        heading = "slopes in force" if has_episodes else "slopes"
        facts[heading] = _slopes(view, latest_slopes(view)[0])
    facts["first calibration" if has_episodes else "calibration"] = (
        f"{row['m']} rows, residual autocorrelation {row['autocorrelation']:.2f}"
    )
    facts["choices"] = row.get("choices", "")

    facts["horizon"] = overview.horizon_words(view)
    shift = row.get("detectable_shift", np.nan)
    if "alarm_time" not in row and np.isfinite(shift):
        when = " at first" if has_episodes else ""
        facts["detectable shift"] = f"about {rounded(shift)}{when}"
    facts["band"] = _last_band(view)
    if row["n_trimmed"] or row["n_dropped"]:
        facts["incomplete rows"] = (
            f"{row['n_trimmed']} trimmed at the ends, {row['n_dropped']} dropped inside"
        )
    return {heading: words for heading, words in facts.items() if words}


def _all_alarms(view: View) -> str:
    """Count a lone run's alarms, and list the dates of the latest."""
    alarms = alarms_of(view)
    dates = []
    for date, by_seed in zip(alarms["alarm_time"], alarms["by_seed"], strict=True):
        dates.append(f"{label_text(date)} (seed)" if by_seed else label_text(date))
    latest = ", ".join(dates[-_MOST_ALARMS:])
    if len(dates) > _MOST_ALARMS:
        latest = f"..., {latest}"
    return f"{len(dates)}: {latest}"


def _alarm_probability(view: View, row: Any) -> str:
    """Give the share of seeds that alarm, from the known values of a summary's row."""
    words = f"{row['alarm_probability']:.0%}"
    if view.settings.renew:
        which = "the first alarm's" if "alarm_time" in row else "the last"
        words += f" in {which} horizon"
    if "median_alarm_time" in row:
        words += f", median date over seeds {label_text(row['median_alarm_time'])}"
    return words


def _slopes(view: View, slopes: Any) -> str:
    """List a lone run's slopes, and mark those that it did not estimate itself."""
    are_given = np.resize(view.numbers("beta_given"), len(slopes)) > 0
    is_pooled = np.isfinite(view.numbers("pooled_se")).any()
    origin = " (pooled)" if is_pooled else " (given)"
    terms = []
    for name, slope, is_given in zip(view.x_names([0]), slopes, are_given, strict=True):
        if np.isfinite(slope):
            mark = origin if is_given else ""
            terms.append(f"{name} {slope:.4g}{mark}")
    return ", ".join(terms)


def _last_band(view: View) -> str:
    """Describe a lone run's band on the last date that has one, or return ""."""
    if "band" not in view.ds or not view.has_paths:
        return ""
    band = view.flat("band")[0]
    known = np.flatnonzero(np.isfinite(band))
    if not known.size:
        return ""
    last = known[-1]
    return f"{rounded(band[last])} from the line, at {view.text(view.grid[last])}"
