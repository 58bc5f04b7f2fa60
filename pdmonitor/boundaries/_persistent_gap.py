"""The boundary of the band, simulated from a stable relation with a persistent gap."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pdmonitor._base.limits import check_simulated_rows
from pdmonitor._base.types import Floats, Ints, State
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._numeric.band import highest_persistence
from pdmonitor.boundaries._by_shape import Shape, maxima_by_drift
from pdmonitor.boundaries._simulated import SimulatedBoundary, count_below

_RANK_RATIO = 1.03  # so a p-value is rounded up by about 3% of itself at most
# After a long calibration, the slowest gap hardly moves within a short horizon. A
# faster one then comes nearer to an alarm, and is simulated too.
_LONG_CALIBRATION = 500
_FASTER_PERSISTENCE = 0.95


@dataclass(frozen=True)
class PersistentGapBoundary(SimulatedBoundary):
    """A constant threshold for a stable relation whose gap closes slowly.

    Choose it with ``boundary="persistent-gap"``. It is the boundary of
    ``method="band"``.

    It needs a statistic that depends neither on y's units nor, much, on the gap's
    persistence, as `GapMedians` does. For any other use `BootstrapBoundary`.

    The run's own components monitor simulated relations from a fixed random stream. The
    regressors are Gaussian random walks with about the drift that the calibration's
    show. The gap is a Gaussian AR(1) with the coefficient 1 - 18 / (m + 40), where m is
    the number of calibration rows. That is 0.967 at m = 500 and 0.85 at m = 80. A gap
    that closes faster gives fewer false alarms than ``alpha``, and a slower one gives
    more. The threshold and ``p_value`` follow from the detector's maxima as in
    `BootstrapBoundary`, but a p-value is rounded up by as much as 3% of itself.

    One simulation serves all series with the same trend, number of regressors and
    drift, and the same m and horizon to two significant digits. Rows that are set aside
    by ``exclude`` or ``calibration="auto"`` do not count towards m.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability of a false alarm within the horizon, from 1e-5 to 0.25.
    replications : int, optional
        The number of samples; by default 1,999, or 10 / alpha - 1 if that is more.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> options = {"method": "band", "boundary": pm.PersistentGapBoundary(0.01)}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-03
    """

    _usual_count = 1999

    def calibrate_block(self, sample: SampleBlock) -> State:
        horizon = sample.closed_horizon("The band")
        check_simulated_rows(horizon, horizon)
        lengths = np.array([_two_digits(rows) for rows in _rows_in_use(sample)])
        ranks = self._ranks()
        levels = np.empty((len(lengths), len(ranks)))
        thresholds = np.empty((len(lengths), 1))
        for m in np.unique(lengths).tolist():
            maxima, drift_of_series = self._maxima(sample, m, _two_digits(horizon))
            members = lengths == m
            drifts = drift_of_series[members]
            levels[members] = maxima[:, -ranks][drifts]
            thresholds[members] = self._state(maxima)["threshold"][drifts]
        return {"levels": levels, "threshold": thresholds}

    def _maxima(self, sample: SampleBlock, m: int, horizon: int) -> tuple[Floats, Ints]:
        """Return the sorted (drift, sample) maxima, and their row for each series."""
        design = sample, m, horizon, self.n_simulated
        slowest = _StableRelations(highest_persistence(m))
        maxima, drift_of_series = maxima_by_drift(slowest, *design)
        if m > _LONG_CALIBRATION:
            faster = _StableRelations(_FASTER_PERSISTENCE)
            faster_maxima, _ = maxima_by_drift(faster, *design)
            maxima = np.maximum(maxima, faster_maxima)
        return maxima, drift_of_series

    def p_value(self, state: State, peak: Floats) -> Floats:
        total = self.n_simulated + 1
        p_values = np.r_[total, self._ranks()] / total
        return np.asarray(p_values[count_below(state["levels"], peak)])

    def _ranks(self) -> Ints:
        """Return the ranks of the simulated maxima that each series' state keeps.

        Rank 1 is the largest maximum, and comes last. Keeping every maximum would take
        hundreds of kilobytes for each series at the small alpha of a correction.
        """
        total = self.n_simulated
        exponents = np.arange(math.log(total, _RANK_RATIO))
        spaced = np.floor(_RANK_RATIO**exponents).astype(np.int64)
        return np.unique(np.r_[spaced, self._exceeding(total), total])[::-1]


def _rows_in_use(sample: SampleBlock) -> list[int]:
    """Return how many of each series' calibration rows are not set aside."""
    rows = np.full(len(sample.y), sample.m)
    if sample._unfilled is not None:
        rows -= sample._unfilled.aside.sum(axis=1)
    return [int(count) for count in rows]


def _two_digits(count: int) -> int:
    """Round to two significant digits, and a half upwards."""
    unit: int = 10 ** max(len(str(count)) - 2, 0)
    return (count + unit // 2) // unit * unit


@dataclass(frozen=True)
class _StableRelations:
    """Samples with random walks as x, and a stationary AR(1) as y: the slope is 0."""

    rho: float

    stream: ClassVar[str] = "persistent gaps"

    def draw(self, uniforms: Floats, shape: Shape) -> Floats:
        from scipy.signal import lfilter  # slow to import

        shocks = special.ndtri(uniforms)
        shocks[:, 0, 0] /= np.sqrt(1 - self.rho**2)  # the gap is stationary from row 1
        shocks[:, 1:2] += shape.drift
        gap = lfilter([1.0], [1.0, -self.rho], shocks[:, :1])
        return np.concatenate([gap, shocks[:, 1:].cumsum(axis=2)], axis=1)
