"""A DataFrame that prints its sentences in full, and exports its dates as shown."""

import html
import textwrap
from typing import Any

import pandas as pd

from pdmonitor._base.display import LITERAL, SENTENCES
from pdmonitor._base.text import label_text

_MOST_NOTES = 30
_DEFAULT_WIDTH = 80  # in characters


class Table(pd.DataFrame):
    """An ordinary frame, but for its printing and `to_json`."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _with_footnotes(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the frame with footnote numbers for sentences, and the footnotes."""
        frame = pd.DataFrame(self).copy()
        numbers: dict[str, int] = {}
        # Columns go by position, since a user's selection may repeat a name.
        for position, name in enumerate(frame.columns):
            cells = frame.iloc[:, position].tolist() if name in SENTENCES else []
            if not (cells and all(isinstance(cell, str) for cell in cells)):
                continue
            for cell in cells:
                if cell and cell not in numbers:
                    numbers[cell] = len(numbers) + 1
            marks = [f"[{numbers[cell]}]" if cell else "" for cell in cells]
            frame.isetitem(position, pd.array(marks))
        notes = [f"[{number}] {text}" for text, number in numbers.items()]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = ["Select some rows to see the other notes."]
        return frame, notes

    def __repr__(self) -> str:
        frame, notes = self._with_footnotes()
        if not notes:
            return repr(frame)
        width = pd.get_option("display.width") or _DEFAULT_WIDTH
        wrapped = [
            textwrap.fill(note, width, subsequent_indent="    ") for note in notes
        ]
        return "\n".join([repr(frame), "", *wrapped])

    def _repr_html_(self) -> str | None:
        frame, notes = self._with_footnotes()
        table: str | None = frame._repr_html_()  # type: ignore[operator]
        if not table:  # the user has turned off HTML in pandas
            return table
        paragraphs = [f'<p class="{LITERAL}">{html.escape(note)}</p>' for note in notes]
        return table + "".join(paragraphs)

    def to_json(self, *args: Any, **kwargs: Any) -> Any:
        """Export as `pandas.DataFrame.to_json` does, with dates as they are shown."""
        frame = pd.DataFrame(self).copy()
        for position, dtype in enumerate(frame.dtypes):
            if isinstance(dtype, pd.PeriodDtype) or dtype.kind == "M":
                dates = frame.iloc[:, position]
                texts = [None if pd.isna(date) else label_text(date) for date in dates]
                frame.isetitem(position, pd.array(texts, dtype=object))
        return frame.to_json(*args, **kwargs)
