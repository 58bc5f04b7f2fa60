"""The statistic of reverse monitoring: evidence that cointegration has begun."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.errors import InputError, SeriesError, check_count
from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Statistic
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._numeric.regression import (
    SPARE_ROWS,
    autocorrelation,
    combine,
    dot,
    n_deterministics,
    regress,
    running_mean,
    running_sum,
    with_recent,
)

_LAGS = 2  # of the filter that takes serial correlation out of the changes
_VARIANCE_WEIGHT = 0.05  # of the newest squared change, in the recent variance
_MOST_DEVIATIONS = 3.0  # larger changes are scaled down to this many
_ROUNDING = 1e-13  # the relative rounding error of a sum of squares


@dataclass(frozen=True)
class RollingVarianceRatio(Statistic):
    r"""Evidence of cointegration in the latest rows, for reverse monitoring.

    Choose it with ``statistic="variance-ratio"``. It is the statistic of
    ``method="reverse"``.

    On a window of the last n rows y is regressed on x twice, in changes and in levels.
    With SSR the sum of squared residuals, the statistic is the largest over the windows
    of

    .. math:: \sqrt{n \, \text{SSR}_\text{changes} / \text{SSR}_\text{levels}}

    Without cointegration the second sum is of order n times the first, and the
    statistic stays bounded. With it the two are alike, and the statistic grows as
    :math:`\sqrt{n}`.

    The data are first filtered by an AR(2) fitted to the calibration's changes. A
    change of over three recent standard deviations counts as three, so that a jump or a
    bad price is not taken for mean reversion. Running sums make the cost of a step
    independent of the windows' lengths.

    Parameters
    ----------
    windows : tuple of int, optional
        The window lengths n. With m calibration rows the defaults are 3m/5, which is
        quick, and 3m/2, which sees slow reversion. ``window_beta`` in the result is
        the slope on the first.

    Examples
    --------
    Here cointegration begins after observation 70:

    >>> import pdmonitor as pm
    >>> design = pm.simulate.Design(140, 50, "cointegrates", break_at=70)
    >>> df = design.sample(seed=0)
    >>> statistic = pm.RollingVarianceRatio(windows=(30, 60))
    >>> ds = pm.monitor(df, "y", "x", start=51, method="reverse", statistic=statistic)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    97
    """

    windows: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if self.windows is not None:
            if not (isinstance(self.windows, tuple | list) and self.windows):
                raise InputError(
                    f"windows must be like (60, 150), not {self.windows!r}."
                )
            for window in self.windows:
                check_count("A window", window, 10, 10**6)
            windows = tuple(int(window) for window in self.windows)
            object.__setattr__(self, "windows", windows)

    def calibrate_block(self, sample: SampleBlock) -> State:
        n_series, p, m = sample.x.shape
        windows = self.windows or (3 * m // 5, 3 * m // 2)
        needed = p + 2 + SPARE_ROWS
        if min(*windows, m - _LAGS - 1) < needed:
            raise SeriesError(
                f"Reverse monitoring needs windows of at least {needed} rows here, and "
                f"m = {m} gives {min(windows)}. Start later, or set longer windows.",
                "too-short",
            )
        data = np.concatenate([sample.x, sample.y[:, None]], axis=1)
        fit = regress(np.diff(sample.y), np.diff(sample.x), "c")
        squares = np.maximum(dot(fit.residual, fit.residual), 1e-300)
        d = n_deterministics(sample.trend)
        # "origin" is subtracted from the data, so that large levels cost no digits.
        # "short_run" holds the weights that turn the changes in x and y into a
        # residual, and "spot" carries the recent variance of that residual.
        state: State = {
            "m": m,
            "windows": windows,
            "terms": d,
            "origin": data[..., -1:].copy(),
            "filter": _fit_ar2(fit.residual, squares),
            "short_run": np.column_stack([-fit.beta, np.ones(n_series)]),
            "spot": (1 - _VARIANCE_WEIGHT) * squares[:, None] / m,
            "last_spot": squares[:, None] / m,
            "last_rows": (data - data[..., -1:])[..., : _LAGS + 1],
            "window": np.zeros((n_series, 2, d + p + 1, max(windows))),
        }
        state |= {f"moments {number}": 0.0 for number in range(len(windows))}
        # The calibration rows fill the windows.
        self._moments(state, data[..., _LAGS + 1 :], np.arange(_LAGS + 2.0, m + 1))
        return state

    def step_block(self, state: State, block: Block) -> Floats:
        data = np.concatenate([block.x, block.y[:, None]], axis=1)
        i = block.k + state["m"]
        highest = np.zeros(block.y.shape)
        for number, moments in enumerate(self._moments(state, data, i)):
            squares, slopes = _least_squares(moments)
            in_levels = squares[..., 0]
            in_changes = squares[..., 1]
            # A long window is not yet full at first.
            rows = np.minimum(state["windows"][number], i - _LAGS - 1)
            highest = np.maximum(highest, rows * in_changes / in_levels)
            if number == 0:
                state["window_beta"] = slopes[:, state["terms"] :]
        return np.sqrt(highest)

    def _moments(self, state: State, data: Floats, i: Floats) -> list[Floats]:
        """Add rows ``i`` to the windows, and return each window's cross-product sums.

        Each array is (series, time, 2, term, term): levels first, then changes. The
        terms are the deterministics, x and y.
        """
        n = len(i)
        d = state["terms"]
        raw = with_recent(state, "last_rows", data - state["origin"])
        phi_1, phi_2 = state["filter"].T[..., None, None]
        levels = raw[..., 2:] - phi_1 * raw[..., 1:-1] - phi_2 * raw[..., :-2]
        changes = np.diff(levels)

        weight = _outlier_weights(state, changes)

        # The regression in levels has the deterministic terms. That in changes has a
        # constant if the other has any.
        rows = np.zeros((*state["window"].shape[:3], n))
        rows[:, 0, :d] = (i / state["m"] - 1) ** np.arange(d)[:, None]
        rows[:, 0, d:] = levels[..., 1:]
        rows[:, 1, : min(d, 1)] = 1.0
        rows[:, 1, d:] = changes
        rows[:, 1] *= weight[:, None]
        rows = np.moveaxis(with_recent(state, "window", rows), 3, 1)

        # Each sum gains the row that enters its window, and loses the one that leaves.
        entering = _outer(rows[:, -n:])
        sums = []
        for number, length in enumerate(state["windows"]):
            net = entering - _outer(rows[:, -n - length : -length])
            sums.append(running_sum(state, f"moments {number}", net))
        return sums


def _fit_ar2(residual: Floats, squares: Floats) -> Floats:
    """Return (series, 2) AR(2) coefficients, by the Durbin-Levinson recursion.

    ``squares`` is each series' sum of squared residuals, and must be positive.
    """
    # The tiny term keeps an exact fit from giving 0 / 0.
    partial_1 = autocorrelation(residual + 1e-150)
    rho_2 = dot(residual[:, 2:], residual[:, :-2]) / squares
    partial_2 = (rho_2 - partial_1**2) / (1 - partial_1**2)
    return np.column_stack([partial_1 * (1 - partial_2), partial_2])


def _outlier_weights(state: State, changes: Floats) -> Floats:
    """Update the recent variance, and return weights that cap the largest changes."""
    squared = combine(state["short_run"], changes) ** 2
    variance = running_mean(state, "spot", squared, _VARIANCE_WEIGHT)
    cap = _MOST_DEVIATIONS**2 * with_recent(state, "last_spot", variance)[:, :-1]
    ratio = np.divide(cap, squared, out=np.ones(squared.shape), where=squared > cap)
    return np.asarray(np.sqrt(ratio))


def _outer(rows: Floats) -> Floats:
    """Return the outer product of each vector on the last axis with itself."""
    return rows[..., :, None] * rows[..., None, :]


def _least_squares(moments: Floats) -> tuple[Floats, Floats]:
    """Regress the last term on the others, by Gaussian elimination of the moments.

    Return the sums of squared residuals, and the levels' coefficients at the last step.
    A term that does not vary in a window drops out there.
    """
    n_terms = moments.shape[-1]
    # With the terms on the first axes, each operation runs over contiguous memory.
    reduced = np.ascontiguousarray(np.moveaxis(moments, (-2, -1), (0, 1)))
    floors = [_ROUNDING * np.abs(reduced[j, j]) + 1e-300 for j in range(n_terms)]
    for j in range(n_terms - 1):
        later = slice(j + 1, None)
        pivot = np.where(reduced[j, j] > floors[j], reduced[j, j], np.inf)
        reduced[j, later] /= pivot
        reduced[later, later] -= reduced[later, j, None] * reduced[j, None, later]
    squares = np.maximum(reduced[-1, -1], floors[-1].max(axis=-1, keepdims=True))

    # Back substitution gives the coefficients.
    last_levels = reduced[:, :, :, -1, 0]
    slopes = last_levels[:-1, -1].copy()
    for j in range(n_terms - 2, 0, -1):
        slopes[:j] -= last_levels[:j, j] * slopes[j]
    return squares, slopes.T
