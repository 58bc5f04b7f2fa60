"""The posterior of the date and the kind of the break behind one alarm.

It combines the marginal likelihoods of `pdmonitor._diagnostics.onset`. The four models
have equal prior probabilities, and so have the dates up to the alarm.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdmonitor._base.types import Floats
from pdmonitor._diagnostics.onset import Standard, weigh_breaks, weigh_excursions

# The quantiles of the onset at which the evidence for an excursion is computed.
_TRIAL_QUANTILES = [0.1, 0.3, 0.5, 0.7, 0.9]


class Onset(NamedTuple):
    """The first row of a break, and the ends of an interval for that row."""

    row: int
    low: int
    high: int


class Posterior(NamedTuple):
    """What an episode's rows say about a break. Rows count from the episode's first."""

    onset: Onset  # the median and a credible interval, for a break by the alarm
    p_changed: float
    p_lost: float
    p_passing: float
    p_none: float
    # The next two allow a lasting break to begin at any monitored row.
    p_after_alarm: float  # the probability that it began after the alarm
    clearest_break: int  # its most probable first row
    # The evidence for each end date of an excursion that begins at the median onset.
    excursion_ends: Floats


def posterior_of(data: Standard, m: int, alarm: int, level: float) -> Posterior:
    """Return the posterior for an alarm at row ``alarm``, after m calibration rows.

    ``level`` is the probability that the onset's interval covers.
    """
    evidence = weigh_breaks(data, m)
    lasting_by_onset = np.logaddexp(evidence.shift, evidence.walk)
    n_onsets = alarm - m + 1  # a break that explains the alarm began by then
    onset_cdf = special.softmax(lasting_by_onset[:n_onsets]).cumsum()[:-1]
    tail = (1 - level) / 2
    low, median, high = m + np.searchsorted(onset_cdf, [tail, 0.5, 1 - tail])

    changed: Any = special.logsumexp(evidence.shift[:n_onsets], b=1 / n_onsets)
    lost: Any = special.logsumexp(evidence.walk[:n_onsets], b=1 / n_onsets)

    # The evidence for an excursion is estimated by importance sampling, at quantiles of
    # the onset's posterior under a lasting break.
    trial_steps = np.searchsorted(onset_cdf, _TRIAL_QUANTILES).tolist()
    excursions = {step: weigh_excursions(data, m + step) for step in set(trial_steps)}
    log_ratios = [_log_mean(excursions[s]) - lasting_by_onset[s] for s in trial_steps]
    passing = np.logaddexp(changed, lost) + _log_mean(log_ratios)

    probabilities = special.softmax([changed, lost, passing, evidence.no_break])
    p_changed, p_lost, p_passing, p_none = probabilities.tolist()
    return Posterior(
        onset=Onset(median, low, high),
        p_changed=p_changed,
        p_lost=p_lost,
        p_passing=p_passing,
        p_none=p_none,
        p_after_alarm=special.softmax(lasting_by_onset)[n_onsets:].sum(),
        clearest_break=m + int(lasting_by_onset.argmax()),
        excursion_ends=excursions[median - m],
    )


def _log_mean(logarithms: Any) -> Any:
    """Return the logarithm of the mean of some numbers, given their logarithms."""
    return special.logsumexp(logarithms, b=1 / len(logarithms))
