"""Looking at the data before monitoring starts, and after an alarm."""
