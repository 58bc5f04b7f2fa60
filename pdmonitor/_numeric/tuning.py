"""The constants of the calibrated method, which do not follow from theory.

They were chosen by simulation; docs/choosing.md says on which data. Changing one
changes released results, which tests/components/test_constants.py pins.
"""

# The detector, `AdaptiveResiduals`.
# A break pushes the residuals one way, while bursts largely cancel in their mean.
LEVEL_WEIGHT = 0.2  # of the newest residual
# The innovations show slow breaks in persistent errors, but only a long sample knows
# that persistence.
DRIFT_WEIGHT = 0.03  # of the newest innovation
DRIFT_ROWS = 100  # the calibration rows at which the drift gets half its full weight
# A huge jump would hide in the volatility that it causes, and one bad price cannot
# fill three rows.
JUMP_SHARE = 0.7  # of the least of the last three residuals
VOLATILITY_WEIGHT = 0.05  # of the newest squared change
# A calm spell or a frozen price must not make the next move look like a break.
LEAST_VOLATILITY = 0.6  # as a share of the calibration's variance
MONITORED_OUTLIER = 8.0  # innovation deviations beyond the two rows before

# A calibration row is set aside only if it would double the variance by itself. Lesser
# ones are real tails, which the bootstrap must see.
CALIBRATION_OUTLIER = 6.5  # deviations beyond both neighbours, at the least
OUTLIER_VARIANCE_SHARE = 0.5  # it must also reach the root of this share of m

# What each regressor is taken for. A random walk mistaken for a stationary series would
# bring false alarms, so that takes strong evidence.
STATIONARY_BELOW = -3.5  # a Dickey-Fuller t that one random walk in 100 falls below
MOST_STEPS = 3  # changes of value in a step dummy
MOST_IMPULSE_SHARE = 0.1  # of rows in which an impulse dummy is on
DRIFT_T_SQUARED = 4.0  # a drift with a smaller squared t-ratio is taken as zero

# The model of the error, from which the bootstrap samples are drawn.
ROWS_PER_LAG = 12  # the calibration rows that each lagged change needs
MOST_LAGS = 7
FEWEST_DEGREES = 4  # of freedom, that the model must leave
# Noise on top of a slow error holds the fitted persistence down.
ROOT_SHARE = 0.4  # of the way from the fitted persistence to the slowest root
BIAS_SHARE = 0.75  # of the persistence's first-order bias, that is added back
SHORT_ROWS = 25  # at which the first-order bias is taken for half of the whole
UNIT_ROOT_MARGIN = 2.0  # the persistence stays below 1 - this / m
# Monitored rows may have fatter tails than the calibration sample has shown, so each
# resampled innovation is multiplied by a log-normal factor.
TAIL_SPREAD = 0.4  # the standard deviation of the log of that factor

# The threshold.
BOOTSTRAP_SAMPLES = 499
FEWEST_EXCEEDING = 10  # samples above the threshold; a small alpha needs more samples
