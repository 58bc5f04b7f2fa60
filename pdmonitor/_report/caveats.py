"""Choosing the caveats that a report shows to any reader."""

from collections.abc import Iterable

from pdmonitor._base.findings import Caveat, Finding, Kind
from pdmonitor._findings.rules import findings_of
from pdmonitor._results.view import View

# This kind has no rule in `_findings`, as its test is too slow for every summary.
WEAK_RELATION = Kind(
    "weak-relation",
    Caveat(
        rank=110,
        text="The calibration is only weak evidence of a relationship, so there may "
        "have been none to break.",
    ),
)


def by_gravity(kinds: Iterable[Kind]) -> dict[Kind, Caveat]:
    """Return the caveats of those kinds that have one, the gravest first."""
    caveats = {kind: kind.caveat for kind in kinds if kind.caveat}
    in_order = sorted(caveats, key=lambda kind: caveats[kind].rank)
    return {kind: caveats[kind] for kind in in_order}


def gravest(view: View, *, is_weak: bool) -> str:
    """Return the caveat that matters most to a lone run's verdict, or "".

    ``is_weak`` says that the run's calibration shows no clear cointegration.
    """
    findings = {finding.kind: finding for finding in findings_of(view).of_run(0)}
    if is_weak:
        findings[WEAK_RELATION] = Finding(WEAK_RELATION, 0, "")
    outcome = "alarm" if view.alarmed()[0] else "silence"
    for kind, caveat in by_gravity(findings).items():
        if caveat.matters in ("always", outcome):
            return findings[kind].plain or caveat.text
    return ""
