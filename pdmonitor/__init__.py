"""Sequential monitoring of cointegrating regressions.

Importing the package registers ``df.cointmon`` on pandas frames and ``ds.cointmon`` on
the xarray results.

Throughout, rows are numbered i = 1, 2, and so on. The first m rows are the calibration
sample, and monitoring step k is row m + k. The horizon is the number of steps to
monitor.

Examples
--------
>>> import pdmonitor as pm
>>> df = pm.datasets.crude()
>>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
>>> print(ds.cointmon.alarms()["alarm_time"].item())
2011-06
"""

from pdmonitor import _accessors as _accessors  # registers the accessors
from pdmonitor import (
    boundaries,
    datasets,
    estimators,
    randomisers,
    simulate,
    statistics,
    testing,
    variances,
)
from pdmonitor._base.errors import (
    InputError,
    MismatchedComponentsWarning,
    ShortCalibrationWarning,
    SkippedPeriodsWarning,
    SkippedSeriesWarning,
)
from pdmonitor._core.inputs import Block, Observation, Sample, SampleBlock
from pdmonitor._diagnostics.check import check
from pdmonitor._diagnostics.power import power
from pdmonitor._driver.events import (
    Alarm,
    Calibrated,
    Event,
    Finished,
    Moved,
    Observed,
    Revised,
)
from pdmonitor._live.calibration import calibrate
from pdmonitor._live.monitor import Monitor
from pdmonitor._reader.reader import read_table
from pdmonitor._run.calls import backtest, monitor, replay
from pdmonitor._run.settings import Settings
from pdmonitor._version import __version__
from pdmonitor.boundaries import (
    BootstrapBoundary,
    Boundary,
    FixedBoundary,
    PersistentGapBoundary,
    RandomWalkBoundary,
    WagnerWiedBoundary,
    WeightedBoundary,
)
from pdmonitor.estimators import DOLS, FMOLS, IMOLS, OLS, Estimator, RobustOLS
from pdmonitor.randomisers import GaussHermiteRandomiser, NoRandomiser, Randomiser
from pdmonitor.statistics import (
    KPSS,
    AdaptiveResiduals,
    GapMedians,
    PageCusum,
    PartialSums,
    RollingVarianceRatio,
    SmoothedResiduals,
    SquaredResiduals,
    Statistic,
    ZScore,
)
from pdmonitor.variances import (
    AutoregressiveVariance,
    ConditionalVariance,
    KernelVariance,
    Variance,
)

__all__ = [
    "DOLS",
    "FMOLS",
    "IMOLS",
    "KPSS",
    "OLS",
    "AdaptiveResiduals",
    "Alarm",
    "AutoregressiveVariance",
    "Block",
    "BootstrapBoundary",
    "Boundary",
    "Calibrated",
    "ConditionalVariance",
    "Estimator",
    "Event",
    "Finished",
    "FixedBoundary",
    "GapMedians",
    "GaussHermiteRandomiser",
    "InputError",
    "KernelVariance",
    "MismatchedComponentsWarning",
    "Monitor",
    "Moved",
    "NoRandomiser",
    "Observation",
    "Observed",
    "PageCusum",
    "PartialSums",
    "PersistentGapBoundary",
    "RandomWalkBoundary",
    "Randomiser",
    "Revised",
    "RobustOLS",
    "RollingVarianceRatio",
    "Sample",
    "SampleBlock",
    "Settings",
    "ShortCalibrationWarning",
    "SkippedPeriodsWarning",
    "SkippedSeriesWarning",
    "SmoothedResiduals",
    "SquaredResiduals",
    "Statistic",
    "Variance",
    "WagnerWiedBoundary",
    "WeightedBoundary",
    "ZScore",
    "__version__",
    "backtest",
    "boundaries",
    "calibrate",
    "check",
    "datasets",
    "estimators",
    "monitor",
    "power",
    "randomisers",
    "read_table",
    "replay",
    "simulate",
    "statistics",
    "testing",
    "variances",
]
