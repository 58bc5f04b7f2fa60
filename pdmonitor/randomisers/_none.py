"""The randomiser of deterministic methods, which passes the statistic through."""

from dataclasses import dataclass

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Randomiser
from pdmonitor._core.inputs import Block


@dataclass(frozen=True)
class NoRandomiser(Randomiser):
    """Use the statistic itself as the detector, so that nothing depends on the seed.

    Choose it with ``randomiser="none"``. It is the randomiser of every method but
    "randomised".

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> ds = pm.monitor(
    ...     df,
    ...     "WTI",
    ...     "Brent",
    ...     start="2005-01",
    ...     randomiser=pm.NoRandomiser(),
    ...     boundary="bootstrap",
    ... )
    >>> ds["detector"].equals(ds["statistic"])
    True
    """

    is_random = False
    uses_horizon = False
    _returns_statistic = True

    def step_block(self, state: State, block: Block) -> Floats:
        return block.statistic[..., None]
