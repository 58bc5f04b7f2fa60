"""Reading a frame of any layout a few series at a time, on one grid of dates."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames import columns
from pdmonitor._frames.calendar import Calendar, read_times
from pdmonitor._frames.grouping import Groups, encode

PAIR_ROLES = ("y", "x")
_ABSENT = -1  # the position of a column that a series of a wide panel lacks
_ROWS_AT_ONCE = 2**20  # summed over the series that `complete_dates` reads together


@dataclass(frozen=True)
class Layout:
    """Where a frame keeps its dates and its series."""

    kind: str = "single"  # or "long", "wide", "pairs"
    time: Hashable = None
    by: Hashable = None
    pairs: tuple[tuple[Hashable, Hashable], ...] = ()


@dataclass
class Chunk:
    """The values of some series on the frame's grid of dates.

    A value is NaN if its row is absent or its cell is missing. It is inf if its cell is
    not a number, and ``texts`` then has that cell.
    """

    calendar: Calendar
    ordinals: Ints
    labels: list[Any]
    names: list[Sequence[Hashable]]  # of each series' variables, for messages
    values: Floats  # (variable, series, time)
    present: Bools  # (series, time)
    texts: dict[tuple[int, int, int], Any] = field(default_factory=dict)
    duplicates: dict[int, int] = field(default_factory=dict)  # series -> position


class Source:
    """A reader of a frame's series. ``dimension`` is None unless it is a panel."""

    calendar: Calendar
    ordinals: Ints
    labels: list[Any]
    dimension: str | None

    def read(self, first: int, stop: int) -> Chunk:
        """Return the series numbered from ``first`` up to ``stop``."""
        raise NotImplementedError


def complete_dates(source: Source, variables: Sequence[int]) -> Bools:
    """Return the dates at which any series has all of some variables."""
    is_complete = np.zeros(len(source.ordinals), dtype=bool)
    n_series = max(1, _ROWS_AT_ONCE // len(is_complete))
    for first in range(0, len(source.labels), n_series):
        values = source.read(first, first + n_series).values[list(variables)]
        is_complete |= np.isfinite(values).all(axis=0).any(axis=0)
    # With no complete row, return all dates; `Selection` reports the error.
    return is_complete if is_complete.any() else ~is_complete


def detect_layout(
    frame: pd.DataFrame, time: Hashable, by: Hashable, pairs: Any, y: Hashable
) -> Layout:
    """Work out what kind of panel a frame holds."""
    check_frame(frame)
    if not isinstance(by, Hashable):
        raise InputError(
            f"by must be one column or level, not {by!r}. Join several into one label."
        )
    if pairs is not None:
        if by is not None:
            raise InputError(
                "Give pairs= for a price table or by= for a panel, not both."
            )
        names = [name for name in frame.columns if name != time]
        if isinstance(pairs, str) and pairs == "all":
            pairs = itertools.combinations(names, 2)
        return Layout("pairs", time, pairs=list_pairs(pairs, names))
    is_long = by is not None and by in frame.index.names
    if frame.columns.nlevels == 2 and not isinstance(y, tuple) and not is_long:
        return Layout("wide", time, by)
    return Layout("single" if by is None else "long", time, by)


def check_frame(frame: pd.DataFrame) -> None:
    """Refuse a frame without rows."""
    if not len(frame):
        raise InputError("The frame has no rows.")


def open_source(
    frame: pd.DataFrame, layout: Layout, variables: Sequence[Hashable]
) -> Source:
    """Return a reader of ``variables`` (y first) for every series."""
    check_frame(frame)
    if layout.kind == "long":
        return _LongSource(frame, layout, variables)
    if layout.kind == "wide":
        return _open_wide(frame, layout, variables)
    if layout.kind == "pairs":
        used = dict.fromkeys(itertools.chain(*layout.pairs))
        known = frame.columns.tolist()
        place_of = {name: columns.find(known, name, "pairs") for name in used}
        labels = [f"{y}~{x}" for y, x in layout.pairs]
        places = [[place_of[y], place_of[x]] for y, x in layout.pairs]
        return _TableSource(frame, layout, "pair", labels, places)
    places = [_find_variables(frame.columns, variables)]
    return _TableSource(frame, layout, None, [None], places)


def _find_variables(labels: "pd.Index", variables: Sequence[Hashable]) -> list[int]:
    """Return the positions of y and the regressors among some column labels."""
    known = labels.tolist()
    return [
        columns.find(known, name, "y" if n == 0 else "x")
        for n, name in enumerate(variables)
    ]


def list_pairs(
    pairs: Any, known: Iterable[Hashable]
) -> tuple[tuple[Hashable, Hashable], ...]:
    """Return (y, x) for each pair, which may be a label such as "WTI~Brent"."""
    by_text = {str(name): name for name in known}
    given = pairs if pd.api.types.is_list_like(pairs) else [pairs]
    listed = [
        _split(pair, by_text) if isinstance(pair, str) else pair for pair in given
    ]
    if not listed or not all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in listed
    ):
        raise InputError(
            "pairs must be 'all', with two or more columns, or a list of (y, x) "
            "column pairs such as [('WTI', 'Brent')] or ['WTI~Brent']."
        )
    for y, x in listed:
        if y == x:
            raise InputError(f"The pair ({y!r}, {x!r}) has one column twice. Drop it.")
    return tuple((y, x) for y, x in listed)


