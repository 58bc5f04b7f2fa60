"""The randomiser of methods that leave nothing to chance."""

from dataclasses import dataclass

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Randomiser
from pdmonitor._core.inputs import Block


@dataclass(frozen=True)
class NoRandomiser(Randomiser):
    """Use the statistic itself as the detector, so that nothing depends on the seed."""

    is_random = False
    uses_horizon = False

    def step_block(self, state: State, block: Block) -> Floats:
        return block.statistic[..., None]
