"""Dynamic OLS, which adds leads and lags of the regressors' increments."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pdmonitor._base.errors import check_count
from pdmonitor._base.types import Floats, Ints, State
from pdmonitor._core.contract import Estimator
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._numeric.regression import (
    SPARE_ROWS,
    combine,
    deviation,
    n_deterministics,
    regress,
)
from pdmonitor.estimators._checks import require_rank, require_rows


@dataclass(frozen=True)
class DOLS(Estimator):
    r"""Dynamic OLS.

    Choose it with ``estimator="dols"``.

    The regression adds leads and lags of the regressors' increments. With q leads a
    residual is known q steps late, and it is reported at the step when it becomes
    known. Residuals are zero until the first is known.

    Parameters
    ----------
    leads, lags : int, optional
        By default each is chosen by BIC on a common sample, from 0 to
        :math:`\lfloor 4 (m/100)^{1/4} \rfloor` for m calibration rows, or fewer if the
        rows do not allow as many.

    References
    ----------
    Saikkonen, P. (1991). Asymptotically efficient estimation of cointegration
    regressions. Econometric Theory 7.

    Stock, J. H. and Watson, M. W. (1993). A simple estimator of cointegrating vectors
    in higher order integrated systems. Econometrica 61.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> dols = pm.DOLS(leads=1, lags=2)
    >>> ds = pm.monitor(
    ...     df, "WTI", "Brent", start="2005-01", method="wagner-wied", estimator=dols
    ... )
    >>> round(ds["beta"].item(), 3)
    1.05
    """

    leads: int | None = None
    lags: int | None = None

    uses_horizon = False

    def __post_init__(self) -> None:
        for name, order in (("leads", self.leads), ("lags", self.lags)):
            if order is not None:
                check_count(name, order, 0)

    def calibrate_block(self, sample: SampleBlock) -> State:
        n_series, p, m = sample.x.shape
        candidates = self._candidates(sample)
        most_leads, most_lags = candidates[-1]
        memory = most_leads + most_lags + 1  # the earlier rows that a residual needs
        # Series may choose different orders, so loadings are padded with zeros.
        state: State = {
            "m": m,
            "beta": np.zeros((n_series, p)),
            "level": np.zeros(n_series),
            "drift": np.zeros(n_series),
            "leads": np.zeros(n_series, dtype=np.int64),
            "loadings": np.zeros((n_series, memory, p)),
            "recent": np.zeros((n_series, p + 1, memory)),
        }
        chosen = _lowest_bic(sample, candidates)
        known = np.empty((n_series, m), dtype=bool)
        for choice in np.unique(chosen):
            series = chosen == choice
            orders = candidates[choice]
            leads, lags = orders
            n_shifts = leads + lags + 1
            y, regressors = _augmented(
                sample.y[series], sample.x[series], orders, margins=orders
            )
            fit = regress(y, regressors, sample.trend)
            require_rank("D-OLS", fit, regressors)
            line = fit.line(fit.beta, first=lags + 2)
            state["beta"][series] = fit.beta[:, :p]
            # A residual is reported ``leads`` rows late, when the trend has moved on.
            state["level"][series] = line["level"] - leads * line["drift"]
            state["drift"][series] = line["drift"]
            state["leads"][series] = leads
            loadings = fit.beta[:, p:].reshape(len(y), n_shifts, p)
            state["loadings"][series, :n_shifts] = loadings
            known[series] = np.arange(m) >= n_shifts
        residual = _delayed_residuals(state, sample.y, sample.x, np.arange(1.0, m + 1))
        state["residual"] = np.where(known, residual, 0.0)
        return state

    def step_block(self, state: State, block: Block) -> Floats:
        return _delayed_residuals(state, block.y, block.x, block.k + state["m"])

    def _candidates(self, sample: SampleBlock) -> list[tuple[int, int]]:
        """Return the (leads, lags) to compare, the largest last."""
        p = sample.x.shape[1]
        if not p:
            return [(0, 0)]
        usual_limit = math.floor(4 * (sample.m / 100) ** 0.25)
        # The limit is lowered until there are two rows for each term.
        for max_order in range(usual_limit, -1, -1):
            leads = range(max_order + 1) if self.leads is None else [self.leads]
            lags = range(max_order + 1) if self.lags is None else [self.lags]
            n_shifts = leads[-1] + lags[-1] + 1  # each costs a row and p terms
            n_terms = n_deterministics(sample.trend) + p * (1 + n_shifts)
            if sample.m - n_shifts >= 2 * n_terms:
                break
        require_rows("D-OLS", sample, n_shifts + n_terms + SPARE_ROWS)
        return list(itertools.product(leads, lags))


def _augmented(
    y: Floats, x: Floats, orders: tuple[int, int], margins: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Return y and the regressors: x, then its increments from lead to lag.

    ``orders`` is the (leads, lags) to include. ``margins`` is the (leads, lags) for
    which rows are dropped at the ends, so that candidates can share one sample.
    """
    leads, lags = orders
    lead_margin, lag_margin = margins
    first = lag_margin + 1
    stop = y.shape[1] - lead_margin
    increments = np.diff(x)
    shifted = [
        increments[:, :, first - 1 + shift : stop - 1 + shift]
        for shift in range(leads, -lags - 1, -1)
    ]
    return y[:, first:stop], np.concatenate([x[:, :, first:stop], *shifted], axis=1)


def _lowest_bic(sample: SampleBlock, candidates: list[tuple[int, int]]) -> Ints:
    """Return the index of each series' best candidate by BIC, on a common sample."""
    scores = []
    for orders in candidates:
        y, regressors = _augmented(sample.y, sample.x, orders, candidates[-1])
        squares = regress(y, regressors, sample.trend).unexplained[:, -1]
        n = y.shape[1]
        log_squares = np.log(np.maximum(squares, np.finfo(float).tiny))
        scores.append(log_squares + regressors.shape[1] * math.log(n) / n)
    return np.asarray(np.argmin(scores, axis=0))


def _delayed_residuals(state: State, y: Floats, x: Floats, i: Floats) -> Floats:
    """Return at each row the residual of ``leads`` rows earlier, now known."""
    memory = state["recent"].shape[2]
    n = y.shape[1]
    new = np.concatenate([x, y[:, None]], axis=1)
    rows = np.concatenate([state["recent"], new], axis=2)
    state["recent"] = rows[:, :, -memory:].copy()
    positions = memory - state["leads"][:, None, None] + np.arange(n)
    delayed = np.take_along_axis(rows, positions, axis=2)
    residual = deviation(state, delayed[:, -1], delayed[:, :-1], i)
    increments = np.diff(rows[:, :-1])
    for lag in range(memory):
        first = memory - 1 - lag
        shifted = increments[..., first : first + n]
        residual -= combine(state["loadings"][:, lag], shifted)
    return residual
