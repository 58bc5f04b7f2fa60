"""``read_table``: any supported file as a frame indexed by its dates."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from pdmonitor._base.errors import InputError, UnusedOptionError
from pdmonitor._base.files import PathLike
from pdmonitor._base.text import label_text, match_names, same_name
from pdmonitor._reader import formats, index
from pdmonitor._reader.account import Account
from pdmonitor._reader.delimited import read_delimited
from pdmonitor._reader.encodings import as_utf8
from pdmonitor._reader.layouts import find_tables
from pdmonitor._reader.numbers import NumberReader
from pdmonitor._reader.options import Options
from pdmonitor._reader.review import review
from pdmonitor._reader.structure import Table
from pdmonitor._reader.typed import read_typed
from pdmonitor._reader.workbooks import read_workbook


def read_table(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    frequency: Literal["annual", "quarterly", "monthly", "daily", "intraday"]
    | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    na_values: Collection[str] = (),
    names: Sequence[str] | None = None,
    duplicates: Literal["raise", "keep"] = "raise",
    last_line: Literal["take", "wait"] | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, xls, Stata or Parquet file of dated rows.

    Titles, footnotes, empty rows and the usual marks for missing values are
    recognised. Where a date or a number could be read in two ways, the error names
    the option that settles it. Dates across the columns give a long table with a
    column "value". An option that does not apply to the file's format is refused, and
    so is a file of over 500 MB.

    Parameters
    ----------
    path : str or path
        The file, which may be gzipped or alone in a zip archive. Workbooks need
        the extra ``excel``, and Parquet ``parquet``.
    columns : list of str, optional
        The columns to keep. They are found whatever their letter case, and named as
        given here. By default all are kept, named as in the file.
    time : str, optional
        The column of dates, if it is not detected automatically.
    sheet : str, optional
        The sheet to read, if several hold tables.
    header : int, optional
        The line, counted from 1, that names the columns.
    frequency : {"annual", "quarterly", "monthly", "daily", "intraday"}, optional
        The rows to keep, in a file that mixes frequencies, or what its dates stand
        for. Dates with UTC offsets are taken as written if daily or slower, and as
        UTC instants if intraday.
    dayfirst : bool, optional
        Whether 01/02/2020 is the first of February, if the column does not tell.
    date_format : str, optional
        A ``strptime`` format, for two-digit years and unusual dates; "excel" for
        a spreadsheet's day numbers, or "%s" for seconds since 1970.
    decimal : {".", ","}, optional
        The decimal mark, if the file does not tell.
    delimiter, encoding : str, optional
        The delimiter and the encoding of a text file. By default they are detected.
    na_values : list of str, optional
        Further cells that mean a missing value, such as "-999", which is matched by
        its value.
    names : list of str, optional
        A name for every column, in a file without a header.
    duplicates : {"raise", "keep"}, default "raise"
        What to do if columns that are kept share a name.
    last_line : {"take", "wait"}, optional
        "wait" leaves out a last line that has no line end, as in a cut download.
    timezone : str, optional
        A zone such as "America/New_York", in which to give times that have UTC offsets.

    Returns
    -------
    DataFrame
        Oldest row first. The index holds periods for quarters and months, integers
        for years and timestamps otherwise. ``attrs`` has the ``frequency`` and
        ``dayfirst`` that the file settled, to pass on for a later, shorter file.
        ``own_dates`` is set if each series had its own column of dates. The index is
        then the union of those dates.

    Raises
    ------
    InputError
        If the file is ambiguous or is not such a table.

    Examples
    --------
    The delimiter, the decimal mark and the dates are detected.

    >>> import pathlib, tempfile
    >>> import pdmonitor as pm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "crude.csv"
    ...     pm.datasets.crude().to_csv(path, sep=";", decimal=",")
    ...     oil = pm.read_table(path)
    >>> oil.attrs["frequency"]
    'monthly'
    >>> oil.loc["1987-05"].round(2).to_dict()
    {'WTI': 19.44, 'Brent': 18.58}
    """
    options = Options(
        columns=_texts(columns),
        time=time,
        sheet=sheet,
        header=header,
        names=None if names is None else _texts(names),
        frequency=frequency,
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        na_values=_texts(na_values),
        duplicates=duplicates,
        last_line=last_line,
        timezone=timezone,
    )
    return read_accounting(path, options, Account())


