"""Randomisers: components that turn the statistic into the detector."""

from pdmonitor._core.contract import Randomiser
from pdmonitor.randomisers._gauss_hermite import GaussHermiteRandomiser
from pdmonitor.randomisers._none import NoRandomiser

__all__ = ["GaussHermiteRandomiser", "NoRandomiser", "Randomiser"]
