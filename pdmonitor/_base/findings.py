"""Facts about a series that its user should know, and the kinds of such fact.

A note in a summary, a caveat in a report, a reason for attention in a live monitor, a
doubt about an alarm and a warning are all findings. Code groups and filters them by
their kind. It never reads their text, which is only for output.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from pdmonitor._base.remedies import Message, sentences


@dataclass(frozen=True)
class Caveat:
    """How a report refers to a kind of finding, for a reader who is no analyst."""

    rank: int  # the lowest is the gravest; no two kinds have the same
    text: str
    label: str = ""  # its words in a table on a page
    mark: str = ""  # its character in a table in a terminal
    # The verdict on a lone run ends with its gravest caveat that matters: always, only
    # after an alarm, only in silence, or never because the verdict tells of it anyway.
    matters: Literal["always", "alarm", "silence", "never"] = "always"


@dataclass(frozen=True)
class Kind:
    """One kind of fact. `Monitor.status` shows its name, which must not change."""

    name: str
    caveat: Caveat | None = None


class Finding(NamedTuple):
    """One fact about one series or run, or about a whole result."""

    kind: Kind
    series: int | None  # the number of the series or run; None for the whole result
    text: str
    advice: str = ""  # what an analyst can do, if ``text`` is for any reader
    needs_attention: bool = False
    plain: str = ""  # replaces the text of the kind's caveat, to give details

    def in_full(self) -> Message:
        """Return the text followed by the advice."""
        return sentences(self.text, self.advice)


class Note(Message):
    """The text of some findings, which remembers those ``findings``."""

    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, findings: Iterable[Finding]) -> Self:
        """Join the texts and the advice of some findings."""
        findings = tuple(findings)
        note = cls(sentences(*(finding.in_full() for finding in findings)))
        note.findings = findings
        return note

    @classmethod
    def about(cls, finding: Finding, text: str) -> Self:
        """Return other words for a finding, such as those of a warning."""
        note = cls(text)
        note.findings = (finding,)
        return note


def kinds_in(message: object) -> list[Kind]:
    """Return the kinds of the findings behind a note or a warning."""
    if isinstance(message, Warning) and message.args:
        message = message.args[0]
    if isinstance(message, Note):
        return [finding.kind for finding in message.findings]
    return []