def read_accounting(path: PathLike, options: Options, account: Account) -> pd.DataFrame:
    """Do the work of `read_table`, and record in ``account`` where each part was."""
    try:
        with formats.unpacked(Path(path).expanduser()) as file:
            frame = _read(file, options, account)
    except InputError as error:
        raise error.within(f"Cannot read {path}.") from None
    review(frame)
    return frame if options.timezone is None else _in_zone(frame, options.timezone)


def _in_zone(frame: pd.DataFrame, zone: str) -> pd.DataFrame:
    if getattr(frame.index, "tz", None) is None:
        message = "timezone= applies only to times of day with UTC offsets."
        raise UnusedOptionError(message, "timezone")
    try:
        return frame.tz_convert(zone)
    except (KeyError, ValueError):
        raise InputError(f"timezone={zone!r} is not like 'America/New_York'.") from None


def _texts(given: Any) -> tuple[str, ...]:
    """Return one value, several values or None as a tuple of strings."""
    if given is None:
        return ()
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(str(value) for value in given)
    return (str(given),)


def _read(file: Path, options: Options, account: Account) -> pd.DataFrame:
    """Read an unpacked file of any supported format."""
    kind = formats.kind_of(file)
    account.kind = kind
    options.check_for(kind)
    options = replace(options, kind=kind)
    if kind in ("stata", "parquet"):
        return read_typed(file, options, account)
    if kind == "workbook":
        grid, tables = read_workbook(file, options, account)
    else:
        text = as_utf8(file.read_bytes(), options.encoding)
        if options.last_line == "wait":
            text = text[: text.rfind(b"\n") + 1]
        grid, delimiter = read_delimited(
            text,
            options.delimiter,
            options.decimal,
            options.na_values,
        )
        options = replace(options, delimiter=delimiter)
        account.delimiter = delimiter
        account.begin(grid)
        tables = find_tables(grid, options)
        del text  # frees the memory of a large file early, as does `del grid` below
    tables = [_of_frequency(table, options.frequency) for table in tables]
    account.header = tables[0].header
    account.dates = [table.source for table in tables]
    account.pass_over(grid, [account.header, *(table.lines for table in tables)])
    del grid
    known = [name for table in tables for name, _ in table.columns]
    _check_names(known, options)
    wanted = match_names(known, options.columns) or known
    frames = [_frame(table, set(wanted), options) for table in tables]
    frame = frames[0] if len(frames) == 1 else _aligned(frames)
    if options.columns:
        return frame[wanted].set_axis(list(options.columns), axis=1)
    return frame


def _check_names(known: list[str], options: Options) -> None:
    """Refuse a name that several of the columns to be kept share."""
    for name, count in Counter(known).items():
        if options.columns:
            must_be_unique = any(same_name(name, wanted) for wanted in options.columns)
        else:
            must_be_unique = options.duplicates == "raise"
        if count > 1 and must_be_unique:
            raise InputError(
                f"{count} columns are named {name!r}. Rename them, give the right line "
                "with header=, or pick the others with columns=."
            )


def _of_frequency(table: Table, frequency: str | None) -> Table:
    """Keep the rows of one frequency, if a table mixes several."""
    rows = index.rows_of_frequency(table.dates, frequency)
    if isinstance(rows, slice):
        return table
    return table._replace(
        dates=table.dates.take(rows),
        columns=[(name, column.take(rows)) for name, column in table.columns],
        lines=table.lines[rows],
    )


def _frame(table: Table, wanted: set[str], options: Options) -> pd.DataFrame:
    """Convert a table's wanted columns to a frame that is indexed by its dates."""
    dates = table.dates
    columns = table.columns
    labels, settled = index.parsed(dates, table.time, options)
    numbers = NumberReader(columns, table.lines, options)
    kept = [n for n, (name, _) in enumerate(columns) if name in wanted]
    frame = pd.DataFrame(
        {n: numbers.read(n) for n in kept}, pd.RangeIndex(len(table.lines)), copy=False
    )
    frame.columns = pd.Index([columns[n][0] for n in kept])
    frame = index.indexed(frame, labels, dates.codes, table.time, options.frequency)
    frame.attrs |= settled
    return frame


def _aligned(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join tables that have their own dates, keeping every date of each."""
    for frame in frames:
        if frame.index.has_duplicates:
            date = label_text(frame.index[frame.index.duplicated()][0])
            raise InputError(
                f"It has several columns of dates, and one has {date} twice. Choose "
                "one column with time=."
            )
    joined = pd.concat(frames, axis=1, sort=True).rename_axis("date")
    joined.attrs = frames[0].attrs | {"own_dates": True}
    return joined
