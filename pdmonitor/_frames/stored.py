"""The keys under which results and saved monitors store what is known of a frame."""

from pdmonitor._base.stored_forms import ByKey
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.seasons import Seasons
from pdmonitor._frames.sources import Layout
from pdmonitor._frames.spacing import Spacing

LAYOUT = ByKey(Layout, {"kind": "kind", "time": "time", "by": "by", "pairs": "pairs"})
CALENDAR = ByKey(
    Calendar,
    {"kind": "kind", "frequency": "frequency", "zone": "zone", "unit": "unit"},
)
SPACING = ByKey(
    Spacing,
    {
        "scale": "scale",
        "widest": "widest",
        "sessions": "sessions",
        "weekmask": "weekmask",
    },
)
SEASONS = ByKey(
    Seasons,
    {
        "kind": "kind",
        "period": "period",
        "slots": "slots",
        "length": "length",
        "spacing": "spacing",
    },
    nested={"spacing": SPACING},
)
