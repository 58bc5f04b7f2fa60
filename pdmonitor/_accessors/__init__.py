"""The ``cointmon`` accessors, which delegate to the package's functions."""

# Importing each module registers its accessor.
from pdmonitor._accessors import frame as frame
from pdmonitor._accessors import result as result
