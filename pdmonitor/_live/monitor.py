"""The live monitor."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd
import xarray as xr

from pdmonitor._base.display import in_words
from pdmonitor._base.files import PathLike
from pdmonitor._base.preparation import Preparation
from pdmonitor._core.contract import Component
from pdmonitor._driver.events import Event
from pdmonitor._frames import columns
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.foreign import Frame, as_pandas, is_foreign
from pdmonitor._frames.sources import Chunk, Layout
from pdmonitor._live import controls
from pdmonitor._live.arrivals import Reader, columns_of
from pdmonitor._live.comparison import require_same
from pdmonitor._live.intake import Intake
from pdmonitor._live.result import dataset_of
from pdmonitor._live.series import Phase
from pdmonitor._live.state import LiveState
from pdmonitor._live.status import alarm_table, status_table
from pdmonitor._live.storage import saving
from pdmonitor._live.update import Update
from pdmonitor._results.table import Table
from pdmonitor._run.configuration import described
from pdmonitor._run.settings import Revisions, Settings, check_fixed


class Monitor:
    """A calibrated monitor that takes observations as they arrive.

    Make one with ``df.cointmon.calibrate(...)`` or `Monitor.load`. It keeps every
    row that it has seen. It is not safe to update from two threads at once.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> oil = pm.datasets.crude()
    >>> live = pm.calibrate(oil.loc[:"2004-12"], y="WTI", x="Brent")
    >>> [event.kind for event in live.update(oil.loc["2005-01"])]
    ['observed']

    Save it, and go on later from the file.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "crude.npz"
    ...     live.save(path)
    ...     live = pm.Monitor.load(path)
    >>> events = live.update(oil.loc["2005-02":"2005-12"])
    >>> live
    <Monitor of 1 series to 2005-12, 0 alarmed>
    """

    def __init__(self, _state: LiveState | None = None) -> None:
        if not isinstance(_state, LiveState):
            raise TypeError(
                "Make a Monitor with df.cointmon.calibrate() or Monitor.load()."
            )
        self._state = _state
        self._is_loaded = False

    @property
    def settings(self) -> Settings:
        """The arguments that it was calibrated with."""
        settings = self._state.plan.settings
        return described(settings) if self._is_loaded else settings

    @property
    def metadata(self) -> dict[str, Any]:
        """A dict for your own numbers, text, lists and dicts, which `save` keeps."""
        return self._state.metadata

    @property
    def all_pairs(self) -> bool:
        """Whether each new column is paired with every other, as by ``pairs="all"``."""
        return self._state.all_pairs

    @property
    def alarmed(self) -> bool:
        """Whether any series has ever alarmed, acknowledged or not."""
        return any(record.alarms for record in self._state.records)

    def __repr__(self) -> str:
        state = self._state
        running = [
            series for series in range(len(state.numbers)) if state.is_run(series)
        ]
        ends = [state.rows.of(series)[0][-1] for series in running]
        last = f" to {state.plan.calendar.text(max(ends))}" if ends else ""
        alarmed = sum(bool(record.alarms) for record in state.records)
        return f"<Monitor of {len(running)} series{last}, {alarmed} alarmed>"

    def _repr_html_(self) -> str:
        status = in_words(self.status().drop(columns="kinds"))
        table = Table(status)._repr_html_() or ""
        heading = repr(self)[1:-1]  # without the angle brackets
        return f"<p>{html.escape(heading)}</p>{table}"

    def update(
        self,
        rows: "Frame | pd.Series[Any] | Mapping[Any, Any]",
        time: Any = None,
        *,
        end: Any = None,
        revisions: Revisions | None = None,
        tolerance: float | None = None,
        missing: Literal["raise", "drop"] | None = None,
        wait: bool = False,
    ) -> list[Event]:
        """Monitor new rows. Those that were seen before are checked and passed over.

        Parameters
        ----------
        rows : DataFrame, Series or mapping
            A frame laid out like the calibration frame, or one row of it.
        time : optional
            A single row's date, if it is neither among its cells nor its name. For a
            polars frame or an Arrow table, the column of dates.
        end : optional
            The last date to take.
        revisions, tolerance : optional
            For this call, in place of those given to `calibrate`.
        missing : {"raise", "drop"}, optional
            A new setting, for this call and all later ones.
        wait : bool, default False
            Whether last rows that lack a value, and pairs that lack a column, wait for
            a later call under ``revisions="raise"`` too, in place of being an error.

        Returns
        -------
        list of Event
            In order of time: `Observed` for each new row, `Alarm` once for each
            crossing, `Finished` and `Calibrated` as episodes end and begin,
            `Revised` for each series whose past differed, and `Moved` when an
            acknowledged gap changes.

        Raises
        ------
        InputError
            Under ``revisions="raise"``, for a revised past value, a date out of
            order, a bad or missing value or a row past the horizon. The monitor is
            then exactly as it was.
        """
        state = self._state
        settings = state.plan.settings
        if is_foreign(rows):
            rows = _dated_like(as_pandas(rows), state.index_name, time)
            time = None
        if revisions is not None or tolerance is not None:
            settings = replace(
                settings,
                revisions=settings.revisions if revisions is None else revisions,
                tolerance=settings.tolerance if tolerance is None else tolerance,
            )
            check_fixed(settings)
        last = NEVER if end is None else state.plan.calendar.span(end, "end")[1]
        update = Update(state, settings)
        missing_changed = missing is not None and controls.set_missing(update, missing)
        chunk = _read(update, rows, time, wait)
        intake = Intake(update, wait=wait)
        if chunk is not None:
            first = state.plan.jobs[0].span[0]
            intake.take(chunk, (first, last))
        if missing_changed:
            controls.release_missing(intake)
        update.run()
        return _finish(update)

    def acknowledge(self, series: Any = None) -> None:
        """Mark the alarms announced so far as seen. They stay on record.

        This covers the gap as it is now. Until the series restarts, `Moved` events say
        if the gap comes back, leaves again or doubles. If it leaves again or doubles,
        the alarm is no longer acknowledged.

        Parameters
        ----------
        series : label or list of labels, optional
            By default all. With pairs, a column's name means all of its pairs.
        """
        update = Update(self._state)
        controls.acknowledge(update, series)
        update.commit()

    def accept(self, series: Any = None) -> None:
        """Take some series' present state as their new normal.

        They no longer need attention for a larger detectable shift, a margin or slope
        in old units, a gap that has passed the band's ceiling without an alarm, or the
        frozen values and skipped rows so far. No result changes.

        Parameters
        ----------
        series : label or list of labels, optional
            As for `acknowledge`.
        """
        update = Update(self._state)
        controls.accept(update, series)
        update.commit()

    def retire(self, series: Any) -> None:
        """Stop watching some series for good, and keep their history and alarms.

        Their rows are passed over from now on, and their columns may be absent.

        Parameters
        ----------
        series : label or list of labels
            As for `acknowledge`.
        """
        update = Update(self._state)
        controls.retire(update, series)
        update.commit()

    def forget(self, dates: Any, series: Any = None) -> list[Event]:
        """Remove bad rows, and replay without them.

        A feed that still has them does not bring them back. If they were the last
        rows, other values for their dates are taken as new rows. If they were behind
        pooled slopes, those are fitted again and every series is replayed.

        Parameters
        ----------
        dates : date or list of dates
            A period, such as "2020-04", means every row in it.
        series : label or list of labels, optional
            As for `acknowledge`.

        Returns
        -------
        list of Event
            Any alarm of the replay that had not been announced.
        """
        settings = replace(self._state.plan.settings, revisions="restate")
        update = Update(self._state, settings)
        controls.forget(update, dates, series)
        return _finish(update)

    def add_pairs(self, pairs: Any) -> None:
        """Watch further pairs, from the next update that has their rows.

        Parameters
        ----------
        pairs : list of (y, x) or of labels such as "WTI~Brent", or "all"
            After "all", each column that is new is paired with every other.
        """
        update = Update(self._state)
        controls.add_pairs(update, pairs)
        update.commit()

    def add_entries(self, *, margin: Any = None, beta: Any = None) -> None:
        """Add margins and slopes for new series, if those were given by series.

        Parameters
        ----------
        margin, beta : dict or Series, optional
            By series label. An entry that the monitor already has cannot change.
        """
        arguments = {"margin": margin, "beta": beta}
        entries = {
            name: value for name, value in arguments.items() if value is not None
        }
        update = Update(self._state)
        controls.add_entries(update, entries)
        update.commit()

    def controls(self) -> pd.DataFrame:
        """List what was acknowledged, accepted, retired, forgotten, added or changed.

        Returns
        -------
        DataFrame
            The ``time`` in UTC, the ``control``, its ``series`` and any ``detail``.
        """
        rows = []
        for time, control, series, detail in self._state.controls:
            label = None if series is None else self._state.rows.labels[series]
            rows.append((pd.Timestamp(time), control, label, detail))
        table = pd.DataFrame(rows, columns=["time", "control", "series", "detail"])
        if table["series"].dtype.kind == "f":  # a missing label made floats of numbers
            labels = [label for _, _, label, _ in rows]
            table["series"] = pd.Series(labels, dtype=object)
        return table

    def status(self, max_age: Any = None) -> pd.DataFrame:
        """Say whether each series is being watched.

        Parameters
        ----------
        max_age : str or timedelta, optional
            Such as "5d", "12h" or "2w". A series needs attention if its newest row's
            day or period ended longer ago than this.

        Returns
        -------
        DataFrame
            One row a series. ``status`` is "watching", "alarmed", "finished",
            "retired" or why the series is not being run. ``needs_attention`` is True
            if a break could go unannounced, and ``note`` explains. ``first_date`` and
            ``last_date`` are those of the rows taken, ``steps_left`` counts to the
            horizon, and ``closeness`` is the latest detector over its boundary. Then
            there are the last row's ``gap``, the ``p_value``, ``last_alarm``, and the
            ``detectable_shift``, any ``choices`` and the slopes ``beta_NAME`` of the
            calibration in force. Under the band and the z-score rule, ``band`` is how
            far from the line a lasting gap could stand in the last monitored row.
            ``kinds`` names the kind of each fact in the note, separated by spaces.
        """
        return status_table(self._state, max_age)

    def alarms(self) -> pd.DataFrame:
        """List every alarm that was announced, also those since revised away.

        Returns
        -------
        DataFrame
            ``series`` and ``time`` as announced. ``supported`` says whether the
            present data still give the alarm, ``restated_time`` when they do, and
            ``gap`` how far y was then from its line. ``acknowledged``, and
            ``restated`` and ``doubts`` as in `Alarm`, follow. Under the band and the
            z-score rule, so does ``reason``.
        """
        return alarm_table(self._state)

    def result(self) -> xr.Dataset:
        """Return all that has been seen.

        Returns
        -------
        xarray.Dataset
            What ``monitor()`` or ``backtest()`` gives on the same rows.
        """
        return dataset_of(self._state)

    def check_settings(self, **settings: Any) -> None:
        """Make sure that a saved monitor is the one that a script means to run.

        Parameters
        ----------
        **settings
            Arguments of `calibrate`. A default may be spelt out, a date written
            another way, and a column named in another letter case.

        Raises
        ------
        InputError
            Naming the first that differs.
        """
        if self.all_pairs and str(settings.get("pairs")) == "all":
            del settings["pairs"]
        require_same(self._state.plan, settings, self._state.rows.labels)

    def save(self, path: PathLike) -> None:
        """Write the monitor to a file, atomically and without pickle.

        Parameters
        ----------
        path : str or path
            The file, conventionally ``*.npz``. An earlier one is replaced only once
            the new one is whole.
        """
        saving.save(self._state, path)

    @classmethod
    def load(
        cls, path: PathLike, components: Iterable[Component | type[Component]] = ()
    ) -> "Monitor":
        """Read a saved monitor. Nothing that the file names is imported or run.

        Parameters
        ----------
        path : str or path
            A file written by `save`, in this or any earlier release.
        components : list, optional
            Your own components that the monitor uses, as classes or instances.

        Returns
        -------
        Monitor

        Raises
        ------
        InputError
            If the file is damaged, is of a newer format or needs a component.
        """
        offered = list(components) if isinstance(components, Iterable) else [components]
        loaded = cls(saving.load(path, offered))
        loaded._is_loaded = True
        return loaded


def _dated_like(frame: pd.DataFrame, index_name: Any, time: Any) -> pd.DataFrame:
    """Index a polars or Arrow frame like the calibration frame, or by ``time``."""
    names = list(index_name) if isinstance(index_name, tuple) else [index_name]
    if None not in names and set(names) <= set(frame.columns):
        return frame.set_index(names)
    if time is None:
        return frame
    return frame.set_axis(pd.Index(columns.column_or_level(frame, time, "time")))


def _read(update: Update, rows: Any, time: Any, wait: bool) -> Chunk | None:
    """Return the rows given to an update as a chunk, or None if there are none."""
    layout = update.plan.layout
    if layout.kind == "pairs" and columns_of(rows):
        readable = _readable_pairs(update, rows, wait)
        if readable is None:
            return None
        layout = readable
    plan = update.plan
    stored = update.state.rows
    example = int(stored.ordinals[stored.count.argmax(), 0])
    reader = Reader(
        layout, plan.variables, plan.calendar, update.state.index_name, example
    )
    chunk = reader.read(rows, time)
    if chunk and layout.kind == "pairs":
        # The command marks the dates that a column's own file does not have.
        absent_rows = Preparation.of(rows).absent_rows
        if absent_rows:
            for member, pair in enumerate(layout.pairs):
                absent = [row for column in pair for row in absent_rows.get(column, ())]
                chunk.present[member, absent] = False
    return chunk


def _readable_pairs(update: Update, rows: Any, wait: bool) -> Layout | None:
    """Return the layout of the watched pairs that have both their columns in some rows.

    The other watched pairs are held. Under ``pairs="all"``, new columns are paired
    first. Return None if every pair is retired.
    """
    if update.all_pairs:
        date_columns = update.plan.layout.time, update.state.index_name, "time"
        numeric = columns_of(rows, numeric=True)
        controls.add_new_columns(
            update, [column for column in numeric if column not in date_columns]
        )
    layout = update.plan.layout
    watched = {
        series: pair
        for series, pair in enumerate(layout.pairs)
        if update.records[series].phase is not Phase.RETIRED
    }
    if not watched:
        return None
    present = {str(column) for column in columns_of(rows)}
    absent = {
        series: column
        for series, pair in watched.items()
        for column in pair
        if str(column) not in present
    }
    if len(absent) == len(watched):  # let the reader raise for the missing column
        absent = {}
    controls.hold_absent(update, absent, wait)
    pairs = tuple(pair for series, pair in watched.items() if series not in absent)
    return replace(layout, pairs=pairs)


def _finish(update: Update) -> list[Event]:
    """Issue an update's warnings, commit it, and return its events in time order."""
    update.warn()
    events = sorted(update.commit(), key=lambda dated: (dated.ordinal, dated.series))
    return [dated.event for dated in events]
