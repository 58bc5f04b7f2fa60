"""What ``watch`` remembers from one call to the next, beside the monitor itself."""

import copy
from dataclasses import dataclass, field
from typing import Any, TypedDict

from pdmonitor._base.stored_forms import ByKey


class ShapingFlags(TypedDict, total=False):
    """The flags that prepare the frame. A flag that was not given has no key.

    A state file stores this dict as it is, so its keys must not change.
    """

    where: list[str]  # conditions like COLUMN=VALUE
    variable: str  # the column that names the variables of a long table
    value: str  # the column that holds their values
    stack: bool  # only ever True
    resample: str  # the frequency to resample to
    aggregate: str  # "mean" or "last"
    log: list[str]  # the columns to take logarithms of
    log_all: bool  # take logarithms of every column, also of those that join later


@dataclass
class WatchState:
    """The command's part of a saved monitor's ``metadata``.

    A command without a state file starts from an empty one, and throws it away.
    """

    # Options of `read_table` that flags gave for all files.
    shared_options: dict[str, Any] = field(default_factory=dict)
    # By file: the options given as FILE::option, and those that the reader inferred.
    own_options: dict[str, dict[str, Any]] = field(default_factory=dict)
    settled_options: dict[str, dict[str, Any]] = field(default_factory=dict)
    shaping_flags: ShapingFlags = field(default_factory=ShapingFlags)
    # By file: its first date in the first call. Only --resample needs this.
    first_dates: dict[str, str] = field(default_factory=dict)
    dropped_dates: list[str] | None = None  # by a join; None if that is not known
    max_age: str | None = None
    update_options: dict[str, Any] = field(default_factory=dict)  # for Monitor.update
    window_length: int | None = None  # the number of dates in a rolling download

    @classmethod
    def read(cls, metadata: dict[str, Any]) -> "WatchState":
        """Return a copy of what earlier calls stored. Any other key is the user's."""
        stored = {key: metadata[key] for key in FORM.attributes if key in metadata}
        return FORM.read(copy.deepcopy(stored))

    def write(self, metadata: dict[str, Any]) -> None:
        """Store this state in a monitor's metadata, leaving out what is not known."""
        for key, value in (FORM.write(self) or {}).items():
            if value is None or (key == "began" and not value):  # not resampled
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
