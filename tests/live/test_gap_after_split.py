"""Following an acknowledged gap after the units of y have changed."""

import pdmonitor as pm
from tests.helpers import prices


def test_after_a_split_a_gap_is_followed_in_the_new_units():
    df = prices(shift=15)
    df.loc[180:, "y"] += 25
    call = {"method": "calibrated", "horizon": 100, "revisions": "restate"}
    live = pm.calibrate(df[:170], "y", "x", start=100, **call)
    live.acknowledge()
    events = live.update(df * [0.01, 1])
    assert [e.change for e in events if e.kind == "moved"] == ["widened"]
