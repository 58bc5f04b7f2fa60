"""Checks that a sample has the rows and the rank for an estimator's extra terms."""

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Floats
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._numeric.regression import Regression


def require_rows(name: str, sample: SampleBlock, needed: int) -> None:
    """Raise if the sample has fewer than ``needed`` calibration rows."""
    if sample.m < needed:
        raise SeriesError(
            f"{name} needs at least {needed} calibration rows here, and has "
            f"{sample.m}. Start later, or fit fewer terms.",
            "too-short",
        )


def require_rank(name: str, fit: Regression, regressors: Floats) -> None:
    """Raise if any regressor of the fit is collinear with the others."""
    if fit.is_collinear(regressors).any():
        raise SeriesError(
            f"The terms that {name} adds are collinear with the regressors, as when "
            "one is a pure trend or a lag of another. Drop that regressor.",
            "collinear",
        )
