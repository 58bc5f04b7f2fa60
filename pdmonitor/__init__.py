"""Sequential monitoring of cointegrating regressions.

Importing the package registers ``df.cointmon`` on pandas frames and ``ds.cointmon``
on the xarray results.
"""

from pdmonitor._launch import started_as_command as _started_as_command
from pdmonitor._version import __version__

# The command loads what it needs once it has read its arguments, so that --help does
# not wait for pandas.
if not _started_as_command():
    from pdmonitor import _accessors as _accessors
    from pdmonitor import datasets, simulate, testing
    from pdmonitor._boundaries.bootstrap import BootstrapBoundary
    from pdmonitor._boundaries.wagner_wied import WagnerWiedBoundary
    from pdmonitor._boundaries.weighted import WeightedBoundary
    from pdmonitor._calls import backtest, monitor, replay
    from pdmonitor._components.corrected import DOLS, FMOLS, IMOLS
    from pdmonitor._components.ols import OLS
    from pdmonitor._components.randomisers import GaussHermiteRandomiser, NoRandomiser
    from pdmonitor._components.robust import RobustOLS
    from pdmonitor._components.standardised import (
        AdaptiveResiduals,
        PageCusum,
        SmoothedResiduals,
    )
    from pdmonitor._components.statistics import PartialSums, SquaredResiduals
    from pdmonitor._components.variances import (
        AutoregressiveVariance,
        ConditionalVariance,
        KernelVariance,
    )
    from pdmonitor._contract import (
        Boundary,
        Estimator,
        Observation,
        Randomiser,
        Sample,
        Statistic,
        Variance,
    )
    from pdmonitor._diagnostics.check import check
    from pdmonitor._errors import (
        InputError,
        ShortCalibrationWarning,
        SkippedPeriodsWarning,
        SkippedSeriesWarning,
    )
    from pdmonitor._events import Alarm, Calibrated, Event, Finished, Observed
    from pdmonitor._live.calibration import calibrate
    from pdmonitor._live.monitor import Monitor
    from pdmonitor._tables.reader import read_table

__all__ = [
    "DOLS",
    "FMOLS",
    "IMOLS",
    "OLS",
    "AdaptiveResiduals",
    "Alarm",
    "AutoregressiveVariance",
    "BootstrapBoundary",
    "Boundary",
    "Calibrated",
    "ConditionalVariance",
    "Estimator",
    "Event",
    "Finished",
    "GaussHermiteRandomiser",
    "InputError",
    "KernelVariance",
    "Monitor",
    "NoRandomiser",
    "Observation",
    "Observed",
    "PageCusum",
    "PartialSums",
    "Randomiser",
    "RobustOLS",
    "Sample",
    "ShortCalibrationWarning",
    "SkippedPeriodsWarning",
    "SkippedSeriesWarning",
    "SmoothedResiduals",
    "SquaredResiduals",
    "Statistic",
    "Variance",
    "WagnerWiedBoundary",
    "WeightedBoundary",
    "__version__",
    "backtest",
    "calibrate",
    "check",
    "datasets",
    "monitor",
    "read_table",
    "replay",
    "simulate",
    "testing",
]