def _split(label: str, known: dict[str, Hashable]) -> tuple[Hashable, ...]:
    """Split a pair's label into two column names.

    A name may itself contain "~", so choose the split that gives the most known names.
    """

    def count_known(pair: tuple[str, ...]) -> int:
        return sum(name in known for name in pair)

    splits = [(label[:n], label[n + 1 :]) for n, c in enumerate(label) if c == "~"]
    best = max(splits, key=count_known, default=())
    return tuple(known.get(name, name) for name in best)


def _open_wide(
    frame: pd.DataFrame, layout: Layout, variables: Sequence[Hashable]
) -> Source:
    """Return a reader of a frame whose two column levels are series and variable."""
    heads = frame.columns
    if heads.nlevels != 2:
        raise InputError("A wide panel needs two column levels: series and variable.")
    if heads.has_duplicates:
        repeated = heads[heads.duplicated()][0]
        raise InputError(f"Two columns are named {repeated!r}. Rename or drop one.")
    level = _series_level(heads, layout.by, variables)
    series = heads.get_level_values(level)
    names = heads.get_level_values(1 - level)
    distinct_names = names.unique()
    wanted = distinct_names[_find_variables(distinct_names, variables)]
    place_of = {key: n for n, key in enumerate(zip(series, names, strict=True))}
    unsorted = series[names.isin(wanted)].unique().tolist()
    labels = [unsorted[n] for n in sorted_order(unsorted)]
    places = [
        [place_of.get((label, name), _ABSENT) for name in wanted] for label in labels
    ]
    level_name = layout.by if isinstance(layout.by, str) else heads.names[level]
    dimension = str(level_name or "series")
    return _TableSource(frame, layout, dimension, labels, places, variables)


def _series_level(
    heads: "pd.Index", by: Hashable, variables: Sequence[Hashable]
) -> int:
    """Return which column level names the series: ``by``, or the one without y."""
    if by is not None and by in heads.names:
        return heads.names.index(by)
    if by in (0, 1):
        return 1 if by == 1 else 0
    if by is not None and all(heads.names):
        raise InputError(f"by={by!r} is not a column level: {list(heads.names)}.")
    return 1 if variables[0] in heads.get_level_values(0) else 0


def sorted_order(labels: list[Any]) -> Ints:
    """Return the order in which a result lists these series."""
    try:
        order = sorted(range(len(labels)), key=labels.__getitem__)
    except TypeError:  # labels of mixed types cannot be compared
        order = sorted(range(len(labels)), key=lambda n: str(labels[n]))
    return np.array(order, dtype=np.int64)


def _check_distinct(labels: list[Any]) -> None:
    """Refuse labels that are the same as text, such as 1 and "1"."""
    texts = pd.Index([str(label) for label in labels], dtype=object)
    if texts.has_duplicates:
        raise InputError(
            f"Two series are labelled {texts[texts.duplicated()][0]!r}. "
            "Give each its own label."
        )


def _time_values(frame: pd.DataFrame, layout: Layout) -> tuple[Any, str]:
    """Return each row's date, and the words that say in a message where they are."""
    if layout.time is not None:
        values = columns.column_or_level(frame, layout.time, "time")
        return values, f"column {layout.time!r}"
    index = frame.index
    level = columns.index_level(frame, layout.by) if layout.kind == "long" else None
    if level is not None:
        if not isinstance(index, pd.MultiIndex) or index.nlevels != 2:
            raise InputError("Name the column or index level of dates with time=.")
        return columns.level_values(index, 1 - level), "the index"
    return index, "the index"


