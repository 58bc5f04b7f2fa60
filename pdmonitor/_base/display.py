"""The heading and the number format of each column, wherever a table is shown."""

from typing import Any

import pandas as pd

from pdmonitor._base.text import label_text, printable

# Each column's heading and format specification.
_COLUMNS = {
    "alarm_time": ("alarm", ""),
    "gap_at_alarm": ("gap then", "+.3g"),
    "last_gap": ("last gap", "+.3g"),
    "first_line_gap": ("from first line", "+.3g"),
    "gap": ("gap", "+.3g"),
    "n_alarms": ("alarms", ""),
    "alarm_probability": ("probability", ".0%"),
    "median_alarm_time": ("median date", ""),
    "p_value": ("p-value", ".3f"),
    "q_value": ("q-value", ".3f"),
    "autocorrelation": ("autocorr.", ".2f"),
    "detectable_shift": ("detectable shift", ".3g"),
    "first_detectable_shift": ("detectable shift at first", ".3g"),
    "closeness": ("closeness", ".0%"),
    "engle_granger": ("Engle-Granger", ".2f"),
    "engle_granger_p": ("cointegration p-value", ".3f"),
    "half_life": ("half-life", ".1f"),
    "stability": ("sup-LM", ".1f"),
    "stability_p": ("stability p-value", ".3f"),
    "n_found": ("series found", ""),
    "n_series": ("series tested", ""),
    "onset_low": ("earliest onset", ""),
    "onset_high": ("latest onset", ""),
    "p_changed": ("P(coefficients changed)", ".0%"),
    "p_lost": ("P(cointegration lost)", ".0%"),
    "p_passing": ("P(passing excursion)", ".0%"),
}
_ROUNDS_TO_ZERO = 0.0005  # a smaller p-value would be shown as 0.000
_PREFIXES = {"beta_": "slope on ", "window_beta_": "latest slope on "}
# These classes keep a notebook from reading dollar signs as mathematics.
LITERAL = "tex2jax_ignore mathjax_ignore"
SENTENCES = ("note", "conclusion", "advice", "choices")  # the columns that hold prose


def heading(name: Any) -> str:
    """Return a column's name in words."""
    name = str(name)
    for prefix, words in _PREFIXES.items():
        if name.startswith(prefix):
            regressor = name.removeprefix(prefix)
            for when in ("before", "after"):
                regressor = regressor.replace(f"_{when}", f" {when}")
            return f"{words}{regressor}"
    return _COLUMNS[name][0] if name in _COLUMNS else name.replace("_", " ")


def cell_text(name: Any, value: Any) -> str:
    """Return one value as it is shown."""
    if pd.isna(value):
        return "-"
    _, form = _COLUMNS.get(name, ("", ""))
    if form == ".3f" and value < _ROUNDS_TO_ZERO:
        return "<0.001"
    if form:
        return format(value, form)
    return f"{value:.4g}" if isinstance(value, float) else label_text(value)


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with formatted cells and readable headings."""
    columns = {
        heading(name): [cell_text(name, value) for value in column.astype(object)]
        for name, column in table.items()
    }
    return pd.DataFrame(columns, table.index)


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its index as columns, unless the index is unnamed."""
    if table.index.names == [None]:
        return table
    return table.reset_index(allow_duplicates=True)


def table_lines(table: pd.DataFrame) -> list[str]:
    """Return a table as aligned lines."""
    columns = []
    for name, column in with_labels(table).items():
        cells = column.tolist()
        if all(isinstance(cell, str) for cell in cells):
            # pandas is slow to format text, so such a column is aligned here.
            texts = [printable(text) for text in (str(name), *cells)]
            width = max(len(text) for text in texts)
            columns.append([text.rjust(width) for text in texts])
        else:
            columns.append(column.to_frame().to_string(index=False).split("\n"))
    return [printable(" ".join(row).rstrip()) for row in zip(*columns, strict=True)]
