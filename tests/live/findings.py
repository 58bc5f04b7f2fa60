"""Ways to ask a live monitor, an event or a warning for its findings by kind."""

from pdmonitor._base.findings import kinds_in

KINDS_OF_DOUBTS = {}  # by their text; conftest.py fills it


def status_findings(live, max_age=None):
    """Return the findings in the status of the last or only series, by kind."""
    note = live.status(max_age)["note"].iloc[-1]
    return {finding.kind.name: finding for finding in note.findings}


def concerns(live):
    """Return the text of each finding that needs attention, by kind."""
    (row,) = live.status().itertuples()
    texts = {
        finding.kind.name: finding.text
        for finding in row.note.findings
        if finding.needs_attention
    }
    assert row.needs_attention == bool(texts)
    return texts


def doubts_of(events):
    """Return the text of each doubt about the only alarm among some events, by kind."""
    (alarm,) = (event for event in events if event.kind == "alarm")
    return {KINDS_OF_DOUBTS[doubt]: doubt for doubt in alarm.doubts}


def warned(caught):
    """Return the names of the kinds behind the warnings that pytest has recorded."""
    return {kind.name for warning in caught for kind in kinds_in(warning.message)}
