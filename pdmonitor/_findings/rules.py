"""Running every rule on a result.

A rule is a function that takes a `View` and yields a `Finding` for each run that it
concerns. To add a note, write its kind and its rule in the module of its subject, and
list the rule in that module's ``RULES``.
"""

from collections import defaultdict
from collections.abc import Iterable

from pdmonitor._base.findings import Finding, Kind, Note
from pdmonitor._findings import alarms, calibrations, false_alarms, rows, verdicts
from pdmonitor._results.view import View, once_per_view

# In the order in which a run's note gives their findings.
_RULES = (
    *alarms.RULES,
    *calibrations.RULES,
    *verdicts.RULES,
    *rows.RULES,
    *false_alarms.RULES,
)


class Findings:
    """The findings on the runs of one result."""

    def __init__(self, findings: Iterable[Finding]) -> None:
        self._by_run: dict[int | None, list[Finding]] = defaultdict(list)
        self._by_kind: dict[Kind, list[Finding]] = defaultdict(list)
        for finding in findings:
            self._by_run[finding.series].append(finding)
            self._by_kind[finding.kind].append(finding)

    def of_run(self, run: int) -> list[Finding]:
        """Return the findings on one run."""
        return self._by_run.get(run, [])

    def of_kind(self, kind: Kind) -> list[Finding]:
        """Return the findings of one kind."""
        return self._by_kind.get(kind, [])

    def kinds(self) -> list[Kind]:
        """Return the kinds that were found in any run."""
        return list(self._by_kind)

    def note(self, run: int, without: Kind | None = None) -> str:
        """Join the texts of a run's findings, leaving out the kind ``without``."""
        findings = [
            finding for finding in self.of_run(run) if finding.kind is not without
        ]
        return Note.of(findings) if findings else ""


@once_per_view
def findings_of(view: View) -> Findings:
    """Return what every rule finds in a result."""
    return Findings(finding for rule in _RULES for finding in rule(view))
