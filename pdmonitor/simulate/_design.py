"""The data-generating process of Trapani and Whitehouse, with extensions."""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, check_choice, check_count, check_number
from pdmonitor._base.limits import FEWEST_ROWS
from pdmonitor._base.types import Floats
from pdmonitor._numeric.streams import key_of
from pdmonitor._run.settings import check_options
from pdmonitor._run.sweeps import points, split_sweeps

_ALTERNATIVES = ("none", "slope", "spurious", "unrelated", "cointegrates")
_MOST_VALUES = 2 * 10**8  # of y and x in one sample
_SPARE_ROWS = 7  # the calibration rows needed beyond one for each regressor


@dataclass(frozen=True)
class Design:
    r"""A data-generating process: a cointegrating regression, and how it breaks.

    For observations i = 1..T, before any break:

    .. math::

        y_i = \text{intercept} + \text{trend slope} \cdot i + \beta \sum_j x_{ij} + e_i

        x_i = x_{i-1} + \text{drift} + u_i

        u_i = \rho_x u_{i-1} + v_i, \quad v_i \sim N(0, \sigma_u^2)

    The error e is an AR(1) with coefficient ``rho_e`` and innovations
    :math:`w_i + \rho_{xe} v_i`, where w has unit variance, and is scaled to unit
    variance itself. All recursions start from zero.

    Parameters
    ----------
    T, m : int
        The number of observations, and of those that calibrate.
    alternative : str, default "none"
        After ``break_at`` nothing changes ("none"), or each slope rises by
        ``delta_beta`` ("slope"), or the error goes on from its last value as a random
        walk ("spurious"). For reverse monitoring the error begins as a random walk,
        and stays one ("unrelated") or turns stationary around its last value
        ("cointegrates").
    delta_beta : float, default 0.5
        The change in each slope; used only by "slope".
    step_variance : float, default 1.0
        The variance of the random walk's step, as a multiple of that of the
        stationary regime's scaled innovation; used only by "spurious".
    break_at : int, optional
        The last stable observation, ``k*``; by default ``m + T // 4``.
    rho_e, rho_x : float, default 0
        The persistence of the error and of the regressors' increments.
    rho_xe : float, default 0
        Endogeneity. With p regressors it loads on :math:`\sum_j v_{ij} / \sqrt{p}`.
    sigma_u2 : float, default 2.0
        The variance of v.
    beta, intercept, trend_slope : float, default 1, 0 and 0
        The coefficients before the break.
    regressors : int, default 1
        The number of independent regressors.
    drift : float, default 0
        A constant added to each increment of the regressors.
    rho_e2, ma : float, default 0
        A second autoregressive lag and a moving-average term in the error.
    errors : {"normal", "t", "garch"}, default "normal"
        The law of w.
    t_degrees : float, default 5
        The degrees of freedom for "t", above 2.
    garch_alpha, garch_beta : float, default 0.1 and 0.8
        The GARCH(1, 1) weights on the last squared shock and the last variance.
    volatility : float, default 1.0
        The factor on the error's innovations after ``break_at``, whatever the
        alternative. By itself it breaks no relation.
    rho_walk, ma_walk : float, default 0
        An autoregressive and a moving-average term in the steps of the error's walk,
        under "unrelated" and "cointegrates".

    References
    ----------
    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> design = pm.simulate.Design(T=200, m=50, alternative="slope", break_at=100)
    >>> ds = pm.monitor(design.sample(seed=1), "y", "x", start=design.m + 1)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    118
    """

    T: int
    m: int
    alternative: str = "none"
    delta_beta: float = 0.5
    step_variance: float = 1.0
    break_at: int | None = None
    rho_e: float = 0.0
    rho_x: float = 0.0
    rho_xe: float = 0.0
    sigma_u2: float = 2.0
    beta: float = 1.0
    intercept: float = 0.0
    trend_slope: float = 0.0
    regressors: int = 1
    drift: float = 0.0
    rho_e2: float = 0.0
    ma: float = 0.0
    errors: str = "normal"
    t_degrees: float = 5.0
    garch_alpha: float = 0.1
    garch_beta: float = 0.8
    volatility: float = 1.0
    rho_walk: float = 0.0
    ma_walk: float = 0.0

    def __post_init__(self) -> None:
        check_count("T", self.T, FEWEST_ROWS + 1)
        check_count("m", self.m, FEWEST_ROWS, self.T - 1)
        check_count("regressors", self.regressors, 0, self.m - _SPARE_ROWS)
        if int(self.T) * (int(self.regressors) + 1) > _MOST_VALUES:
            raise InputError(
                f"T = {self.T:,} gives a sample over the limit of {_MOST_VALUES:,} "
                "values. Use a smaller T."
            )
        check_choice("alternative", self.alternative, _ALTERNATIVES)
        check_choice("errors", self.errors, ("normal", "t", "garch"))
        for field in dataclasses.fields(self):
            if isinstance(field.default, float):
                check_number(field.name, getattr(self, field.name))
        check_number("rho_x", self.rho_x, -1, 1, exclusive=True)
        check_number("rho_walk", self.rho_walk, -1, 1, exclusive=True)
        check_number("rho_e2", self.rho_e2, -1, 1, exclusive=True)
        limit = 1 - self.rho_e2  # for a stationary error
        check_number("rho_e", self.rho_e, -limit, limit, exclusive=True)
        check_number("sigma_u2", self.sigma_u2, 0, exclusive=True)
        check_number("step_variance", self.step_variance, 0, exclusive=True)
        check_number("volatility", self.volatility, 0, exclusive=True)
        check_number("t_degrees", self.t_degrees, 2, exclusive=True)
        if min(self.garch_alpha, self.garch_beta) < 0 or (
            self.garch_alpha + self.garch_beta >= 1
        ):
            raise InputError("garch_alpha and garch_beta must be >= 0 and sum below 1.")
        if changes(self) or self.volatility != 1:
            check_count("break_at", last_stable(self), self.m, self.T - 1)
        if not self.regressors and (self.rho_xe or self.alternative == "slope"):
            raise InputError("rho_xe and a slope break need at least one regressor.")

    def sample(self, seed: int = 0) -> pd.DataFrame:
        """Draw one data set: the first replication of a study with this seed.

        Parameters
        ----------
        seed : int, default 0
            Equal designs and seeds give equal data.

        Returns
        -------
        DataFrame
            Columns y and x (or x1, x2, ...), on observation numbers 1..T. Monitor it
            with ``start=m + 1``.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.simulate.Design(T=200, m=50).sample(seed=1)
        >>> df.head(3).round(2)  # doctest: +NORMALIZE_WHITESPACE
                        y     x
        observation
        1           -1.61 -1.41
        2           -2.44 -2.26
        3           -2.87 -0.93
        """
        check_count("seed", seed, 0)
        y, x = draw(self, seed, 0, 1)
        names = [f"x{number}" for number in range(1, self.regressors + 1)]
        if self.regressors == 1:
            names = ["x"]
        columns = dict(zip(names, x[0], strict=True))
        index = pd.RangeIndex(1, self.T + 1, name="observation")
        return pd.DataFrame({"y": y[0], **columns}, index)


