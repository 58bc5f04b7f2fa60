"""The ``cointmon`` accessors. They hold their object and delegate."""

from pdmonitor._accessors import frame as frame
from pdmonitor._accessors import result as result
