"""Statistics that accumulate evidence of a break from the residuals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmonitor._base.errors import SeriesError, check_choice, check_number
from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Statistic
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._numeric.regression import dot, running_sum


@dataclass(frozen=True)
class SquaredResiduals(Statistic):
    r"""The weighted sum of squared residuals of Trapani and Whitehouse.

    Choose it with ``statistic="squared-residuals"``. It is the statistic of
    ``method="randomised"``.

    With m calibration rows, residuals e and long-run variance :math:`\omega^2`, the
    statistic at row n is

    .. math::

        \psi = \frac{\sum_{i=m+1}^n e_i^2 / \omega^2}{(n + (n / m)^2)^{1 + \gamma}}

    Under stability it tends to zero; after a break it grows without limit.

    Parameters
    ----------
    gamma : float or "paper", default 0.45
        A larger value guards better against false alarms and reacts later. "paper"
        is the rule :math:`(1 - \delta) / (\theta - 1)` for a horizon of
        :math:`m^\theta`, which must be above m.
    delta : float, default 0.5
        The constant of that rule, between 0 and 1.

    References
    ----------
    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> statistic = pm.SquaredResiduals(gamma=0.3)
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", statistic=statistic)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2009-11
    """

    gamma: float | str = 0.45
    delta: float = 0.5

    def __post_init__(self) -> None:
        if isinstance(self.gamma, str):
            check_choice("gamma, if not a number,", self.gamma, ("paper",))
        else:
            check_number("gamma", self.gamma, 0, exclusive=True)
        check_number("delta", self.delta, 0, 1, exclusive=True)

    @property
    def uses_horizon(self) -> bool:  # type: ignore[override]
        """Whether the statistic depends on the horizon."""
        return self.gamma == "paper"

    def calibrate_block(self, sample: SampleBlock) -> State:
        return {
            "m": sample.m,
            "gamma": self._gamma(sample),
            "variance": sample.long_run_variance[:, None],
            "squares": 0.0,
        }

    def _gamma(self, sample: SampleBlock) -> float:
        if not isinstance(self.gamma, str):
            return float(self.gamma)
        horizon = sample.closed_horizon("gamma='paper'")
        if horizon <= sample.m:
            raise SeriesError(
                f"gamma='paper' needs a horizon above m, but the horizon is {horizon} "
                f"and m is {sample.m}. Give gamma as a number, or a longer horizon.",
                "short-horizon",
            )
        return float(paper_gamma(self.delta, sample.m, horizon))

    def step_block(self, state: State, block: Block) -> Floats:
        q = running_sum(state, "squares", block.residual**2) / state["variance"]
        return np.asarray(q * squares_weight(block.k, state["m"], state["gamma"]))


def paper_gamma(delta: float, m: Any, horizon: Any) -> Any:
    """Return (1 - delta) / (theta - 1), where horizon = m^theta."""
    return (1 - delta) / (np.log(horizon) / np.log(m) - 1)


def squares_weight(k: Any, m: Any, gamma: Any) -> Any:
    """Return one over the denominator of `SquaredResiduals` at step k."""
    i = k + m
    # With a huge gamma the denominator would overflow. Its inverse underflows quietly.
    return (i + (i / m) ** 2) ** (-1.0 - gamma)


@dataclass(frozen=True)
class KPSS(Statistic):
    r"""A weighted sum of squared partial sums of the residuals, as in the KPSS test.

    Choose it with ``statistic="kpss"``. It can replace `SquaredResiduals` in
    ``method="randomised"``.

    With m calibration rows, residuals e and long-run variance :math:`\omega^2`, the
    statistic at row n is

    .. math::

        Q = \frac{1}{\omega^2} \sum_{j=m+1}^n \left( \sum_{i=m+1}^j e_i \right)^2

        \psi = \frac{Q}{r n^\gamma}, \quad r = n^2 + \frac{n^4}{m^2}

    A linear trend adds :math:`n^5 / m^3` to r. Under stability Q is of order r, so the
    statistic tends to zero. A lasting shift makes Q grow as the cube of the number of
    rows since, where a sum of squares grows linearly.

    Parameters
    ----------
    gamma : float, default 0.45
        Between 0 and 1. A larger value guards better against false alarms and
        reacts later.

    Notes
    -----
    r adds up the orders that the sources of a residual's error give Q under stability.
    A partial sum has n times the order at row n; for the error, :math:`\sqrt{n}` times.

    =============================== =================== =================
    Source                          At row i            In Q
    =============================== =================== =================
    The error; a recursive constant 1                   :math:`n^2`
    A fixed constant                :math:`m^{-1/2}`    :math:`n^3 / m`
    The slope's error times x       :math:`i^{1/2} / m` :math:`n^4 / m^2`
    A fitted trend's error          :math:`i / m^{3/2}` :math:`n^5 / m^3`
    =============================== =================== =================

    The second is at most the sum of the first and the third. After a break Q is of
    order :math:`n^3` for a shift, and :math:`n^4` for a change of slope or lost
    cointegration. So with gamma below 1, the statistic diverges while n is of the order
    of m. The default gamma is the paper's.

    References
    ----------
    Kwiatkowski, D., Phillips, P. C. B., Schmidt, P. and Shin, Y. (1992). Testing the
    null hypothesis of stationarity against the alternative of a unit root. Journal of
    Econometrics 54.

    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> statistic = pm.KPSS(gamma=0.3)
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", statistic=statistic)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-03
    """

    gamma: float = 0.45

    uses_horizon = False

    def __post_init__(self) -> None:
        check_number("gamma", self.gamma, 0, 1, exclusive=True)

    def calibrate_block(self, sample: SampleBlock) -> State:
        return {
            "m": sample.m,
            "trend": sample.trend,
            "sum": 0.0,
            "squares": 0.0,
            "variance": sample.long_run_variance[:, None],
        }

    def step_block(self, state: State, block: Block) -> Floats:
        sums = running_sum(state, "sum", block.residual.copy())
        q = running_sum(state, "squares", sums**2) / state["variance"]
        has_trend = state["trend"] == "ct"
        weight = kpss_weight(block.k, state["m"], float(self.gamma), has_trend)
        return np.asarray(q * weight)


def kpss_weight(k: Any, m: Any, gamma: float, has_trend: Any) -> Any:
    """Return 1 / (r n^gamma) for `KPSS`; ``has_trend`` may be a Boolean array."""
    n = k + m
    return n ** (-2.0 - gamma) / (1 + (n / m) ** 2 + has_trend * (n / m) ** 3)


@dataclass(frozen=True)
class PartialSums(Statistic):
    r"""The detector of Wagner and Wied.

    Choose it with ``statistic="partial-sums"``. It is the statistic of
    ``method="wagner-wied"``.

    Let m be the number of calibration rows, T = m + horizon, S the partial sums of the
    residuals from row 1, and :math:`\omega^2` the long-run variance. At row i it is

    .. math::

        \frac{| \sum_{j=m+1}^i S_j^2 - \sum_{j=1}^m S_j^2 |}{T^2 \omega^2 (i / T)^p}

    where p is 5 with a linear trend and 3 otherwise.

    References
    ----------
    Wagner, M. and Wied, D. (2017). Consistent monitoring of cointegrating
    relationships: the US housing market and the subprime crisis. Journal of Time Series
    Analysis 38.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", method="wagner-wied")
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2008-12

    The bootstrap can find its threshold too:

    >>> options = {"statistic": pm.PartialSums(), "method": "calibrated"}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2012-02
    """

    def calibrate_block(self, sample: SampleBlock) -> State:
        total = sample.m + sample.closed_horizon("The Wagner-Wied monitor")
        sums = sample.residual.cumsum(axis=1)
        return {
            "m": sample.m,
            "length": total,
            "power": 5 if sample.trend == "ct" else 3,
            "scale": float(total) ** 2 * sample.long_run_variance[:, None],
            "sum": sums[:, -1].copy(),
            "excess": -dot(sums, sums),
        }

    def step_block(self, state: State, block: Block) -> Floats:
        sums = running_sum(state, "sum", block.residual.copy())
        excess = running_sum(state, "excess", sums**2)
        weight = ((block.k + state["m"]) / state["length"]) ** state["power"]
        return np.asarray(np.abs(excess) / state["scale"] / weight)
