"""A DataFrame whose sentences print in full, and whose dates export."""

import html
import textwrap
from typing import Any

import pandas as pd

from pdmonitor._base.display import LITERAL, SENTENCES
from pdmonitor._base.text import label_text

_MOST_NOTES = 30


class Table(pd.DataFrame):
    """An ordinary frame, but for its printing and `to_json`."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _with_footnotes(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the frame with footnote numbers for sentences, and the footnotes."""
        frame, numbers = pd.DataFrame(self).copy(), {}  # type: ignore[var-annotated]
        for place, name in enumerate(frame.columns):
            cells = frame.iloc[:, place].tolist() if name in SENTENCES else []
            if cells and all(isinstance(cell, str) for cell in cells):
                marks = [
                    c and f"[{numbers.setdefault(c, len(numbers) + 1)}]" for c in cells
                ]
                frame.isetitem(place, pd.array(marks))
        notes = [f"[{number}] {text}" for text, number in numbers.items()]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = ["Select some rows to see the other notes."]
        return frame, notes

    def __repr__(self) -> str:
        frame, notes = self._with_footnotes()
        width = pd.get_option("display.width") or 80
        wrapped = [
            textwrap.fill(each, width, subsequent_indent="    ") for each in notes
        ]
        if not wrapped:
            return repr(frame)
        return "\n".join([repr(frame), "", *wrapped])

    def _repr_html_(self) -> str | None:
        frame, notes = self._with_footnotes()
        table = frame._repr_html_()  # type: ignore[operator]
        block = f'<p class="{LITERAL}">{{}}</p>'
        return table and table + "".join(block.format(html.escape(n)) for n in notes)  # type: ignore[no-any-return]

    def to_json(self, *args: Any, **kwargs: Any) -> Any:
        """Export as `pandas.DataFrame.to_json` does, with dates as they are shown."""
        frame = pd.DataFrame(self).copy()
        for place, dtype in enumerate(frame.dtypes):
            if isinstance(dtype, pd.PeriodDtype) or dtype.kind == "M":
                texts = [
                    None if pd.isna(d) else label_text(d) for d in frame.iloc[:, place]
                ]
                frame.isetitem(place, pd.array(texts, dtype=object))
        return frame.to_json(*args, **kwargs)
