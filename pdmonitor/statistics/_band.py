"""Statistics that put a band around the fitted line."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.errors import check_count
from pdmonitor._base.types import Floats, State
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._core.signs import Sign, SignStatistic
from pdmonitor._numeric import band
from pdmonitor._numeric.regression import dot, running_mean, with_recent
from pdmonitor._numeric.windows import trailing_medians, trailing_minima
from pdmonitor.statistics._leverage import leverage_of, leverage_state

_MOST_ROWS = 10_000


@dataclass(frozen=True)
class GapMedians(SignStatistic):
    r"""The largest of three medians of the gap and its jump, each over its width.

    Choose it with ``statistic="medians"``. It is the statistic of ``method="band"``.

    Let z be the residual over its standard deviation in the m calibration rows. The
    first three signs are the absolute medians of z over the last 5, 20 and 60 rows.
    Below m = 500 the windows are shorter: 3, 5 and 10 rows at m = 80. The width of a
    window of n rows is

    .. math:: a \sqrt{s_n^2 v^2 + \omega^2 h}

    held between a floor and a ceiling. Here :math:`s_n^2` is the calibration's mean
    square of n-row means of z, :math:`\omega^2` is the long-run variance of z, and h is
    the row's leverage. The volatility v is the exponentially weighted mean of the
    absolute changes in z up to the short window, relative to the calibration, and is at
    least 1.

    ======  ===  =====  =======
    Window  a    Floor  Ceiling
    ======  ===  =====  =======
    Short   7    6.5    9
    Medium  4    3.25   5.5
    Long    4.5  3.5    4
    ======  ===  =====  =======

    The fourth sign is the jump: how far the short median has moved away from the line
    since the window before it. Its width is 5.5 v times its root mean square in the
    calibration, and at least 3. This sign is at most the short median over 2, so a
    jump that ends near the line does not count.

    The result gains ``band``, the narrowest of the three widths times the boundary in
    y's units, and ``reason``, which names the sign behind an alarm. Both need the
    estimator "robust" or "fixed", whose residual is the gap from the line.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> options = {"method": "band", "statistic": pm.GapMedians()}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2007-07
    """

    def calibrate_block(self, sample: SampleBlock) -> State:
        scale = _scale(sample)
        z = sample.residual / scale
        windows = band.windows(sample.m)
        short, _, long = windows
        # Rows before the calibration count as lying on the line.
        padded = np.pad(z, [(0, 0), (long, 0)])
        medians = trailing_medians(padded[:, long - short :], short)
        changes = np.abs(np.diff(z))
        state = leverage_state(sample) | {
            "scale": scale,
            "variances": [_mean_square(_trailing_means(z, rows)) for rows in windows],
            "jump_variance": _mean_square(_jumps(medians[:, short:], short)),
            "usual_change": np.maximum(changes.mean(axis=1, keepdims=True), 1e-12),
            "last_z": padded[:, 1 - long :].copy(),
            "last_medians": medians[:, -short:].copy(),
            # The weighted mean starts from 1, which is the calibration's volatility.
            "mean_change": np.full(scale.shape, 1 - band.VOLATILITY_WEIGHT),
            "last_volatilities": np.ones((len(z), short)),
        }
        _volatility(state, changes)  # brings the volatility up to the last row
        return state

    def _signs(self, state: State, block: Block) -> list[Sign]:
        scale = state["scale"]
        n = len(block.k)
        z = with_recent(state, "last_z", block.residual / scale)
        squared_volatility = _volatility(state, np.abs(np.diff(z[:, -n - 1 :]))) ** 2
        line_variance = state["long_run"] / scale**2 * leverage_of(state, block)
        windows = band.windows(state["m"])
        # The n windows that end in this block cover the last n + rows - 1 values.
        medians = [trailing_medians(z[:, 1 - n - rows :], rows) for rows in windows]
        signs = []
        for rows, median, variance, rule in zip(
            windows, medians, state["variances"], band.WIDTH_RULES, strict=True
        ):
            width = rule.width(variance * squared_volatility + line_variance)
            strength = np.abs(median) / width
            signs.append(Sign("median", rows, median * scale, width * scale, strength))
        signs.append(_jump_sign(state, medians[0], windows[0], squared_volatility))
        return signs


def _jump_sign(
    state: State, median: Floats, rows: int, squared_volatility: Floats
) -> Sign:
    """Return the sign of a jump in the ``median`` of the short window of ``rows``."""
    jump = _jumps(with_recent(state, "last_medians", median), rows)
    width = band.jump_width(state["jump_variance"] * squared_volatility)
    outwards = jump * np.sign(median)  # negative for a move back towards the line
    strength = np.minimum(outwards / width, np.abs(median) / band.JUMP_LANDING)
    scale = state["scale"]
    return Sign("jump", rows, jump * scale, width * scale, strength)


@dataclass(frozen=True)
class ZScore(SignStatistic):
    """The least absolute z-score of the last few monitored rows.

    Choose it with ``statistic="z-score"``. It is the statistic of ``method="z-score"``,
    in which `FixedBoundary` gives the number of standard deviations.

    A z-score is the residual over its standard deviation in the calibration rows. So
    the statistic reaches a boundary once the gap has been beyond it, on either side,
    for ``rows`` consecutive monitored rows. The result gains ``band`` and ``reason``,
    as under `GapMedians`.

    Parameters
    ----------
    rows : int, default 5
        The number of consecutive rows.

    Examples
    --------
    A sweep varies the rows and the width:

    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> ds = pm.monitor(
    ...     df,
    ...     "WTI",
    ...     "Brent",
    ...     start="2005-01",
    ...     method="z-score",
    ...     statistic={"one row": pm.ZScore(1), "five rows": pm.ZScore(5)},
    ...     boundary={"three": pm.FixedBoundary(3), "four": pm.FixedBoundary(4)},
    ... )
    >>> for rule, date in ds.cointmon.summary()["alarm_time"].items():
    ...     print(*rule, date)
    one row three 2006-03
    one row four 2006-04
    five rows three 2007-07
    five rows four 2007-07
    """

    rows: int = 5

    def __post_init__(self) -> None:
        check_count("rows", self.rows, 1, _MOST_ROWS)

    def calibrate_block(self, sample: SampleBlock) -> State:
        return {
            "scale": _scale(sample),
            "last_sizes": np.zeros((len(sample.y), self.rows - 1)),
        }

    def _signs(self, state: State, block: Block) -> list[Sign]:
        sizes = with_recent(state, "last_sizes", np.abs(block.residual))
        least = trailing_minima(sizes, self.rows)
        width = np.broadcast_to(state["scale"], least.shape)
        size = np.copysign(least, block.residual)
        return [Sign("least", int(self.rows), size, width, least / width)]


def _mean_square(values: Floats) -> Floats:
    """Return a column of each series' mean square; zero if it has no values."""
    return dot(values, values)[:, None] / max(values.shape[1], 1)


def _scale(sample: SampleBlock) -> Floats:
    """Return a column of the standard deviations of the calibration residuals."""
    return np.sqrt(_mean_square(sample.residual))


def _trailing_means(z: Floats, rows: int) -> Floats:
    """Return the mean of each whole window of the calibration."""
    sums = np.pad(z.cumsum(axis=1), [(0, 0), (1, 0)])
    return np.asarray((sums[:, rows:] - sums[:, :-rows]) / rows)


def _jumps(medians: Floats, rows: int) -> Floats:
    """Return each median less that of the window before it."""
    return medians[:, rows:] - medians[:, :-rows]


def _volatility(state: State, changes: Floats) -> Floats:
    """Update the volatility, and return its value from before each short window.

    The delay keeps a jump from widening the limit against which it is judged.
    """
    relative = np.minimum(changes / state["usual_change"], band.LARGEST_CHANGE)
    current = running_mean(state, "mean_change", relative, band.VOLATILITY_WEIGHT)
    earlier = with_recent(state, "last_volatilities", current)[:, : changes.shape[1]]
    return np.asarray(np.maximum(earlier, 1.0))
