"""The options of ``read_table``, and which formats they apply to."""

from collections.abc import Sequence
from dataclasses import dataclass

from pdmonitor._base.errors import UnusedOptionError, check_choice, check_count

_CHOICES = {
    "frequency": ("annual", "quarterly", "monthly", "daily", "intraday"),
    "decimal": (".", ","),
    "last_line": ("take", "wait"),
    "duplicates": ("raise", "keep"),
}
# The options that apply only to some kinds of file.
_ONLY_FOR = {
    "sheet": ("workbook",),
    "delimiter": ("text",),
    "encoding": ("text",),
    "last_line": ("text",),
    "header": ("text", "workbook"),
    "names": ("text", "workbook"),
    "decimal": ("text", "workbook"),
}
_FILES = {"workbook": "xlsx and xls", "text": "text"}


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_table`."""

    columns: Sequence[str] = ()
    time: str | None = None
    sheet: str | None = None
    header: int | None = None
    names: Sequence[str] | None = None
    frequency: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    na_values: Sequence[str] = ()
    duplicates: str = "raise"
    last_line: str | None = None
    timezone: str | None = None
    kind: str = "text"  # of the file, once that is known

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None:
                check_choice(name, value, choices)
        if self.header is not None:
            check_count("header", self.header, 1)

    def check_for(self, kind: str) -> None:
        """Refuse an option that means nothing for a kind of file."""
        for name, kinds in _ONLY_FOR.items():
            if getattr(self, name) is not None and kind not in kinds:
                files = ", ".join(_FILES[each] for each in kinds)
                raise UnusedOptionError(f"{name}= applies only to {files} files.", name)
