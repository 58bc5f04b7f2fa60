"""The built-in estimators, variances, statistics and randomisers."""
