"""Statistics: components that turn residuals into evidence of a break."""

from pdmonitor._core.contract import Statistic
from pdmonitor.statistics._band import GapMedians, ZScore
from pdmonitor.statistics._cumulative import KPSS, PartialSums, SquaredResiduals
from pdmonitor.statistics._prediction_errors import (
    AdaptiveResiduals,
    PageCusum,
    SmoothedResiduals,
)
from pdmonitor.statistics._variance_ratio import RollingVarianceRatio

__all__ = [
    "KPSS",
    "AdaptiveResiduals",
    "GapMedians",
    "PageCusum",
    "PartialSums",
    "RollingVarianceRatio",
    "SmoothedResiduals",
    "SquaredResiduals",
    "Statistic",
    "ZScore",
]