def changes(design: Design) -> bool:
    """Return whether the design's relation changes after ``break_at``."""
    return design.alternative not in ("none", "unrelated")


def last_stable(design: Design) -> int:
    """Return the last observation before the break, ``k*``."""
    return design.m + design.T // 4 if design.break_at is None else design.break_at


def stream_name(design: Design, seed: int, block: int) -> str:
    """Return the name of the random stream of a design's block of replications.

    Only fields that differ from their defaults enter the name, so adding a field to
    `Design` leaves the draws of existing designs as they were.
    """
    changed = {}
    for field in dataclasses.fields(design):
        value = getattr(design, field.name)
        if value != field.default:
            changed[field.name] = value if isinstance(value, str) else float(value)
    return f"{changed} {seed} {block}"


def draw(design: Design, seed: int, block: int, count: int) -> tuple[Floats, Floats]:
    """Return y as (replication, time) and x as (replication, regressor, time)."""
    key = key_of(stream_name(design, seed, block))
    p = design.regressors
    i = np.arange(1, design.T + 1)
    k = last_stable(design)
    normals = np.random.default_rng([key, 0]).standard_normal((count, p + 1, design.T))

    v = normals[:, 1:] * math.sqrt(design.sigma_u2)
    x = _arma_filter(v, [1.0], [1.0, -design.rho_x]).cumsum(axis=2)
    if design.drift:
        x += design.drift * i
    sum_of_x = _sum_of_regressors(x)

    shocks = _error_shocks(design, normals[:, 0], key)
    if design.rho_xe:
        shocks += design.rho_xe / math.sqrt(p) * _sum_of_regressors(v)
    shocks = shocks / _error_deviation(design)
    if design.volatility != 1:
        shocks[:, k:] *= design.volatility

    y = _errors(design, shocks)  # added to in place, to save a copy
    if design.alternative == "slope":
        y[:, k:] += design.delta_beta * sum_of_x[:, k:]
    y += design.beta * sum_of_x
    if design.intercept or design.trend_slope:
        y += design.intercept + design.trend_slope * i
    return y, x


