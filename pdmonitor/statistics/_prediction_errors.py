"""Statistics on standardised prediction errors, made for the bootstrap boundary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmonitor._base.errors import check_number
from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Statistic
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._numeric import tuning
from pdmonitor._numeric.regression import (
    autocorrelation,
    dot,
    running_mean,
    running_sum,
    with_recent,
)
from pdmonitor.statistics._leverage import leverage_of, leverage_state


class _Standardised(Statistic):
    """Base of statistics on the standardised residuals z = e / sqrt(s^2 + omega^2 h).

    s^2 is the calibration variance, omega^2 the long-run variance and h the row's
    leverage. The second term is the variance that estimating the line adds, which grows
    as the regressors move away from their calibration range.
    """

    uses_horizon = False

    def calibrate_block(self, sample: SampleBlock) -> State:
        variance = dot(sample.residual, sample.residual)[:, None] / sample.m
        return leverage_state(sample) | {"variance": variance}

    def _standardised(self, state: State, block: Block) -> Floats:
        line_variance = state["long_run"] * leverage_of(state, block)
        spread = np.sqrt(state["variance"] + line_variance)
        return np.asarray(block.residual / spread)


@dataclass(frozen=True)
class SmoothedResiduals(_Standardised):
    r"""The absolute exponentially weighted mean of standardised residuals.

    Choose it with ``statistic="smoothed"``, under ``method="calibrated"``.

    Let e be the residual, :math:`s^2` its variance in the calibration sample,
    :math:`\omega^2` the long-run variance, h the row's leverage and w the ``weight``.
    The statistic at monitoring step k is :math:`|a_k|`, where :math:`a_0 = 0` and

    .. math::

        z_k = e_k / \sqrt{s^2 + \omega^2 h_k}

        a_k = (1 - w) a_{k-1} + w z_k

    A break pushes the residuals one way, while outliers and bursts of volatility
    largely cancel.

    Parameters
    ----------
    weight : float, default 0.2
        The weight of the newest residual, above 0 and up to 1.

    References
    ----------
    Roberts, S. W. (1959). Control chart tests based on geometric moving averages.
    Technometrics 1.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> options = {"method": "calibrated", "statistic": pm.SmoothedResiduals(0.1)}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2007-06
    """

    weight: float = 0.2

    def __post_init__(self) -> None:
        check_number("weight", self.weight, 0, exclusive=True)
        check_number("weight", self.weight, 0, 1)

    def calibrate_block(self, sample: SampleBlock) -> State:
        carried = np.zeros((len(sample.y), 1))
        return super().calibrate_block(sample) | {"carried": carried}

    def step_block(self, state: State, block: Block) -> Floats:
        scores = self._standardised(state, block)
        return np.abs(running_mean(state, "carried", scores, float(self.weight)))


@dataclass(frozen=True)
class PageCusum(_Standardised):
    r"""Page's CUSUM of squared standardised residuals.

    Choose it with ``statistic="page"``, under ``method="calibrated"``.

    With z the standardised residual of `SmoothedResiduals`, the statistic at monitoring
    step k is

    .. math:: W_k = \max(0, W_{k-1} + z_k^2 - \text{allowance}), \quad W_0 = 0

    Unlike `SmoothedResiduals`, it also reacts to a rise in the error's variance.

    Parameters
    ----------
    allowance : float, default 2.0
        The value of :math:`z^2` above which evidence builds up.

    References
    ----------
    Page, E. S. (1954). Continuous inspection schemes. Biometrika 41.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> options = {"method": "calibrated", "statistic": pm.PageCusum(allowance=3)}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2009-02
    """

    allowance: float = 2.0

    def __post_init__(self) -> None:
        check_number("allowance", self.allowance, 0, exclusive=True)

    def calibrate_block(self, sample: SampleBlock) -> State:
        return super().calibrate_block(sample) | {"sum": 0.0, "lowest": 0.0}

    def step_block(self, state: State, block: Block) -> Floats:
        # The recursion is the rise of the plain sum above its lowest point so far.
        excess = self._standardised(state, block) ** 2 - float(self.allowance)
        total = running_sum(state, "sum", excess)
        lowest = np.minimum.accumulate(np.minimum(total, state["lowest"]), axis=1)
        state["lowest"] = lowest[:, -1:].copy()
        return np.asarray(total - lowest)


_JUMP_ROWS = 3


@dataclass(frozen=True)
class AdaptiveResiduals(_Standardised):
    r"""The largest of three signs of a break, each scaled by the current volatility.

    Choose it with ``statistic="adaptive"``. It is the statistic of
    ``method="calibrated"``.

    Let e be the residuals, :math:`\rho` their first autocorrelation over the m
    calibration rows, and :math:`v_i = e_i - \rho e_{i-1}` their innovations. The
    current volatility r is the exponentially weighted mean of the squared changes in v,
    relative to the calibration sample, and at least 0.6. Using changes keeps a break
    itself out of r. With :math:`s^2`, :math:`\omega^2` and the leverage h as in
    `SmoothedResiduals`, the signs are the absolute values of:

    - level: the weighted mean of e (weight 0.2) over :math:`\sqrt{r s^2 + \omega^2 h}`;
    - drift: the weighted mean of v (weight 0.03) over its standard error, times
      :math:`m / (m + 100)`;
    - jump: 0.7 times the least of the last three :math:`|e|`, scaled like the level
      but with the r from before them, taken as at least 1.

    A residual that lies beyond both of the last two by more than eight standard
    deviations of v is set aside, and replaced by the one before. So one bad price
    raises no alarm, while a lasting jump counts from its second row.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> options = {"method": "calibrated", "statistic": pm.AdaptiveResiduals()}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-04
    """

    def calibrate_block(self, sample: SampleBlock) -> State:
        state = super().calibrate_block(sample)
        e = sample.residual
        rho = autocorrelation(e)[:, None]
        v = e[:, 1:] - rho * e[:, :-1]
        squares = np.diff(v) ** 2 / 2  # each estimates the variance of v
        rounding_floor = 1e-24 * state["variance"]
        mean_square = np.maximum(squares.mean(axis=1)[:, None], rounding_floor)
        zero = np.zeros_like(rho)
        state.update(rho=rho, deviation=np.sqrt(mean_square), level=zero, drift=zero)
        # "spot" carries the current volatility r, which starts from 1.
        state["spot"] = zero + 1 - tuning.VOLATILITY_WEIGHT
        volatility = running_mean(
            state, "spot", squares / mean_square, tuning.VOLATILITY_WEIGHT
        )
        return state | {
            "last_spots": volatility[:, -_JUMP_ROWS:].copy(),
            "last_residuals": e[:, -2:].copy(),
            "last_used": e[:, -1:].copy(),
            "last_innovation": v[:, -1:] / state["deviation"],
        }

    def step_block(self, state: State, block: Block) -> Floats:
        # The bootstrap spends most of its time here. So arrays are changed in place,
        # and the three signs are compared as squares, which saves two square roots.
        recent = with_recent(state, "last_residuals", block.residual)
        e = _without_outliers(state, recent)

        # The innovations, in their standard deviations.
        v = state["rho"] * with_recent(state, "last_used", e)[:, :-1]
        np.subtract(e, v, out=v)
        v *= 1 / state["deviation"]

        # The volatility r, now and from before the rows of a jump.
        changes = np.diff(with_recent(state, "last_innovation", v))
        changes *= changes
        changes *= 0.5
        volatility = running_mean(state, "spot", changes, tuning.VOLATILITY_WEIGHT)
        volatility_history = with_recent(state, "last_spots", volatility)
        earlier_volatility = volatility_history[:, :-_JUMP_ROWS]
        np.maximum(volatility, tuning.LEAST_VOLATILITY, out=volatility)
        leverage = leverage_of(state, block)
        line_variance = state["long_run"] * leverage

        level = running_mean(state, "level", e, tuning.LEVEL_WEIGHT)
        level *= level
        level /= state["variance"] * volatility + line_variance

        drift = running_mean(state, "drift", v, tuning.DRIFT_WEIGHT)
        drift *= trust(state["m"])
        drift *= drift
        variance_of_mean = tuning.DRIFT_WEIGHT / (2 - tuning.DRIFT_WEIGHT)
        drift /= variance_of_mean * volatility + leverage * np.maximum(volatility, 1)

        recent *= recent
        jump = np.minimum(recent[:, :-2], recent[:, 1:-1])
        np.minimum(jump, recent[:, 2:], out=jump)
        jump *= tuning.JUMP_SHARE**2
        jump /= state["variance"] * np.maximum(earlier_volatility, 1) + line_variance

        np.maximum(level, drift, out=level)
        np.maximum(level, jump, out=level)
        return np.sqrt(level, out=level)


def _without_outliers(state: State, recent: Floats) -> Floats:
    """Replace a residual that is far from the two before it with the one before."""
    older = recent[:, :-2]
    old = recent[:, 1:-1]
    new = recent[:, 2:]
    limit = tuning.MONITORED_OUTLIER * state["deviation"]
    aside = np.abs(new - old) > limit
    state["set_aside"] = aside  # narrowed in place below
    if not aside.any():
        return new.copy()
    aside &= np.sign(new - old) * (new - older) > limit
    return np.where(aside, old, new)


def trust(m: Any) -> Any:
    """Return the weight of the drift sign, which is lower in a short calibration."""
    return m / (m + tuning.DRIFT_ROWS)
