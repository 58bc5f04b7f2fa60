"""Real data to try the monitors on. All of it is in the public domain."""

from pdmonitor.datasets._bundled import crude, us_macro
from pdmonitor.datasets._housing import us_housing

__all__ = ["crude", "us_housing", "us_macro"]