def _errors(design: Design, shocks: Floats) -> Floats:
    """Return the regression errors, from innovations that it may overwrite."""
    k = last_stable(design)
    ma = [1.0, design.ma]
    ar = [1.0, -design.rho_e, -design.rho_e2]
    if design.alternative in ("unrelated", "cointegrates"):
        steps = _arma_filter(shocks, [1.0, design.ma_walk], [1.0, -design.rho_walk])
        errors = steps.cumsum(axis=1)
        if design.alternative == "cointegrates":
            errors[:, k:] = errors[:, k - 1, None] + _arma_filter(shocks[:, k:], ma, ar)
        return errors
    errors = _arma_filter(shocks, ma, ar)
    if design.alternative == "spurious":
        walk = math.sqrt(design.step_variance) * shocks[:, k:].cumsum(axis=1)
        errors[:, k:] = errors[:, k - 1, None] + walk
    return errors


def _sum_of_regressors(columns: Floats) -> Floats:
    """Sum over the regressors, without a copy if there is only one."""
    return columns[:, 0] if columns.shape[1] == 1 else columns.sum(axis=1)


def _arma_filter(shocks: Floats, ma: list[float], ar: list[float]) -> Floats:
    """Filter the last axis by the moving-average and autoregressive polynomials."""
    has_lags = any(ma[1:]) or any(ar[1:])
    if not shocks.size or not has_lags:
        return shocks
    from scipy.signal import lfilter  # slow to import

    return np.asarray(
        lfilter(np.trim_zeros(ma), np.trim_zeros(ar), shocks), dtype=float
    )


def _error_shocks(design: Design, normals: Floats, key: int) -> Floats:
    """Turn standard normals into the design's unit-variance shocks."""
    if design.errors == "t":
        degrees = design.t_degrees
        rng = np.random.default_rng([key, 1])
        return normals * np.sqrt((degrees - 2) / rng.chisquare(degrees, normals.shape))
    if design.errors == "garch":
        alpha = design.garch_alpha
        beta = design.garch_beta
        variance = np.ones(len(normals))
        for column in normals.T:
            column *= np.sqrt(variance)
            variance = 1 - alpha - beta + alpha * column**2 + beta * variance
    return normals


def _error_deviation(design: Design) -> float:
    """Return the standard deviation of the stationary ARMA(2, 1) before scaling."""
    ar1 = design.rho_e
    ar2 = design.rho_e2
    ma = design.ma
    variance = (1 - ar2) / ((1 + ar2) * ((1 - ar2) ** 2 - ar1**2))
    variance *= 1 + ma**2 + 2 * ma * ar1 / (1 - ar2)
    return math.sqrt(variance * (1 + design.rho_xe**2 * design.sigma_u2))


def grid(**parameters: Any) -> list[Design]:
    """Return a design for every combination of the parameters' values.

    Parameters
    ----------
    **parameters
        Fields of `Design`, each a value or a list of values.

    Returns
    -------
    list of Design

    Examples
    --------
    >>> import pdmonitor as pm
    >>> designs = pm.simulate.grid(T=200, m=[50, 100], alternative=["none", "slope"])
    >>> [(design.m, design.alternative) for design in designs]
    [(50, 'none'), (50, 'slope'), (100, 'none'), (100, 'slope')]
    """
    check_options("grid", parameters, Design.__dataclass_fields__)
    fixed, sweeps = split_sweeps(parameters)
    return [Design(**point) for point in points(fixed, sweeps)]


def paper_grid(**fields: Any) -> list[Design]:
    """Return the 288 designs of the tables of Trapani and Whitehouse.

    Parameters
    ----------
    **fields
        Other fields to set in every design, such as ``step_variance=2``.

    Returns
    -------
    list of Design

    References
    ----------
    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> designs = pm.simulate.paper_grid()
    >>> len(designs)
    288
    >>> sorted({(design.T, design.m) for design in designs})
    [(100, 25), (100, 50), (200, 50), (200, 100), (400, 100), (400, 200)]
    """
    breaks = [("none", 0.0), ("slope", 0.5), ("slope", 1.0), ("spurious", 0.0)]
    lengths = (100, 200, 400)
    divisors = (4, 2)  # a quarter or a half of the sample calibrates
    designs = []
    for (alternative, delta), T, divisor in itertools.product(
        breaks, lengths, divisors
    ):
        designs += grid(
            T=T,
            m=T // divisor,
            alternative=alternative,
            delta_beta=delta,
            rho_e=[0.0, 0.5, 0.9],
            rho_xe=[0.0, 0.5],
            rho_x=[0.0, 0.5],
            **fields,
        )
    return designs
