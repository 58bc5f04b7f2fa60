"""The leverage of monitored rows: how uncertain the fitted line is at each."""

from typing import Any

import numpy as np

from pdmonitor._base.types import Floats, State
from pdmonitor._core.inputs import Block, SampleBlock, ordinary_fit
from pdmonitor._numeric.regression import orthonormal_regressors


def leverage_state(sample: SampleBlock) -> State:
    """Return the entries of a statistic's state that `leverage_of` reads."""
    return {
        **ordinary_fit(sample).basis(),
        "m": sample.m,
        "trend": sample.trend,
        "long_run": sample.long_run_variance[:, None],
    }


def leverage_of(state: State, block: Block) -> Floats:
    """Return each row's leverage, including the sampling variance of pooled slopes."""
    m = state["m"]
    columns = orthonormal_regressors(state, block.x, block.k + m, m, state["trend"])
    total: Any = 0.0
    for column in columns:
        total = total + column * column
    if block._line_variance is not None:
        total = total + block._line_variance / state["long_run"]
    return np.asarray(total)
