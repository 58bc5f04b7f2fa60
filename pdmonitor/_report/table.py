"""The place where a table that was pickled under 0.4.0 looks for its class."""

from pdmonitor._results.table import Table

__all__ = ["Table"]
