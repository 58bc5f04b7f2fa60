"""The kinds of finding that a live monitor or a warning can report.

Some are also notes on a result. A kind that is only such a note is defined beside its
rule, in `pdmonitor._findings`.
"""

from pdmonitor._base.findings import Caveat, Kind

# Faults in the data.
FROZEN = Kind(
    "frozen",
    Caveat(
        rank=70,
        text="The data repeat one value for a while, as when a feed has stopped.",
        label="frozen",
        mark="z",
    ),
)
HOLE_UNDER_TREND = Kind(
    "hole-under-trend",
    Caveat(
        rank=80,
        text="Rows are missing under a trend, which can raise a false alarm.",
        label="hole",
        mark="h",
    ),
)
OUTLIER = Kind(
    "outlier",
    Caveat(
        rank=140,
        text="Some rows are outliers, or were set aside as such.",
        label="outlier",
        mark="o",
        matters="never",
    ),
)
SKIPPED_PERIODS = Kind("skipped-periods")
REPEATED_PERIOD = Kind("repeated-period")
STRAY_DATE = Kind("stray-date")
UNCONFIRMED_DATE = Kind("unconfirmed-date")
NO_OVERLAP = Kind("no-overlap")
OLD_UNITS = Kind("old-units")

# Reasons why a series is not being monitored.
NOT_RUNNING = Kind("not-running")
NOT_CALIBRATED = Kind("not-calibrated")
HORIZON_OVER = Kind("horizon-over")
BEHIND = Kind("behind")
TOO_OLD = Kind("too-old")
AWAITS_RESTART = Kind("awaits-restart")

# Reasons why a break could be missed, or an alarm could mean nothing.
MISMATCH = Kind(
    "mismatch",
    Caveat(
        rank=10,
        text="The monitor's parts do not fit together, so its verdict may mean "
        "nothing.",
        label="mismatch",
        mark="x",
    ),
)
HELD_BACK = Kind(
    "held-back",
    Caveat(
        rank=100,
        text="The evidence was enough for an alarm, but only while the gap was inside "
        "the margin or on the other side.",
        label="margin",
        mark="m",
    ),
)
FAULTY_CALIBRATION = Kind(
    "faulty-calibration",
    Caveat(
        rank=130,
        text="A calibration has a trend, unusual rows, a step or seasons, which can "
        "hide a break.",
        label="blunt",
        mark="b",
    ),
)
LOST_SENSITIVITY = Kind("lost-sensitivity")
BEYOND_CEILING = Kind("beyond-ceiling")

# What has become of an alarm.
WITHDRAWN = Kind(
    "withdrawn",
    Caveat(
        rank=40,
        text="An alarm was announced that the revised data no longer support.",
        label="alarm withdrawn",
        mark="w",
        matters="never",
    ),
)
ACKNOWLEDGED = Kind("acknowledged")
ACKNOWLEDGEMENT_LAPSED = Kind("acknowledgement-lapsed")
