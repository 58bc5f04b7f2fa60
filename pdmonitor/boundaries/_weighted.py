"""The boundary of Trapani and Whitehouse."""

from dataclasses import dataclass

from pdmonitor._base.errors import InputError, check_choice, check_number
from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Boundary
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor.boundaries._brownian import (
    LOWEST_ALPHA,
    brownian_quantile,
    darling_erdos,
)
from pdmonitor.boundaries._finite_sample import boundary_shape, finite_sample_quantile
from pdmonitor.boundaries._shipped import HIGHEST_ALPHA
from pdmonitor.randomisers import GaussHermiteRandomiser


@dataclass(frozen=True)
class WeightedBoundary(Boundary):
    r"""The boundary of Trapani and Whitehouse, which widens as monitoring goes on.

    Choose it with ``boundary="weighted"``, or with ``boundary="finite-sample"`` for
    ``critical="finite-sample"``. The first is the boundary of ``method="randomised"``.

    It needs `GaussHermiteRandomiser`, on a statistic that tends to zero in stable data
    and grows after a break: `SquaredResiduals` or `KPSS`.

    With m calibration rows and the critical value c, the threshold at monitoring step k
    is

    .. math::

        c \sqrt{m} \left( 1 + \frac{k}{m} \right) \left( \frac{k}{m + k} \right)^\eta

    Parameters
    ----------
    eta : float, default 0.45
        From 0 to 1/2. A larger value reacts sooner to an early break.
    alpha : float, default 0.05
        The probability of a false alarm, from 1e-8 to 0.25.
    critical : {"asymptotic", "finite-sample"} or float, default "asymptotic"
        How c is found. "asymptotic" is the paper's: the :math:`1 - \alpha` quantile of
        :math:`\sup |B(t)| / t^\eta` for a standard Brownian motion on (0, 1], or the
        Darling-Erdos value at eta = 1/2. With eta near 1/2 it is too low at levels of
        0.01 and below. "finite-sample" comes from the detector's null distribution
        for the run's own m and horizon and the randomiser's ``R``. A number is used
        as c.

    References
    ----------
    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Horváth, L., Hušková, M., Kokoszka, P. and Steinebach, J. (2004). Monitoring changes
    in linear models. Journal of Statistical Planning and Inference 126.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> boundary = pm.WeightedBoundary(eta=0.25, alpha=0.05)
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", boundary=boundary)
    >>> round(ds["critical_value"].item(), 3)
    2.377
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-07
    """

    eta: float = 0.45
    alpha: float = 0.05
    critical: float | str = "asymptotic"

    def __post_init__(self) -> None:
        check_number("eta", self.eta, 0, 0.5)
        check_number("alpha", self.alpha, LOWEST_ALPHA, HIGHEST_ALPHA)
        if isinstance(self.critical, str):
            check_choice("critical", self.critical, ("asymptotic", "finite-sample"))
        else:
            check_number("critical", self.critical, 0, exclusive=True)

    @property
    def uses_horizon(self) -> bool:  # type: ignore[override]
        """Whether the threshold depends on the horizon."""
        return self.critical == "finite-sample"

    def calibrate_block(self, sample: SampleBlock) -> State:
        return {"m": sample.m, "critical_value": self._critical_value(sample)}

    def _critical_value(self, sample: SampleBlock) -> float:
        eta = float(self.eta)
        alpha = float(self.alpha)
        if not isinstance(self.critical, str):
            return float(self.critical)
        if self.critical == "asymptotic":
            if eta == 0.5:
                return darling_erdos(sample.m, alpha)
            return brownian_quantile(eta, alpha)
        randomiser = sample.upstream[-1]
        if not isinstance(randomiser, GaussHermiteRandomiser):
            raise InputError(
                "Finite-sample critical values rest on the null law of "
                f"GaussHermiteRandomiser, not of {type(randomiser).__name__}. "
                "Use BootstrapBoundary with other randomisers."
            )
        trials = int(randomiser.R or sample.m)
        return finite_sample_quantile(sample.m, trials, sample.horizon, eta, alpha)

    def step_block(self, state: State, block: Block) -> Floats:
        shape = boundary_shape(block.k, state["m"], float(self.eta))
        return float(state["critical_value"]) * shape
