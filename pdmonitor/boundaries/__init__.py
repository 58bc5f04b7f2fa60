"""Boundaries: components that give the threshold at which the detector alarms."""

from pdmonitor._core.contract import Boundary
from pdmonitor.boundaries._bootstrap import BootstrapBoundary
from pdmonitor.boundaries._fixed import FixedBoundary
from pdmonitor.boundaries._persistent_gap import PersistentGapBoundary
from pdmonitor.boundaries._random_walk import RandomWalkBoundary
from pdmonitor.boundaries._wagner_wied import WagnerWiedBoundary
from pdmonitor.boundaries._weighted import WeightedBoundary

__all__ = [
    "BootstrapBoundary",
    "Boundary",
    "FixedBoundary",
    "PersistentGapBoundary",
    "RandomWalkBoundary",
    "WagnerWiedBoundary",
    "WeightedBoundary",
]
