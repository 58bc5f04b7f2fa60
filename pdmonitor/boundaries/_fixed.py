"""A threshold that the user chooses."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.errors import check_number
from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Boundary
from pdmonitor._core.inputs import Block, SampleBlock


@dataclass(frozen=True)
class FixedBoundary(Boundary):
    """A constant threshold of your choice, which promises no false-alarm rate.

    Choose it with ``boundary="fixed"``. It is the boundary of ``method="z-score"``,
    where it counts standard deviations of the calibration's gap. Under
    ``method="band"`` it multiplies the widths, so 1 leaves them as they are.

    It has no ``alpha`` and gives no p-values, so it allows no ``correction`` and no
    verdict on a panel. `pdmonitor.power` estimates its false-alarm rate on your data.

    Parameters
    ----------
    threshold : float, default 4.0
        The value of the detector that raises an alarm. It must be positive.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> options = {"method": "z-score", "boundary": pm.FixedBoundary(6)}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-03
    """

    threshold: float = 4.0

    uses_horizon = False

    def __post_init__(self) -> None:
        check_number("threshold", self.threshold, 0, exclusive=True)

    def calibrate_block(self, sample: SampleBlock) -> State:
        return {"critical_value": float(self.threshold)}

    def step_block(self, state: State, block: Block) -> Floats:
        return np.full(block.y.shape, float(self.threshold))
