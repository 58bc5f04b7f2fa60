"""The one driver behind backtests and live monitors: many series, fed rows."""
