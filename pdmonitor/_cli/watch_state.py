"""What ``watch`` remembers from one call to the next, beside the monitor itself."""

import copy
from dataclasses import dataclass, field
from typing import Any

from pdmonitor._base.stored_forms import ByKey


@dataclass
class WatchState:
    """The command's part of a saved monitor's ``metadata``.

    A command without a state file starts from an empty one, and throws it away.
    """

    # Options of `read_table`. The first are for all files, and the others are by file.
    shared_options: dict[str, Any] = field(default_factory=dict)
    own_options: dict[str, dict[str, Any]] = field(default_factory=dict)
    settled_options: dict[str, dict[str, Any]] = field(default_factory=dict)  # inferred
    shaping_flags: dict[str, Any] = field(default_factory=dict)
    first_dates: dict[str, str] = field(default_factory=dict)  # by file, if resampled
    dropped_dates: list[str] | None = None  # by a join; None if that is not known
    max_age: str | None = None
    update_options: dict[str, Any] = field(default_factory=dict)  # for Monitor.update
    window_length: int | None = None  # the number of dates in a rolling download

    @classmethod
    def read(cls, metadata: dict[str, Any]) -> "WatchState":
        """Return a copy of what earlier calls stored. Any other key is the user's."""
        own = {key: metadata[key] for key in FORM.attributes if key in metadata}
        return FORM.read(copy.deepcopy(own))

    def write(self, metadata: dict[str, Any]) -> None:
        """Store this state in a monitor's metadata, leaving out what is None."""
        for key, value in (FORM.write(self) or {}).items():
            if value is None:
                metadata.pop(key, None)
            else:
                metadata[key] = value


FORM = ByKey(
    WatchState,
    {
        "reading": "shared_options",
        "files": "own_options",
        "settled": "settled_options",
        "shaping": "shaping_flags",
        "began": "first_dates",
        "lost_dates": "dropped_dates",
        "max_age": "max_age",
        "policy": "update_options",
        "window": "window_length",
    },
)
