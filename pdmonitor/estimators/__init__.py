"""Estimators: components that fit the relation, and turn new rows into residuals."""

from pdmonitor._core.contract import Estimator
from pdmonitor.estimators._dynamic_ols import DOLS
from pdmonitor.estimators._modified_ols import FMOLS, IMOLS
from pdmonitor.estimators._ols import OLS
from pdmonitor.estimators._robust_ols import RobustOLS

__all__ = ["DOLS", "FMOLS", "IMOLS", "OLS", "Estimator", "RobustOLS"]
