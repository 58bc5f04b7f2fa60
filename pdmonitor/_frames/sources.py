"""Plain, wide, pair and long frames, read a few series at a time on one time grid."""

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


@dataclass(frozen=True)
class Layout:
    """Where a frame keeps its dates and its series."""

    kind: str = "single"  # or "long", "wide", "pairs"
    time: Hashable = None
    by: Hashable = None
    pairs: tuple[tuple[Hashable, Hashable], ...] = ()


@dataclass
class Chunk:
    """Some series on the grid. Cells are NaN if absent or missing, inf if text."""

    calendar: Calendar
    ordinals: Ints
    labels: list[Any]
    names: list[Sequence[Hashable]]  # of each series' variables, for messages
    values: Floats  # (variable, series, time)
    present: Bools  # (series, time)
    texts: dict[tuple[int, int, int], Any] = field(default_factory=dict)
    duplicates: dict[int, int] = field(default_factory=dict)  # series -> position


class Source:
    """The series of a frame; ``dimension`` is None if there is just one."""

    calendar: Calendar
    ordinals: Ints
    labels: list[Any]
    dimension: str | None

    def read(self, first: int, stop: int) -> Chunk:
        """Return the series numbered from ``first`` up to ``stop``."""
        raise NotImplementedError


def complete_dates(source: Source, variables: Sequence[int]) -> Bools:
    """Return the dates at which any series has all of some variables."""
    found = np.zeros(len(source.ordinals), dtype=bool)
    size = max(1, 2**20 // len(found))
    for first in range(0, len(source.labels), size):
        values = source.read(first, first + size).values[list(variables)]
        found |= np.isfinite(values).all(axis=0).any(axis=0)
    # With no complete row, return all dates; `Selection` reports the error.
    return found if found.any() else ~found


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
        where = {name: columns.find(known, name, "pairs") for name in used}
        labels = [f"{y}~{x}" for y, x in layout.pairs]
        places = [[where[y], where[x]] for y, x in layout.pairs]
        return _TableSource(frame, layout, "pair", labels, places)
    places = [_find_variables(frame.columns, variables)]
    return _TableSource(frame, layout, None, [None], places)


def _find_variables(labels: "pd.Index", variables: Sequence[Hashable]) -> list[int]:
    known = labels.tolist()
    return [
        columns.find(known, name, "x" if n else "y") for n, name in enumerate(variables)
    ]


def list_pairs(
    pairs: Any, known: Iterable[Hashable]
) -> tuple[tuple[Hashable, Hashable], ...]:
    """Return (y, x) for each pair, which may be a label such as "WTI~Brent"."""
    by_text = {str(name): name for name in known}
    given = pairs if pd.api.types.is_list_like(pairs) else [pairs]
    listed = [
        _split(each, by_text) if isinstance(each, str) else each for each in given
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
    """Split at the "~" that leaves the most known columns, as a name may have one."""
    splits = [(label[:n], label[n + 1 :]) for n, c in enumerate(label) if c == "~"]
    best = max(splits, key=lambda pair: sum(each in known for each in pair), default=())
    return tuple(known.get(each, each) for each in best)


def _open_wide(
    frame: pd.DataFrame, layout: Layout, variables: Sequence[Hashable]
) -> Source:
    heads = frame.columns
    if heads.nlevels != 2:
        raise InputError("A wide panel needs two column levels: series and variable.")
    if heads.has_duplicates:
        repeated = heads[heads.duplicated()][0]
        raise InputError(f"Two columns are named {repeated!r}. Rename or drop one.")
    if layout.by is not None and layout.by in heads.names:
        level = heads.names.index(layout.by)
    elif layout.by in (0, 1):
        level = int(layout.by == 1)
    elif layout.by is not None and all(heads.names):
        raise InputError(
            f"by={layout.by!r} is not a column level: {list(heads.names)}."
        )
    else:
        level = int(variables[0] in heads.get_level_values(0))
    series, kinds = (heads.get_level_values(n) for n in (level, 1 - level))
    wanted = kinds.unique()[_find_variables(kinds.unique(), variables)]
    where = {key: n for n, key in enumerate(zip(series, kinds, strict=True))}
    found = series[kinds.isin(wanted)].unique().tolist()
    labels = [found[n] for n in sorted_order(found)]
    places = [[where.get((label, name), -1) for name in wanted] for label in labels]
    name = layout.by if isinstance(layout.by, str) else heads.names[level]
    return _TableSource(frame, layout, str(name or "series"), labels, places, variables)


def sorted_order(labels: list[Any]) -> Ints:
    """Return the order in which a result lists these series."""
    try:
        order = sorted(range(len(labels)), key=labels.__getitem__)
    except TypeError:
        order = sorted(range(len(labels)), key=lambda n: str(labels[n]))
    return np.array(order, dtype=np.int64)


def _check_distinct(labels: list[Any]) -> None:
    texts = pd.Index([str(label) for label in labels], dtype=object)
    if texts.has_duplicates:
        raise InputError(
            f"Two series are labelled {texts[texts.duplicated()][0]!r}. "
            "Give each its own label."
        )


def _time_values(frame: pd.DataFrame, layout: Layout) -> tuple[Any, str]:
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
    """One row a date, and each series in its own columns (-1 for an absent one)."""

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
        self.frame, self.dimension, self.labels = frame, dimension, labels
        self.places, self.heads = places, frame.columns.tolist()
        if dimension is not None:
            _check_distinct(labels)
        self.calendar, self.ordinals = read_times(*_time_values(frame, layout))
        self.order: Ints | None = None
        if not (np.diff(self.ordinals) > 0).all():
            self.order = np.argsort(self.ordinals, kind="stable")
            self.ordinals = self.ordinals[self.order]
            if (repeats := np.diff(self.ordinals) == 0).any():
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
        frame = self.frame
        by_name = frame.columns.is_unique and isinstance(self.heads[place], str)
        values = (frame[self.heads[place]] if by_name else frame.iloc[:, place]).array
        return columns.as_numbers(values if self.order is None else values[self.order])

    def read(self, first: int, stop: int) -> Chunk:
        places, heads = self.places[first:stop], self.heads
        shape = len(places), len(self.ordinals)
        chunk = Chunk(
            self.calendar,
            self.ordinals,
            self.labels[first:stop],
            [
                [heads[at] if at >= 0 else self.roles[n] for n, at in enumerate(row)]
                for row in places
            ],
            np.full((len(places[0]), *shape), np.nan),
            np.ones(shape, dtype=bool),
        )
        read = {n: self._column(n) for n in set(itertools.chain(*places)) - {-1}}
        for row, wanted in enumerate(places):
            for variable, place in enumerate(wanted):
                if place >= 0:
                    chunk.values[variable, row], texts = read[place]
                    chunk.texts |= {(variable, row, t): v for t, v in texts.items()}
        return chunk


class _LongSource(Source):
    """One row for each series and date, in any order."""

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
        found = self.groups.labels.tolist()
        self.order = sorted_order(found)
        self.labels = [found[n] for n in self.order]
        _check_distinct(self.labels)
        values, where = _time_values(frame, layout)
        dates, self.date_codes = encode(values, where)
        self.calendar, ordinals = read_times(dates, where)
        self.ordinals, self.position_of_code = np.unique(ordinals, return_inverse=True)

    def read(self, first: int, stop: int) -> Chunk:
        groups, n = self.order[first:stop], len(self.ordinals)
        rows, owners = self.groups.rows(groups)
        cells = owners * n + self.position_of_code[self.date_codes[rows]]
        chunk = Chunk(
            self.calendar,
            self.ordinals,
            self.labels[first:stop],
            [self.names] * len(groups),
            np.full((len(self.columns), len(groups), n), np.nan),
            np.zeros((len(groups), n), dtype=bool),
        )
        chunk.present.ravel()[cells] = True
        if np.count_nonzero(chunk.present) < len(cells):
            repeated = np.flatnonzero(np.bincount(cells) > 1)[::-1]
            chunk.duplicates = dict(divmod(int(cell), n) for cell in repeated)
        for variable, column in enumerate(self.columns):
            numbers, texts = columns.as_numbers(column.take(rows))
            chunk.values[variable].ravel()[cells] = numbers
            for at, text in texts.items():
                chunk.texts[variable, *divmod(int(cells[at]), n)] = text
        return chunk


def _fast_to_gather(values: Any) -> Any:
    """Convert an Arrow array to NumPy, as Arrow concatenates it at every ``take``."""
    if not isinstance(values, pd.arrays.ArrowExtensionArray):
        return values
    if values.dtype.kind in "fiub":
        return pd.Series(columns.as_numbers(values)[0], copy=False).array
    return pd.Series(values.to_numpy(dtype=object), dtype=object, copy=False).array
