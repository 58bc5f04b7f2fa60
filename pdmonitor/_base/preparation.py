"""What the command learnt while it prepared a frame, for the library to use."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

# The command calls only public functions, so the record travels in the frame's attrs.
_KEY = "pdmonitor.preparation"


@dataclass(frozen=True)
class Preparation:
    """The facts about a frame that its cells do not show."""

    # By column, the positions of the rows whose dates that column's own file lacks.
    absent_rows: Mapping[Hashable, Sequence[int]] = field(default_factory=dict)
    logarithms: Sequence[str] = ()  # the columns that --log has transformed
    offsets_change: bool = False  # whether the UTC offsets of the times vary

    def attach_to(self, frame: Any) -> None:
        """Store this record in a pandas frame."""
        frame.attrs[_KEY] = self

    @classmethod
    def of(cls, rows: Any) -> "Preparation":
        """Return the record of a frame, or what `read_table` has noted in it."""
        attrs = getattr(rows, "attrs", {})
        record = attrs.get(_KEY)
        if isinstance(record, cls):
            return record
        return cls(offsets_change=bool(attrs.get("offsets_change")))