class _TableSource(Source):
    """A frame with one row for each date, in which each series has its own columns.

    ``places`` has the positions of each series' columns, y first.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        layout: Layout,
        dimension: str | None,
        labels: list[Any],
        places: list[list[int]],
        roles: Sequence[Hashable] = (),
    ) -> None:
        self.roles = roles  # the names of absent columns
        self.frame = frame
        self.dimension = dimension
        self.labels = labels
        self.places = places
        self.heads = frame.columns.tolist()
        if dimension is not None:
            _check_distinct(labels)
        dates, where = _time_values(frame, layout)
        self.calendar, self.ordinals = read_times(dates, where)
        self.order: Ints | None = None
        if not (np.diff(self.ordinals) > 0).all():
            self.order = np.argsort(self.ordinals, kind="stable")
            self.ordinals = self.ordinals[self.order]
            repeats = np.diff(self.ordinals) == 0
            if repeats.any():
                date = self.calendar.text(self.ordinals[repeats.argmax()])
                raise InputError(
                    Message(
                        f"The date {date} is duplicated. Drop the extra rows or, if "
                        "the frame holds several series, use ",
                        remedy("panel"),
                        " with the column that names them.",
                    )
                )

    def _column(self, place: int) -> tuple[Floats, dict[int, Any]]:
        """Return a column in the order of its dates, converted by `as_numbers`."""
        frame = self.frame
        name = self.heads[place]
        if frame.columns.is_unique and isinstance(name, str):  # faster than iloc
            values = frame[name].array
        else:
            values = frame.iloc[:, place].array
        if self.order is not None:
            values = values[self.order]
        return columns.as_numbers(values)

    def read(self, first: int, stop: int) -> Chunk:
        places = self.places[first:stop]
        shape = len(places), len(self.ordinals)
        names: list[Sequence[Hashable]] = [
            [
                self.roles[variable] if place == _ABSENT else self.heads[place]
                for variable, place in enumerate(series_places)
            ]
            for series_places in places
        ]
        chunk = Chunk(
            self.calendar,
            self.ordinals,
            self.labels[first:stop],
            names,
            np.full((len(places[0]), *shape), np.nan),
            np.ones(shape, dtype=bool),
        )
        # Pairs share columns, so each column is converted only once.
        used = set(itertools.chain(*places)) - {_ABSENT}
        converted = {place: self._column(place) for place in used}
        for series, series_places in enumerate(places):
            for variable, place in enumerate(series_places):
                if place == _ABSENT:
                    continue
                numbers, texts = converted[place]
                chunk.values[variable, series] = numbers
                for position, text in texts.items():
                    chunk.texts[variable, series, position] = text
        return chunk


class _LongSource(Source):
    """A frame with one row for each series and date, in any order."""

    def __init__(
        self, frame: pd.DataFrame, layout: Layout, variables: Sequence[Hashable]
    ) -> None:
        self.dimension = layout.by if isinstance(layout.by, str) else "series"
        self.names = variables
        self.columns = [
            _fast_to_gather(frame.iloc[:, place].array)
            for place in _find_variables(frame.columns, variables)
        ]
        self.groups = Groups(
            columns.column_or_level(frame, layout.by, "by"), f"column {layout.by!r}"
        )
        unsorted = self.groups.labels.tolist()
        self.order = sorted_order(unsorted)
        self.labels = [unsorted[n] for n in self.order]
        _check_distinct(self.labels)
        values, where = _time_values(frame, layout)
        dates, self.date_codes = encode(values, where)
        self.calendar, ordinals = read_times(dates, where)
        self.ordinals, self.position_of_code = np.unique(ordinals, return_inverse=True)

    def read(self, first: int, stop: int) -> Chunk:
        groups = self.order[first:stop]
        n_dates = len(self.ordinals)
        rows, owners = self.groups.rows(groups)
        # Each row's position in a flattened (series, time) array.
        cells = owners * n_dates + self.position_of_code[self.date_codes[rows]]
        chunk = Chunk(
            self.calendar,
            self.ordinals,
            self.labels[first:stop],
            [self.names] * len(groups),
            np.full((len(self.columns), len(groups), n_dates), np.nan),
            np.zeros((len(groups), n_dates), dtype=bool),
        )
        chunk.present.ravel()[cells] = True
        if np.count_nonzero(chunk.present) < len(cells):
            # In reverse, so that each series' earliest duplicate is written last.
            repeated = np.flatnonzero(np.bincount(cells) > 1)[::-1]
            chunk.duplicates = dict(divmod(int(cell), n_dates) for cell in repeated)
        for variable, column in enumerate(self.columns):
            numbers, texts = columns.as_numbers(column.take(rows))
            chunk.values[variable].ravel()[cells] = numbers
            for row, text in texts.items():
                series, position = divmod(int(cells[row]), n_dates)
                chunk.texts[variable, series, position] = text
        return chunk


def _fast_to_gather(values: Any) -> Any:
    """Convert an Arrow array to NumPy, as Arrow concatenates it at every ``take``."""
    if not isinstance(values, pd.arrays.ArrowExtensionArray):
        return values
    if values.dtype.kind in "fiub":
        return pd.Series(columns.as_numbers(values)[0], copy=False).array
    return pd.Series(values.to_numpy(dtype=object), dtype=object, copy=False).array
