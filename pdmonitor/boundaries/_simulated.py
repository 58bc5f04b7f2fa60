"""A constant threshold, and p-values, from simulated maxima of the detector."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pdmonitor._base.errors import InputError, check_count, check_number
from pdmonitor._base.types import Floats, Ints, State
from pdmonitor._core.contract import Boundary
from pdmonitor._core.inputs import Block
from pdmonitor._numeric import tuning
from pdmonitor.boundaries._shipped import HIGHEST_ALPHA

_LOWEST_ALPHA = 1e-5


@dataclass(frozen=True)
class SimulatedBoundary(Boundary):
    """Base of the boundaries that simulate the run's own components."""

    alpha: float = 0.05
    replications: int | None = None

    _usual_count: ClassVar[int]  # the default number of replications

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, _LOWEST_ALPHA, HIGHEST_ALPHA)
        if self.replications is not None:
            check_count("replications", self.replications, 1, 10**7)
            if self._exceeding(self.replications) < 1:
                raise InputError(
                    f"replications must be at least {math.ceil(1 / self.alpha) - 1} "
                    f"for alpha={self.alpha:g}, not {self.replications}."
                )

    @property
    def n_simulated(self) -> int:
        """The number of simulated samples behind the threshold."""
        least = math.ceil(tuning.FEWEST_EXCEEDING / self.alpha) - 1
        return int(self.replications or max(self._usual_count, least))

    def _exceeding(self, total: int) -> int:
        """Return the rank from the top, among ``total`` maxima, of the threshold."""
        # The small term keeps a product that should be whole from being rounded down.
        return math.floor(self.alpha * (total + 1) + 1e-9)

    def _state(self, maxima: Floats) -> State:
        """Return the state for (series, replication) maxima."""
        maxima = np.sort(maxima)
        # The threshold is just above this order statistic, so that a tie is no alarm.
        quantile = maxima[:, -self._exceeding(maxima.shape[1]), None]
        return {"maxima": maxima, "threshold": np.nextafter(quantile, np.inf)}

    def step_block(self, state: State, block: Block) -> Floats:
        return np.repeat(state["threshold"], len(block.k), axis=1)

    def p_value(self, state: State, peak: Floats) -> Floats:
        total = state["maxima"].shape[1]
        below = count_below(state["maxima"], peak)
        return np.asarray((total + 1 - below) / (total + 1))


def count_below(maxima: Floats, peak: Floats) -> Ints:
    """Return how many of a series' sorted maxima lie below each of its peaks."""
    by_series = zip(maxima, peak, strict=True)
    return np.array([np.searchsorted(levels, values) for levels, values in by_series])
