"""The command ``show``: what the reader made of each file."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.display import table_lines
from pdmonitor._base.errors import InputError, listing
from pdmonitor._base.text import counted, label_text, printable
from pdmonitor._cli.data.files import Input, read_inputs
from pdmonitor._cli.output import deliver
from pdmonitor._cli.watch_state import WatchState

_WIDTH, _END_ROWS = 100, 3
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_KINDS = {"workbook": "workbook", "stata": "Stata", "parquet": "Parquet"}


def show(arguments: argparse.Namespace) -> None:
    """Describe every file, and then raise the errors of those that were not read."""
    inputs = read_inputs(arguments, WatchState(), keep_faults=True)
    if blocks := [_described(each) for each in inputs if each.account.kind]:
        deliver("\n\n".join("\n".join(map(printable, lines)) for lines in blocks))
    if faults := [each.fault for each in inputs if each.fault]:
        raise InputError(" ".join(faults))


def _described(each: Input) -> list[str]:
    account = each.account
    facts = {"format": _KINDS.get(account.kind, "text")}
    if account.delimiter:
        facts["format"] += f", with {account.delimiter!r} between cells"
    if account.sheet:
        others = listing(repr(n) for n in account.sheets if n != account.sheet)
        facts["sheet"] = f"{account.sheet!r}{others and f' (others: {others})'}"
    elif account.sheets:
        facts["sheets"] = listing(map(repr, account.sheets), 50)
    if each.fault:
        parts = {"It was not read. Its first lines": _quoted(account.top, 0)}
    else:
        facts |= _facts(each)
        parts = {
            "Lines passed over": _quoted(account.quoted, len(account.passed_over)),
            "Columns": _columns(each.table),
            "First and last rows": _end_rows(each),
        }
    lines = [each.label, *(f"  {name:<13}{text}" for name, text in facts.items())]
    for title, part in parts.items():
        lines += ["", f"{title}:", *part] if part else []
    return lines


def _facts(each: Input) -> dict[str, str]:
    account, table = each.account, each.table
    dates, facts = listing(account.dates), {}
    if account.kind in ("text", "workbook"):
        facts["header"] = _ranges(account.header) or "none; the names were given"
    if (dayfirst := table.attrs.get("dayfirst")) is not None:
        dates += f", {'day' if dayfirst else 'month'} first"
    if zone := getattr(table.index, "tz", None):
        dates += f", as times in {zone}"
    n_dates = table.index.nunique()
    repeats = f", on {counted(n_dates, 'date')}" if n_dates < len(table) else ""
    facts |= {
        "dates": f"in {dates}",
        "frequency": _frequency(each),
        "span": " to ".join(_date(each, date) for date in table.index[[0, -1]]),
        "rows": f"{len(table):,}{repeats}",
    }
    if "header" in facts:
        facts["passed over"] = _ranges(account.passed_over) or "no line"
    if each.is_unfinished:
        facts["last line"] = "left out, as it has no line end"
    return facts


def _frequency(each: Input) -> str:
    """Return the frequency, with the usual step where "daily" would hide it."""
    if each.frequency not in ("daily", "intraday") or each.table.index.nunique() < 2:
        return each.frequency or "not known"
    step = pd.Timedelta(each.table.index.unique().to_series().diff().median())
    if each.frequency == "intraday":
        seconds = step.total_seconds()
        unit = next((name for name, n in _SECONDS.items() if seconds >= n), "second")
        count = seconds / _SECONDS[unit]
        return f"intraday, usually {count:g} {unit}{'s' * (count != 1)} apart"
    return "daily" if step.days < 2 else f"dated by day, usually {step.days} days apart"


def _date(each: Input, date: Any) -> str:
    return str(date) if each.frequency == "intraday" else label_text(date)


def _ranges(lines: Any) -> str:
    """Return line numbers as "lines 1-4, 9", or "" if there are none."""
    if not len(lines):
        return ""
    runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
    texts = (f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)
    return f"line{'s' * (len(lines) > 1)} {listing(texts)}"


def _quoted(cells: dict[int, list[str]], n_lines: int) -> list[str]:
    lines = [
        f"  {line:>{len(str(max(cells)))}}  {' | '.join(row).rstrip(' |')}"
        for line, row in cells.items()
    ]
    if n_lines > len(cells):
        lines.insert(len(lines) // 2, f"  ... and {n_lines - len(cells):,} more")
    return [
        line[: _WIDTH - 3] + "..." if len(line) > _WIDTH else line for line in lines
    ]


def _columns(table: pd.DataFrame) -> list[str]:
    width = max(len(printable(str(name))) for name in ["name", *table])
    rows = [
        (name, f"{column.isna().sum():,}", _type_of(column))
        for name, column in table.items()
    ]
    return [
        f"  {printable(str(name)):<{width}}  {missing:>7}  {kind}"
        for name, missing, kind in [("name", "missing", "type"), *rows]
    ]


def _type_of(column: "pd.Series[Any]") -> str:
    known = column.dropna()
    if known.empty:
        return "empty"
    if column.dtype.kind in "fiu":
        return "numbers"
    is_text = known.astype(object).map(lambda cell: isinstance(cell, str)).to_numpy()
    if not is_text.any():
        return str(column.dtype)
    if is_text.all():
        return f"text: {listing(map(repr, map(_short, known.unique())), 3)}"
    words = known[is_text]
    return (
        f"numbers, and text in {counted(len(words), 'row')}, such as "
        f"{_short(words.iloc[0])!r} at {label_text(words.index[0])}"
    )


def _short(cell: Any) -> str:
    text = f"{cell:.12g}" if isinstance(cell, float) else label_text(cell)
    return text if len(text) <= 30 else f"{text[:27]}..."


def _end_rows(each: Input) -> list[str]:
    """Return the first and last rows, in blocks of columns that fit a terminal."""
    ends, is_cut = each.table, len(each.table) > 2 * _END_ROWS
    if is_cut:
        ends = ends.take(np.r_[:_END_ROWS, -_END_ROWS:0])
    shown = ends.astype(object).map(_short).where(ends.notna().to_numpy(), "missing")
    shown.index = ends.index.map(lambda date: _date(each, date))
    blocks: list[list[int]] = [[]]
    for n in range(shown.shape[1]):
        if blocks[-1] and len(table_lines(shown.iloc[:, [*blocks[-1], n]])[0]) > _WIDTH:
            blocks.append([])
        blocks[-1].append(n)
    lines = []
    for block in blocks:
        own = table_lines(shown.iloc[:, block])
        if is_cut:
            own.insert(_END_ROWS + 1, "...")
        lines += ["", *(f"  {line}" for line in own)]
    return lines[1:]
